import { expect, test } from "vitest";
import { sleep } from "../../../common/runtime/waiting.ts";
import { Background } from "../../../dbserver/background.ts";
import { HybridClock } from "../../../dbserver/hybrid-clock.ts";
import { Copies } from "../../../dbserver/storage/copies.ts";
import { Disk } from "../../../dbserver/storage/disk.ts";
import { Janitor } from "../../../dbserver/storage/janitor.ts";
import { LOG_ENTRY } from "../../../dbserver/storage/log.ts";
import { SimDisk } from "../../sim/world/disk.ts";
import { SimProcess } from "../../sim/world/process.ts";
import { World } from "../../sim/world/world.ts";
import { EMPTY_ENTRY } from "../../support/log-entries.ts";

test.each([
  { name: "an entry expires on a disk that stays quiet", ageMs: 60_000, bytes: 1e9, keptMs: 59_000, goneMs: 72_000 },
  {
    name: "an entry over the budget goes promptly after a long rest",
    ageMs: 1e9,
    bytes: 1,
    keptMs: 1000,
    goneMs: 4000,
  },
])("$name", async ({ ageMs, bytes, keptMs, goneMs }) => {
  const world = new World(1);
  const runtime = new SimProcess(world, { name: "db", clockRate: 1, wallOffsetMs: 0 });
  const disk = new Disk(runtime, new SimDisk(world, 1).open(runtime));
  const [copies, clock] = [new Copies(disk), new HybridClock(runtime.clock, disk)];
  const background = new Background(runtime.clock, disk);
  const trimmed: number[] = [];
  await world.run(async () => {
    const copy = copies.create(1, { complete: true });
    world.spawn(new Janitor({ runtime, disk, copies, clock, background, retention: { ageMs, bytes } }).run());
    await sleep(runtime.clock, 102_500);
    const entry = { ...EMPTY_ENTRY, epoch: 1, position: 1, timestamp: clock.next() };
    copy.apply(entry, LOG_ENTRY.encode(entry));
    copy.safeToTrim = 1;
    for (const waitMs of [keptMs, goneMs - keptMs]) {
      await sleep(runtime.clock, waitMs);
      trimmed.push(copy.log.trimmed);
    }
  });
  expect(trimmed).toEqual([0, 1]);
});
