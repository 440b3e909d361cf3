import { expect, test } from "vitest";
import { prefixRange } from "../../../../common/storage/key-value.ts";
import type { ValueObject } from "../../../../common/values/value.ts";
import { WriteSet } from "../../../../dbserver/transactions/write-set.ts";
import type { Match } from "../../../../indexes/inverted/query.ts";
import type { ShardSearch } from "../../../../indexes/inverted/search.ts";
import { mergeStatistics, needsStatistics } from "../../../../indexes/inverted/statistics.ts";
import { atOnce } from "../../../../indexes/segments/steps.ts";
import { Random } from "../../../sim/world/random.ts";
import {
  naiveMatches,
  randomDocument,
  randomScorers,
  randomSearch,
  searchDefinition,
} from "../../../support/naive-search.ts";
import { disk, SHARD, textOf } from "./rig.ts";
import { allMatches, SearchRig } from "./search-rig.ts";

type Documents = Map<string, ValueObject>;

interface Mark {
  readonly position: number;
  readonly documents: Documents;
  /** All that the shard stores. */
  readonly contents: string;
}

/** A shard, beside what it should hold at each position of its log. */
class Story {
  readonly rig: SearchRig;
  documents: Documents = new Map();
  readonly #random: Random;
  readonly #name: string;
  readonly #keys: number;
  readonly #marks: Mark[] = [];

  constructor(random: Random, name: string, keys: number, isSorted: boolean) {
    const sizes = {
      segmentCost: keys * random.pick([20, 100, 400]),
      mergedSegments: random.int(2, 4),
      sendBytes: 3000,
    };
    this.rig = new SearchRig(searchDefinition(isSorted), sizes);
    this.#random = random;
    this.#name = name;
    this.#keys = keys;
    // The index is defined again, and built among the writes.
    this.rig.undoAfter(0);
    this.#write(keys);
    this.#mark();
    this.rig.build(0);
  }

  step(): void {
    const [random, rig] = [this.#random, this.rig];
    const steps = (): number => random.pick([1, 5, 50, 500, 50_000]);
    for (let left = random.int(1, 12); left > 0; left--) {
      random.pick([
        () => this.#write(Math.ceil(this.#keys * random.pick([0.001, 0.01, 0.2]))),
        () => rig.build(random.int(1, this.#keys)),
        () => rig.work("seal", steps()),
        () => rig.work("seal", steps()),
        () => rig.work("merge", steps()),
      ])();
    }
    if (random.chance(0.2)) rig.settle();
    if (random.chance(0.03)) {
      rig.truncate();
      rig.takeOver();
      this.documents = new Map();
      this.#write(this.#keys);
    }
    if (random.chance(0.15) && this.#marks.length > 1) this.#undo();
    this.#mark();
  }

  /** A statement, at some position and with some writes of its own, and what it should see. */
  async begin(): Promise<{ search: () => ShardSearch; documents: Documents; writeMore(): void; end(): void }> {
    const [random, rig] = [this.#random, this.rig];
    const mark = this.#marks.at(-random.int(1, Math.min(3, this.#marks.length))) as Mark;
    const snapshot = await rig.viewAt(mark.position);
    const [writes, documents] = [new WriteSet(), new Map(mark.documents)];
    let serial = 0;
    const change = (key: string, after: ValueObject | undefined): void => {
      const before = writes.document(SHARD, key) ?? snapshot.document(SHARD, key);
      writes.change(serial, { shard: SHARD, key, before, after: textOf(key, after) });
    };
    const writeMore = (): void => {
      writes.rollBackTo(serial++);
      if (random.chance(0.05)) {
        writes.truncate(serial, SHARD);
        documents.clear();
      }
      for (let left = random.int(0, 6); left > 0; left--) change(...this.#changeIn(documents));
      // A later step is seen only by a later statement, and is rolled back in the end.
      serial++;
      change(...this.#changeIn(new Map(documents)));
      atOnce(rig.searchIn(snapshot, { writes, asOfSerial: serial }).count({ query: { kind: "all" }, scorers: [] }));
      serial--;
    };
    return {
      documents,
      search: () => rig.searchIn(snapshot, { writes, asOfSerial: serial }),
      writeMore,
      end: () => snapshot.release(),
    };
  }

  #write(count: number): void {
    for (let i = 0; i < count; i++) this.rig.write(...this.#changeIn(this.documents));
  }

  #changeIn(documents: Documents): [key: string, body: ValueObject | undefined] {
    const random = this.#random;
    const key = `${random.int(1, this.#keys)}${this.#name}`;
    const { _key, ...old } = documents.get(key) ?? {};
    const body = random.pick([
      undefined,
      { ...old, other: random.int(0, 9) },
      { ...old, rank: 9 },
      ...[1, 2, 3, 4].map(() => null),
    ]);
    const after = body === null ? randomDocument(random) : body;
    if (after === undefined) documents.delete(key);
    else documents.set(key, { _key: key, ...after });
    return [key, after];
  }

  #mark(): void {
    this.#marks.push({
      position: this.rig.copy.log.position,
      documents: new Map(this.documents),
      contents: this.#contents(),
    });
  }

  #undo(): void {
    this.#marks.length = Math.max(2, this.#marks.length - this.#random.int(0, 2));
    const { position, documents, contents } = this.#marks.at(-1) as Mark;
    this.rig.undoAfter(position);
    expect(this.#contents() === contents, "undoing restores every byte").toBe(true);
    this.documents = new Map(documents);
    this.rig.takeOver();
  }

  #contents(): string {
    const { keys } = this.rig.copy;
    const rows = [keys.contents, keys.garbage].flatMap((prefix) => [...disk.scanBytes(prefixRange(prefix))]);
    const stored = rows.map(({ key, value }) => key + Buffer.from(value).toString("latin1"));
    return JSON.stringify(this.rig.shard.state.indexes) + stored.join();
  }
}

function expectAlike(found: readonly Match[], want: readonly Match[], message: string): void {
  const isClose = (score: number, wanted = Number.NaN): boolean =>
    Math.abs(score - wanted) <= 1e-6 * (1 + Math.abs(wanted));
  const rounded = found.map(({ key, scores, values }, i) => {
    const wanted = want[i]?.scores ?? [];
    return { key, scores: scores.map((score, j) => (isClose(score, wanted[j]) ? wanted[j] : score)), values };
  });
  if (JSON.stringify(rounded) !== JSON.stringify(want)) expect(rounded, message).toEqual(want);
}

const cases = [
  ...[1, 2, 3, 4, 5, 6, 7, 8].map((seed) => ({ seed, keys: 30, shards: 1 + (seed % 3), rounds: 25, searches: 6 })),
  // Enough for the common words to have several blocks in a segment.
  ...[9, 10].map((seed) => ({ seed, keys: 1500, shards: 1 + (seed % 2), rounds: 5, searches: 20 })),
];

test.each(cases)(
  "searches agree with brute force (seed $seed, $shards shards of $keys)",
  async (sizes) => {
    const random = new Random(sizes.seed);
    const isSorted = random.chance(0.4);
    const stories = Array.from(
      { length: sizes.shards },
      (_, i) => new Story(random, "abc".charAt(i), sizes.keys, isSorted),
    );
    let matched = 0;
    for (let round = 0; round < sizes.rounds; round++) {
      for (const story of stories) story.step();
      const statements = await Promise.all(stories.map((story) => story.begin()));
      // What they see must not change with what follows.
      for (const { rig } of stories) rig.work("seal", 1000);
      for (let i = 0; i < sizes.searches; i++) {
        if (random.chance(0.3)) random.pick(statements).writeMore();
        const [query, scorers] = [randomSearch(random), randomScorers(random)];
        const message = JSON.stringify({ round, query, scorers });
        const all = statements.flatMap(({ documents }) => [...documents.values()]);
        const want = naiveMatches(all, query, scorers, isSorted);
        matched += want.length;

        const isGathered = needsStatistics(query, scorers) && (stories.length > 1 || random.chance(0.5));
        const parts = isGathered ? statements.map(({ search }) => atOnce(search().statistics(query, scorers))) : [];
        const request = {
          query,
          scorers,
          statistics: isGathered ? mergeStatistics(JSON.parse(JSON.stringify(parts))) : undefined,
        };
        for (const statement of statements) {
          const search = statement.search();
          const found = atOnce(allMatches(search, request));
          expectAlike(
            found,
            want.filter(({ key }) => statement.documents.has(key)),
            message,
          );
          expect(atOnce(search.count(request)), message).toBe(found.length);
          const count = random.pick([1, 3, 10, 40]);
          const ranked = found.toSorted((a, b) => (b.scores[0] ?? 0) - (a.scores[0] ?? 0));
          expect(atOnce(search.best(request, count)), message).toEqual(ranked.slice(0, count));
        }
      }
      for (const { end } of statements) end();
    }
    expect(matched).toBeGreaterThan(sizes.rounds * sizes.searches);
    for (const { rig } of stories) expect(rig.memory.used).toBe(0);
  },
  120_000,
);
