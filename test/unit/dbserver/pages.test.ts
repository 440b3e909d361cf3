/** What a page costs its server while it is made. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { KiB, MiB } from "../../../common/limits.ts";
import { ReadCache } from "../../../dbserver/read/cache.ts";
import { GroupReader, type ShardReader } from "../../../dbserver/read/group-reader.ts";
import { documentsPage, edgesPage } from "../../../dbserver/read/pages.ts";
import { FROM_INDEX } from "../../../indexes/edge/edge.ts";
import { definition, disk, Rig, SHARD } from "./indexes/rig.ts";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc") as () => void;

function liveBytes(): number {
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

async function reading(rig: Rig, use: (shard: ShardReader) => void): Promise<void> {
  await disk.flushed();
  const timestamp = rig.copy.log.position;
  const lease = { snapshot: await rig.viewAt(timestamp), timestamp, release() {} };
  use(new GroupReader(new ReadCache(disk), { copy: rig.copy, timestamp, open: () => lease }).shard(SHARD));
  lease.snapshot.release();
}

test("one attribute of many large documents does not keep them in memory", async () => {
  const rig = new Rig(definition(["name"]));
  rig.write("large", { name: "long enough to be a slice", filler: "x".repeat(256 * KiB) });
  await reading(rig, (shard) => {
    const keys = new Array<string>(200).fill("large");
    const steps = documentsPage(shard, { keys, attributes: ["name"] }, { bytes: MiB });
    const before = liveBytes();
    for (const _ of keys) steps.next();
    expect(liveBytes() - before).toBeLessThan(5 * MiB);
    const lines = steps.next().value?.text.split("\n") ?? [];
    expect(lines.map((line) => JSON.parse(line).name)).toEqual(keys.map(() => "long enough to be a slice"));
  });
});

test("edges whose near end is too long for the index are read a document at a time", async () => {
  const rig = new Rig(definition(["_from"], { id: FROM_INDEX, storedValues: ["_to"] }));
  const _from = `${"ǟ".repeat(256)}/${"k".repeat(254)}`;
  const keys = Array.from({ length: 50 }, (_, n) => `e${100 + n}`);
  rig.build(0);
  for (const key of keys) rig.write(key, { _from, _to: `v/${key}` });
  await reading(rig, (shard) => {
    const request = { index: rig.index.id, vertices: [_from], after: undefined, limit: 1000 };
    const steps = edgesPage(shard, request, { bytes: MiB });
    for (const _ of keys) expect(steps.next().done).toBe(false);
    let step = steps.next();
    while (!step.done) step = steps.next();
    expect(JSON.parse(step.value.text)).toEqual([keys.flatMap((key) => [key, `v/${key}`])]);
  });
});
