/** The upgrade from format 1, on a data directory that 0.1.0 wrote, wherever it is cut short. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { prefixRange, type Row } from "../../common/storage/key-value.ts";
import { openRocksDb } from "../../common/storage/rocksdb.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import { Copies } from "../../dbserver/storage/copies.ts";
import type { Copy } from "../../dbserver/storage/copy.ts";
import { Disk } from "../../dbserver/storage/disk.ts";
import { Identity } from "../../dbserver/storage/identity.ts";
import { IDENTITY_KEY } from "../../dbserver/storage/keys.ts";
import { LOG_ENTRY } from "../../dbserver/storage/log.ts";
import type { Shard } from "../../dbserver/storage/shard.ts";
import { StoredIndex } from "../../dbserver/storage/stored-index.ts";
import { upgradeValues } from "../../dbserver/upgrade/format-1-keys.ts";
import { upgradeStore } from "../../dbserver/upgrade/upgrade.ts";
import { SimDisk } from "../sim/world/disk.ts";
import { SimProcess } from "../sim/world/process.ts";
import { World } from "../sim/world/world.ts";
import { temporaryDirectory } from "../support/leftovers.ts";

type Rows = readonly Row<Uint8Array>[];

const EVERYTHING = { from: "\0", to: "\xff" };
/** So that the upgrade takes many batches. */
const SIZES = { ...BATCH_SIZES, turnCost: 2000 };
let format1: Rows;

beforeAll(() => {
  const directory = temporaryDirectory();
  cpSync(join(import.meta.dirname, "fixtures/format-1-scripts/data/dbserver-1"), directory, { recursive: true });
  const store = openRocksDb(directory, expect.unreachable as () => void);
  format1 = [...store.scanBytes(EVERYTHING)].map(({ key, value }) => ({ key, value: Uint8Array.from(value) }));
  store.close();
});

interface Server {
  readonly disk: Disk;
  /** What the store held after each batch. A crash leaves one of these. */
  readonly states: Rows[];
  /** Starts as a server does, and returns its copy of the collection `words`. */
  start(): Promise<{ copy: Copy; shard: Shard; copies: Copies }>;
}

async function onStore(rows: Rows, story: (server: Server) => Promise<void>): Promise<void> {
  const world = new World(1);
  const runtime = new SimProcess(world, { name: "db", clockRate: 1, wallOffsetMs: 0 });
  await world.run(async () => {
    const store = new SimDisk(world, 1).open(runtime);
    await store.write(new Map(rows.map(({ key, value }) => [key, value])));
    const states: Rows[] = [];
    const write = store.write.bind(store);
    store.write = async (batch) => {
      await write(batch);
      states.push([...store.scanBytes(EVERYTHING)]);
    };
    const disk = new Disk(runtime, store, SIZES);
    const start = async () => {
      const identity = new Identity(runtime, disk, { bootId: "boot", syncsAll: true, wasCutShort: false });
      const copies = new Copies(disk);
      identity.save();
      await upgradeStore(runtime, disk, identity, copies);
      return { copies, ...wordsIn(copies) };
    };
    await story({ disk, states, start });
  });
}

function shardsIn(copies: Copies): { copy: Copy; shard: Shard }[] {
  return copies.all().flatMap((copy) => copy.storedShards().map((id) => ({ copy, shard: copy.shard(id) })));
}

function wordsIn(copies: Copies): { copy: Copy; shard: Shard } {
  const words = shardsIn(copies).find(({ shard }) =>
    shard.indexes.some(({ definition }) => definition.name === "byWord"),
  );
  return words ?? expect.unreachable("the fixture has the collection");
}

function textOf(rows: Iterable<Row<Uint8Array>>, prefix = ""): string[] {
  return Array.from(rows, ({ key, value }) => `${key.slice(prefix.length)} ${Buffer.from(value).toString("latin1")}`);
}

/** Builds each index afresh from the documents, elsewhere in the store. */
function expectDerived(disk: Disk, shard: Shard, counters: readonly ("entries" | "bytes" | "sampledValues")[]): void {
  for (const index of shard.indexes) {
    const fresh = new StoredIndex(disk, "z", { ...index.state, entries: 0, bytes: 0, sampledValues: 0 });
    for (const { key, value } of [...disk.scanText(prefixRange(shard.prefix))])
      if (index.covers(key.slice(shard.prefix.length))) fresh.change(key.slice(shard.prefix.length), "", value);
    const [stored, derived] = [index, fresh].map(({ prefix }) => textOf(disk.scanBytes(prefixRange(prefix)), prefix));
    expect(stored, index.definition.name).toEqual(derived);
    for (const counter of counters) expect(index.state[counter]).toBe(fresh.state[counter]);
    for (const key of [...disk.scanKeys(prefixRange("z"))]) disk.put(key, undefined);
  }
}

test("every index ends as its documents give it, and a start after any batch ends the same", async () => {
  let states: Rows[] = [];
  await onStore(format1, async (server) => {
    const { copies } = await server.start();
    states = [...server.states];
    for (const { shard } of shardsIn(copies)) expectDerived(server.disk, shard, ["entries", "bytes", "sampledValues"]);
  });
  expect(states.length).toBeGreaterThan(20);
  for (const state of states) {
    await onStore(state, async ({ disk, start }) => {
      // 0.1.0 refuses it from the first batch on.
      expect(JSON.parse(disk.getText(IDENTITY_KEY) ?? "")).toMatchObject({ format: 2 });
      await start();
      expect(textOf(disk.scanBytes(EVERYTHING))).toEqual(textOf(states.at(-1) ?? []));
    });
  }
});

test("entries from before the upgrade can be undone, through the drop of an index and a truncate", async () => {
  await onStore(format1, async ({ disk, start }) => {
    const old = wordsIn(new Copies(disk));
    const { state: before } = old.shard.indexes.find(({ indexer }) => indexer.isOverArray) as StoredIndex;
    const { epoch, position, timestamp } = old.copy.log.entryAt(old.copy.log.position) ?? expect.unreachable();
    const indexChanges = [{ shard: old.shard.id, index: before.definition.id, before, backfilled: [] }];
    const drop = { ...LOG_ENTRY.decode(new Uint8Array()), epoch, position: position + 1, timestamp, indexChanges };
    old.copy.apply(drop, LOG_ENTRY.encode(drop));
    await disk.flushed();

    const { copy, shard } = await start();
    expect(shard.state.generation).toBe(1);
    while (shard.state.generation > 0 || shard.state.count > 0) {
      copy.undoLast();
      expectDerived(disk, shard, ["entries"]);
    }
  });
});

test("an index with a hole is refused as a whole, since its lost entries might belong anywhere", async () => {
  await onStore(format1, async ({ disk, start }) => {
    const { prefix } = wordsIn(new Copies(disk)).shard.indexes[0] as StoredIndex;
    disk.addHole(prefixRange(`${prefix}\x30\xf0`));
    const { shard } = await start();
    expect(() => [...disk.scanKeys(prefixRange(prefix + encodeIndexValue("پل")))]).toThrow(/damaged|cannot be read/);
    expect([...disk.scanKeys(prefixRange(shard.prefix))]).toHaveLength(shard.state.count);
  });
});

test.each<[Value, string]>([
  [-1000, "1dfc17ff"],
  [1.5, "2101013fe0000000000000"],
  [1e300, "297e37e43c8800759c"],
  ["Hello", "30544e5c5c6200002a8000"],
  ["né", "30604e00fd000500a0fe00eb00"],
  ["ß²", "306a6a3e00fe002e00acff00e1ff00b400"],
  ["я电", "30785ff075350000a000"],
  [[1, null, "a", null], "402101000230460000800000"],
  [{ b: true, a: 1, c: null }, "50cfb9ffff7fff210100cfb7ffff7fff0400"],
])("%o is read from its key of format 1", (value, hex) => {
  expect(upgradeValues(Buffer.from(hex, "hex").toString("latin1"))).toBe(encodeIndexValue(value));
});
