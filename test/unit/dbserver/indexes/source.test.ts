/** Random histories of one shard, against a model that keeps every state whole and sorts by comparing values. */
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { type IndexRange, WHOLE_RANGE } from "../../../../aql/storage.ts";
import { encodeIndexValue } from "../../../../common/values/index-key.ts";
import { compareValues } from "../../../../common/values/order.ts";
import type { Value, ValueObject } from "../../../../common/values/value.ts";
import { CUT_BYTES, Indexer } from "../../../../dbserver/indexes/entries.ts";
import { IndexGuard } from "../../../../dbserver/indexes/guard.ts";
import { shardSource } from "../../../../dbserver/mvcc/source.ts";
import { WriteSet } from "../../../../dbserver/transactions/write-set.ts";
import { entriesFault } from "../../../sim/checkers/indexes.ts";
import { definition, disk, drain, Rig, SHARD, textOf } from "./rig.ts";

type Documents = ReadonlyMap<string, ValueObject>;

const LONG = "x".repeat(CUT_BYTES + 100);
/** Its encoding is exactly as long as a key takes. */
const BORDER = "x".repeat(1597);
const value = fc.constantFrom<Value>(
  null,
  1,
  2,
  "a",
  "B",
  [1],
  BORDER,
  ...["a", "b", "C", "d"].map((end) => LONG + end),
);
const key = fc.constantFrom("a", "A", "b", "a-", "1", "10", "_", "z".repeat(254));
const body = fc.record({ a: value, b: value, list: fc.array(value, { maxLength: 3 }) });
const edit = fc.oneof(
  { weight: 12, arbitrary: fc.record({ kind: fc.constant("write"), key, body: fc.option(body, { nil: undefined }) }) },
  fc.record({ kind: fc.constant("truncate") }),
);
const event = fc.oneof(
  { weight: 8, arbitrary: edit },
  { weight: 4, arbitrary: fc.record({ kind: fc.constant("build"), count: fc.integer({ min: 1, max: 4 }) }) },
  fc.record({ kind: fc.constantFrom("undo", "dropInVain"), count: fc.integer({ min: 1, max: 6 }) }),
);
type Edit = typeof edit extends fc.Arbitrary<infer T> ? T : never;
type Event = typeof event extends fc.Arbitrary<infer T> ? T : never;

const shapes = [
  { index: definition(["a"], { storedValues: ["b"] }), tuples: ({ a }: ValueObject) => [[a]] },
  { index: definition(["a", "b"], { sparse: true }), tuples: ({ a, b }: ValueObject) => (a && b ? [[a, b]] : []) },
  {
    index: definition(["list[*]", "a"]),
    tuples: ({ a, list }: ValueObject) => [...new Set(list as Value[])].map((e) => [e, a]),
  },
];

function edited(documents: Documents, change: Edit): Documents {
  if (change.kind === "truncate") return new Map();
  const others = [...documents].filter(([other]) => other !== change.key);
  return new Map(change.body === undefined ? others : [...others, [change.key, change.body]]);
}

/** Returns the documents after each entry of the log. */
function play(rig: Rig, events: readonly Event[], afterEach = (): void => {}): Documents[] {
  const states: Documents[] = [new Map()];
  for (const next of events) {
    let documents = states.at(-1) as Documents;
    if (next.kind === "write") rig.write(next.key, next.body);
    else if (next.kind === "truncate") rig.truncate();
    else if (next.kind === "build") rig.build(next.count);
    else if (next.kind === "dropInVain") rig.dropInVain();
    else rig.undoAfter(Math.max(0, rig.copy.log.position - next.count));
    if (next.kind === "write" || next.kind === "truncate") documents = edited(documents, next);
    states.push(documents);
    states.length = rig.copy.log.position + 1;
    afterEach();
  }
  return states;
}

function between(low: Value, high: Value): IndexRange {
  return { from: encodeIndexValue(low), to: encodeIndexValue(high) + WHOLE_RANGE.to };
}

function isBetween(low: Value, middle: Value, high: Value): boolean {
  return compareValues(low, middle) <= 0 && compareValues(middle, high) <= 0;
}

const history = fc.array(event, { maxLength: 40, size: "max" });

test("the values reach both sides of the cut", () => {
  const lengths = [BORDER.slice(1), BORDER].map((text) => encodeIndexValue(text).length);
  expect(lengths.map((length) => length >= CUT_BYTES)).toEqual([false, true]);
});

test("an index holds what its documents give, through builds, truncates and undone tails", () => {
  const property = fc.property(fc.constantFrom(...shapes), history, ({ index }, events) => {
    const rig = new Rig(index);
    play(rig, events, () => {
      const { generation, indexes } = rig.shard.state;
      for (const state of indexes) expect(entriesFault(disk, rig.copy.keys, SHARD, generation, state)).toBeUndefined();
    });
    rig.undoAfter(0);
    expect([...disk.scanKeys({ from: rig.copy.keys.contents, to: rig.copy.keys.head })]).toEqual([]);
  });
  fc.assert(property, { numRuns: 40 });
});

test("a scan shows the snapshot under the own writes up to a step, in order", async () => {
  const reading = fc.record({
    stepsBack: fc.nat(3),
    bounds: fc.option(fc.tuple(value, value)),
    keys: fc.tuple(key, key),
    reverse: fc.boolean(),
    count: fc.constantFrom(1, 2, 100),
  });
  const story = fc.record({
    shape: fc.constantFrom(...shapes),
    events: history,
    entriesBack: fc.nat(10),
    steps: fc.array(fc.record({ change: edit, isRolledBack: fc.boolean(), reading }), { minLength: 1, maxLength: 8 }),
  });
  const property = fc.asyncProperty(story, async ({ shape: { index, tuples }, events, entriesBack, steps }) => {
    const rig = new Rig(index);
    const states = play(rig, events);
    const position = Math.max(0, states.length - 1 - entriesBack);
    const view = await rig.viewAt(position);
    const writes = new WriteSet();
    const bySerial = [states[position] as Documents];

    for (const { change, isRolledBack, reading } of steps) {
      const { stepsBack, bounds, keys, reverse, count } = reading;
      const asOfSerial = Math.max(0, bySerial.length - 1 - stepsBack);
      const source = shardSource(view, SHARD, { writes, asOfSerial });
      const cursor = source.entries(index.id, bounds ? between(...bounds) : WHOLE_RANGE, reverse);
      const first = cursor.next(count) ?? [];

      // The next step writes in the middle of the scan.
      const serial = bySerial.length;
      if (change.kind === "truncate") writes.truncate(serial, SHARD);
      else writes.change(serial, { shard: SHARD, key: change.key, before: "", after: textOf(change.key, change.body) });
      drain(shardSource(view, SHARD, { writes, asOfSerial: serial }).entries(index.id, WHOLE_RANGE, false));
      if (isRolledBack) writes.rollBackTo(serial - 1);
      else bySerial.push(edited(bySerial.at(-1) as Documents, change));

      const sign = reverse ? -1 : 1;
      const documents = [...(bySerial[asOfSerial] as Documents)].sort(([a], [b]) => sign * compareValues(a, b));
      const expected = documents
        .flatMap(([key, document]) => (tuples(document) as Value[][]).map((tuple) => ({ key, document, tuple })))
        .filter(({ tuple }) => !bounds || isBetween(bounds[0], tuple[0] as Value, bounds[1]))
        .sort((a, b) => sign * compareValues(a.tuple, b.tuple))
        .map(({ key, document, tuple }) => {
          const isCut = tuple.some((part) => typeof part === "string" && part.length >= BORDER.length);
          return { key, values: isCut ? undefined : [...tuple, ...index.storedValues.map((name) => document[name])] };
        });
      expect([...first, ...drain(cursor, count)]).toEqual(expected);
      expect(drain(source.documents(between(...keys), reverse), count)).toEqual(
        documents.filter(([key]) => isBetween(keys[0], key, keys[1])).map(([key, document]) => textOf(key, document)),
      );
      expect(source.document(keys[0])).toBe(textOf(keys[0], bySerial[asOfSerial]?.get(keys[0])));
    }
    view.release();
  });
  await fc.assert(property, { numRuns: 150 });
});

test("a look-up and a check after each of many writes derive each document's entries only a few times", async () => {
  const WRITES = 3000;
  const rig = new Rig(definition(["a"], { unique: true }));
  rig.build(0);
  const view = await rig.viewAt(1);
  const writes = new WriteSet();
  const derivations = vi.spyOn(Indexer.prototype, "entriesIn");
  for (let serial = 1; serial <= WRITES; serial++) {
    const a = (serial * 7919) % WRITES;
    const change = { shard: SHARD, key: `k${a}`, before: "", after: textOf(`k${a}`, { a }) };
    expect(new IndexGuard(disk, rig.shard, { shards: [] }, { writes }).admit(change)).toBeUndefined();
    writes.change(serial, change);
    const found = (asOfSerial: number) =>
      drain(shardSource(view, SHARD, { writes, asOfSerial }).entries(rig.index.id, between(a, a), false)).length;
    expect([found(serial), found(Math.min(serial - 1, WRITES / 2))]).toEqual([1, 0]);
  }
  expect(derivations.mock.calls.length).toBeLessThan(10 * WRITES);
  derivations.mockRestore();
  const all = drain(shardSource(view, SHARD, { writes, asOfSerial: WRITES }).entries(rig.index.id, WHOLE_RANGE, true));
  expect(all.map(({ values }) => values?.[0])).toEqual(Array.from({ length: WRITES }, (_, i) => WRITES - 1 - i));
  view.release();
});
