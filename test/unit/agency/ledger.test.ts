import { pino } from "pino";
import { expect, test } from "vitest";
import { put } from "../../../agency/edits.ts";
import { Ledger } from "../../../agency/ledger.ts";
import { MAX_CHANGES_PER_WRITE } from "../../../agency/store/store.ts";
import { MiB } from "../../../common/limits.ts";
import type { PlanEdit } from "../../../common/plan/plan.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import { MemoryStore } from "./memory-store.ts";

const ETCD_REQUEST_BYTES = 1.5 * MiB;
const runtime = systemRuntime(pino({ level: "silent" }));
const RECEIPT = { request: "r", id: 7 };

async function open(store = new MemoryStore()): Promise<{ store: MemoryStore; ledger: Ledger }> {
  const ledger = (await Ledger.takeOver(runtime, store)) as Ledger;
  store.writes.length = 0;
  return { store, ledger };
}

let lastId = 0;

function records(count: number, name = "x"): PlanEdit[] {
  return Array.from({ length: count }, () => put("databases", { id: ++lastId, name }));
}

const cases = [
  { name: "edits of one turn share a write", units: [1, 1, 1], want: [3] },
  { name: "a write fills up, beside the revision", units: [127], want: [127] },
  { name: "a unit that fits in one write is not parted", units: [100, 100, 27], want: [100, 127] },
  { name: "a larger one fills its last write first", units: [300], want: [46, 127, 127] },
  { name: "size splits too", units: [5], text: "x".repeat(600_000), want: [1, 2, 2] },
  { name: "and is counted in bytes", units: [2], text: "札".repeat(300_000), want: [1, 1] },
];

test.each(cases)("$name", async ({ units, text, want }) => {
  const { store, ledger } = await open();
  for (const size of units) ledger.edit(records(size, text));
  await ledger.stored();

  expect(store.writes.map(({ size }) => size - 1)).toEqual(want);
  expect(store.largest.changes).toBeLessThanOrEqual(MAX_CHANGES_PER_WRITE);
  expect(store.largest.bytes).toBeLessThan(ETCD_REQUEST_BYTES);
  expect((await open(store)).ledger.plan.databases).toEqual(ledger.plan.databases);
});

test("a record too large for any write is refused, and changes nothing", async () => {
  const { ledger } = await open();
  expect(() => ledger.edit([...records(1), ...records(1, "x".repeat(MiB))])).toThrow("at most");
  expect(ledger.plan.databases.size).toBe(0);
});

test("a unit that is cut short lacks its last edit and its receipt, and nobody has seen any of it", async () => {
  const { store, ledger } = await open();
  const { revision } = ledger.feed;
  store.writesLeft = 2;
  ledger.edit(records(300), RECEIPT);
  await expect(ledger.stored()).rejects.toThrow("no longer leads");
  expect(ledger.feed.revision).toBe(revision);

  store.writesLeft = 1;
  const { ledger: heir } = await open(store);
  expect(heir.plan.databases.size).toBeGreaterThan(0);
  expect([heir.plan.databases.get(lastId), heir.receiptFor(RECEIPT.request)]).toEqual([undefined, undefined]);
});

test("a takeover keeps the receipts, and fences the process that went before", async () => {
  const { store, ledger } = await open();
  ledger.edit(records(1), RECEIPT);
  await ledger.stored();

  const { ledger: heir } = await open(store);
  expect(heir.receiptFor(RECEIPT.request)).toEqual(RECEIPT);
  ledger.edit(records(1));
  await expect(ledger.stored()).rejects.toThrow("has taken over");
  expect(store.writes).toEqual([]);
});

test("a store of a newer format is refused", async () => {
  const store = new MemoryStore();
  store.values.set("cluster/", JSON.stringify({ format: 99 }));
  await expect(open(store)).rejects.toThrow("format 99");
});
