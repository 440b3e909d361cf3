/** Holds RocksDB and the simulator's disk to the same answers, so that what the simulator shows is true of both. */
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import type { KeyRange, KeyValueReader } from "../../../common/storage/key-value.ts";
import { openRocksDb } from "../../../common/storage/rocksdb.ts";
import { SimDisk } from "../../sim/world/disk.ts";
import { SimProcess } from "../../sim/world/process.ts";
import { World } from "../../sim/world/world.ts";

function scratch(): string {
  const directory = mkdtempSync(join(tmpdir(), "zutano-rocksdb-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

const fail = (error: Error) => {
  throw error;
};

function readAll(reader: KeyValueReader, range: KeyRange) {
  return {
    text: [...reader.scanText(range)],
    bytes: [...reader.scanBytes(range)].map(({ key, value }) => [key, Buffer.from(value).toString("base64")]),
    keys: [...reader.scanKeys(range)],
    one: [reader.getText(range.from), reader.getBytes(range.to)?.length],
  };
}

test("batches, scans and snapshots behave as the simulator's do", async () => {
  const world = new World(1);
  const rocks = openRocksDb(scratch(), fail);
  const disk = new SimDisk(world, 1);
  const model = disk.open(new SimProcess(world, { name: "db", clockRate: 1, wallOffsetMs: 0 }));
  const keys = fc.string({ unit: fc.constantFrom("\0", "a", "\x80", "\xff"), minLength: 1, maxLength: 3 });
  // The long one is past the binding's shared buffer, and goes to a blob file.
  const values = fc.option(
    fc.oneof({ weight: 30, arbitrary: fc.string({ unit: "grapheme", minLength: 1 }) }, fc.constant("é".repeat(40_000))),
    { nil: undefined },
  );
  const ranges = fc.record({ from: keys, to: keys, reverse: fc.boolean() });
  const property = fc.asyncProperty(fc.array(fc.tuple(keys, values)), ranges, async (changes, range) => {
    const snapshots = [rocks.snapshot(), model.snapshot()] as const;
    await rocks.write(new Map(changes));
    for (const [key, value] of new Map(changes)) disk.contents.set(key, value);
    expect(readAll(rocks, range)).toEqual(readAll(model, range));
    expect(readAll(snapshots[0], range)).toEqual(readAll(snapshots[1], range));
    snapshots[0].release();
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
  rocks.close();
});

test("what was synced is there after reopening", async () => {
  const directory = scratch();
  const first = openRocksDb(directory, fail);
  await first.write(new Map([["key", "value"]]));
  await first.sync();
  first.close();
  const second = openRocksDb(directory, fail);
  expect(second.getText("key")).toBe("value");
  second.close();
});

test.each([
  { name: "a flipped bit", harm: (wal: Buffer) => wal.fill((wal[50_000] ?? 0) ^ 1, 50_000, 50_001), isReported: true },
  { name: "a last record that was half written", harm: (wal: Buffer) => wal.subarray(0, -100), isReported: false },
])("$name in the write-ahead log counts as damage: $isReported", async ({ harm, isReported }) => {
  const [running, crashed] = [scratch(), scratch()];
  const first = openRocksDb(running, fail);
  for (let n = 0; n < 1000; n++) await first.write(new Map([[`k${n}`, "x".repeat(200)]]));
  await first.sync();
  cpSync(running, crashed, { recursive: true });
  first.close();
  const wal = join(crashed, readdirSync(crashed).find((name) => name.endsWith(".log")) ?? "");
  writeFileSync(wal, harm(readFileSync(wal)));

  const second = openRocksDb(crashed, fail);
  expect([...second.scanKeys({ from: "k", to: "l" })].length).toBeLessThan(1000);
  expect([first.wasCutShort, second.wasCutShort]).toEqual([false, isReported]);
  second.close();

  // RocksDB itself has forgotten by now, as it would have if the process had died before it could act on the news.
  const third = openRocksDb(crashed, fail);
  expect(third.wasCutShort).toBe(isReported);
  third.forgetCut();
  third.close();
  const fourth = openRocksDb(crashed, fail);
  expect(fourth.wasCutShort).toBe(false);
  fourth.close();
});

test("a scan that was read to its end pins no blocks, and fills the cache only if it asks to", async () => {
  const store = openRocksDb(scratch(), fail);
  await store.write(new Map(Array.from({ length: 20_000 }, (_, n) => [`k${10_000 + n}`, `${n} `.repeat(40)])));
  await store.compact(false);
  const cached = () => store.metrics().find(({ name }) => name === "zutano_rocksdb_block_cache_bytes");
  const before = cached();
  for (let n = 10_000; n < 30_000; n += 100) {
    expect([...store.scanText({ from: `k${n}`, to: `k${n + 3}` })]).toHaveLength(3);
  }
  expect(cached()).toEqual(before);
  expect([...store.scanText({ from: "k20000", to: "k20003", fillsCache: true })]).toHaveLength(3);
  expect(cached()).not.toEqual(before);
  store.close();
});

test.each([
  { cores: 1, threads: 2 },
  { cores: 6, threads: 5 },
  { cores: 64, threads: 8 },
])("on $cores cores, RocksDB runs $threads background jobs", ({ cores, threads }) => {
  const directory = scratch();
  openRocksDb(directory, fail, undefined, cores).close();
  const options = readdirSync(directory).findLast((name) => name.startsWith("OPTIONS-")) as string;
  expect(readFileSync(join(directory, options), "utf8")).toContain(`max_background_jobs=${threads}\n`);
});
