/** Holds RocksDB and the simulator's disk to the same answers, so that what the simulator shows is true of both. */
import { mkdtempSync, rmSync } from "node:fs";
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

test("batches, scans and snapshots behave as the simulator's do", () => {
  const world = new World(1);
  const rocks = openRocksDb(scratch(), fail);
  const model = new SimDisk(world, 1).open(new SimProcess(world, { name: "db", clockRate: 1, wallOffsetMs: 0 }));
  const keys = fc.string({ unit: fc.constantFrom("\0", "a", "\x80", "\xff"), minLength: 1, maxLength: 3 });
  // The long one is past the binding's shared buffer, and goes to a blob file.
  const values = fc.option(
    fc.oneof({ weight: 30, arbitrary: fc.string({ unit: "grapheme", minLength: 1 }) }, fc.constant("é".repeat(40_000))),
    { nil: undefined },
  );
  const ranges = fc.record({ from: keys, to: keys, reverse: fc.boolean() });
  const property = fc.property(fc.array(fc.tuple(keys, values)), ranges, (changes, range) => {
    const snapshots = [rocks.snapshot(), model.snapshot()] as const;
    for (const store of [rocks, model]) store.write(new Map(changes));
    expect(readAll(rocks, range)).toEqual(readAll(model, range));
    expect(readAll(snapshots[0], range)).toEqual(readAll(snapshots[1], range));
    snapshots[0].release();
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
  rocks.close();
});

test("what was synced is there after reopening", async () => {
  const directory = scratch();
  const first = openRocksDb(directory, fail);
  first.write(new Map([["key", "value"]]));
  await first.sync();
  first.close();
  const second = openRocksDb(directory, fail);
  expect(second.getText("key")).toBe("value");
  second.close();
});
