/** What lies between a DB server and its store: batches that are not written yet, holes, and the salvage. */
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  isWithin,
  type KeyRange,
  type KeyValueReader,
  keyAfter,
  prefixRange,
} from "../../../common/storage/key-value.ts";
import { keyBetween, salvage } from "../../../dbserver/damage/salvage.ts";
import { Copies } from "../../../dbserver/storage/copies.ts";
import { ApplyFailed } from "../../../dbserver/storage/copy.ts";
import { Disk } from "../../../dbserver/storage/disk.ts";
import { LOG_ENTRY } from "../../../dbserver/storage/log.ts";
import { IndexPhase, type LogEntry } from "../../../proto/generated/messages.ts";
import { SimDisk } from "../../sim/world/disk.ts";
import { SimProcess } from "../../sim/world/process.ts";
import { World } from "../../sim/world/world.ts";
import { EMPTY_ENTRY } from "../../support/log-entries.ts";

const SHARD = 7;
const keys = fc.string({ unit: fc.constantFrom("\0", "a", "\x80", "\xff"), minLength: 1, maxLength: 3 });

async function onDisk(
  story: (disk: Disk, parts: { world: World; runtime: SimProcess; device: SimDisk }) => Promise<void>,
) {
  const world = new World(1);
  const runtime = new SimProcess(world, { name: "db", clockRate: 1, wallOffsetMs: 0 });
  const device = new SimDisk(world, 1);
  await world.run(() => story(new Disk(runtime, device.open(runtime)), { world, runtime, device }));
}

function entry(position: number, draft: Partial<LogEntry>): [LogEntry, Uint8Array] {
  const full = { ...EMPTY_ENTRY, ...draft, epoch: 1, position, timestamp: position };
  return [full, LOG_ENTRY.encode(full)];
}

const insertOf = (key: string, after = `{"_key":"${key}"}`) => ({ shard: SHARD, key, before: "", after });

test("reads and snapshots show what was put, whether it is waiting, being written or stored", async () => {
  const changes = fc.array(fc.tuple(keys, fc.option(fc.string({ minLength: 1 }), { nil: undefined })), {
    size: "medium",
  });
  const steps = fc.array(
    fc.record({ changes, from: keys, to: keys, reverse: fc.boolean(), waitMs: fc.constantFrom(0, 0.3, 5) }),
  );
  const property = fc.asyncProperty(steps, (all) =>
    onDisk(async (disk, { world }) => {
      const model = new Map<string, string | undefined>();
      const checks: (() => void)[] = [];
      for (const { changes, waitMs, ...range } of all) {
        for (const [key, value] of changes) {
          disk.put(key, value);
          model.set(key, value);
        }
        const present = [...model.keys()].filter((key) => isWithin(range, key) && model.get(key) !== undefined).sort();
        const rows = (range.reverse ? present.reverse() : present).map((key) => ({ key, value: model.get(key) }));
        const check = (reader: KeyValueReader) => {
          expect([...reader.scanText(range)]).toEqual(rows);
          expect([...reader.scanKeys(range)]).toEqual(present);
          expect(present.map((key) => Buffer.from(reader.getBytes(key) ?? []).toString())).toEqual(
            rows.map(({ value }) => value),
          );
        };
        const snapshot = disk.snapshot(range);
        check(disk);
        checks.push(() => check(snapshot));
        await world.sleep(waitMs);
      }
      for (const check of checks) check();
    }),
  );
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("an entry that fails halfway stops the server, and none of it is stored", async () => {
  await onDisk(async (disk, { world, runtime, device }) => {
    const panics: unknown[] = [];
    runtime.panic = (error) => void panics.push(error);
    const copy = new Copies(disk).create(1, { complete: true });
    const definition = {
      id: 9,
      name: "i",
      type: "persistent",
      fields: ["n"],
      storedValues: [],
      unique: false,
      sparse: false,
      deduplicate: true,
    };
    const status = { phase: IndexPhase.READY, builtThrough: "", backfilled: 0 };
    const after = { definition, status, entries: 0, bytes: 0, sampledValues: 0 };
    copy.apply(...entry(1, { indexChanges: [{ shard: SHARD, index: 9, after, backfilled: [] }] }));
    await disk.sync();
    const stored = [...device.contents.keys];

    expect(() => copy.apply(...entry(2, { changes: [insertOf("a"), insertOf("b", `{"n":no JSON}`)] }))).toThrow();
    await world.sleep(1000);
    expect([panics, device.contents.keys]).toEqual([[expect.any(ApplyFailed)], stored]);
  });
});

test("after a salvage, each document is as it was or cannot be read, and few but the damaged ones cannot", async () => {
  const names = Array.from({ length: 200 }, (_, n) => `k${100 + n}`);
  const blocks = fc.array(fc.record({ first: fc.nat(199), count: fc.integer({ min: 1, max: 5 }) }), {
    minLength: 1,
    maxLength: 4,
  });
  const property = fc.asyncProperty(blocks, (all) =>
    onDisk(async (disk, { world, runtime, device }) => {
      const copy = new Copies(disk).create(1, { complete: true });
      copy.apply(...entry(1, { changes: names.map((name) => insertOf(name)) }));
      await disk.sync();
      const stored = device.contents.scanKeys(prefixRange(copy.keys.contents));
      const bad = all.map(
        ({ first, count }): KeyRange => ({
          from: stored[first] as string,
          to: keyAfter(stored.slice(first, first + count).at(-1) as string),
        }),
      );
      device.badBlocks = bad;

      const fresh = new SimDisk(world, 1).open(runtime);
      expect(
        await salvage(device.open(runtime), fresh, { clock: runtime.clock, plan: undefined, wasCutShort: false }),
      ).toEqual([1]);
      const salvaged = new Copies(new Disk(runtime, fresh)).get(1);
      const unreadable = names.filter((name) => {
        try {
          expect(salvaged?.shard(SHARD).document(name)).toBe(insertOf(name).after);
          return false;
        } catch (error) {
          expect(error).toMatchObject({ errorNum: 1100 });
          return true;
        }
      });
      const damaged = names.filter((_, i) => bad.some((block) => isWithin(block, stored[i] as string)));
      expect(unreadable).toEqual(expect.arrayContaining(damaged));
      expect([salvaged?.isDamaged, unreadable.length - damaged.length < 10]).toEqual([true, true]);
    }),
  );
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

test("the key between two others lies between them, if any can", () => {
  const property = fc.property(keys, keys, (from, to) => {
    const middle = keyBetween(from, to);
    const hasRoom = from < to && to.replace(/\0+$/, "") > from;
    expect(middle !== undefined && from < middle && middle < to).toBe(hasRoom);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
