import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { GiB, MiB } from "../../common/limits.ts";
import { FailureDomains } from "../../common/plan/failure-domains.ts";
import type { Group, Move } from "../../coordinator/rebalancer/layout.ts";
import { type RebalanceOptions, rebalance } from "../../coordinator/rebalancer/rebalance.ts";

const EVERYTHING: RebalanceOptions = { kinds: ["swap", "leader", "follower"], maxMoves: 5000, spreadsLeaders: true };
const SWAPS: RebalanceOptions = { ...EVERYTHING, kinds: ["swap"] };

/** Collections are parted by `|`. `AB:5` is a group of 5 GiB that A leads and B follows; `!` pins it. */
function parse(text: string): Group[] {
  const words = text
    .split("|")
    .flatMap((part, collection) =>
      [...part.matchAll(/([A-Z]+)(?::(\d+))?(!)?/g)].map((word) => ({ word, collection })),
    );
  return words.map(({ word: [, servers = "", size = 0, pin], collection }, id) => {
    return { id, collection, servers: [...servers], bytes: Number(size) * GiB, pinned: pin !== undefined };
  });
}

const cases = [
  { name: "an even cluster stays as it is", servers: "ABC", groups: "AB BC CA", want: [] },
  { name: "leaders are evened by swaps alone", servers: "AB", groups: "AB AB", want: ["swap 0 A>B"] },
  {
    name: "a leadership passes along a chain where no direct swap exists",
    servers: "ABC",
    groups: "AB AB BC",
    options: SWAPS,
    want: ["swap 0 A>B", "swap 2 B>C"],
  },
  { name: "swaps give nothing to a server without copies", servers: "ABC", groups: "AB BA", options: SWAPS, want: [] },
  {
    name: "a new server gets its leader along with the data",
    servers: "ABC",
    groups: "AB BA AB",
    want: ["follower 0 B>C", "leader 2 A>C"],
  },
  { name: "a pinned group counts, and stays", servers: "AB", groups: "A! A", want: ["leader 1 A>B"] },
  {
    name: "each collection is spread, though the totals were even",
    servers: "AB",
    groups: "AB AB | BA BA",
    want: ["swap 0 A>B", "swap 2 B>A"],
  },
  {
    name: "unless that is not asked for",
    servers: "AB",
    groups: "AB AB | BA BA",
    options: { ...EVERYTHING, spreadsLeaders: false },
    want: [],
  },
  {
    name: "a large copy is traded for a small one",
    servers: "AB",
    groups: "A:50 | A:50 | B:1 | B:2",
    want: ["leader 0 A>B", "leader 2 B>A"],
  },
  { name: "a small gain is not worth the copying", servers: "AB", groups: "A:50 | A:50 | B:39 | B:39", want: [] },
  {
    name: "a new server takes only from its own zone, where every group has a copy already",
    servers: "ABC",
    groups: "AB AB BA BA",
    options: {
      ...EVERYTHING,
      kinds: ["follower" as const],
      domains: new FailureDomains([
        { id: "A", zone: "east" },
        { id: "B", zone: "west" },
        { id: "C", zone: "west" },
      ]),
    },
    want: ["follower 0 B>C", "follower 1 B>C"],
  },
  {
    name: "of several groups, the one that best fills the gap moves",
    servers: "AB",
    groups: "A:1 | A:10 | A:4",
    want: ["leader 1 A>B"],
  },
];

test.each(cases)("$name", ({ servers, groups, options = EVERYTHING, want }) => {
  const { moves } = rebalance([...servers], parse(groups), options);
  expect(moves.map(({ kind, group, from, to }) => `${kind} ${group.id} ${from}>${to}`)).toEqual(want);
});

describe("on any cluster", () => {
  interface Cluster {
    readonly servers: string[];
    readonly groups: Group[];
  }

  /** The groups sit on the first few servers, as if the others had just joined. */
  function clusters({ mixed = false, pins = false, maxBytes = 0 }): fc.Arbitrary<Cluster> {
    return fc
      .tuple(fc.integer({ min: 3, max: 7 }), fc.nat(4), fc.integer({ min: 1, max: 3 }))
      .chain(([old, added, factor]) => {
        const servers = Array.from({ length: old + added }, (_, i) => `db${i}`);
        const collection = (mixed ? fc.integer({ min: 1, max: 3 }) : fc.constant(factor)).chain((copies) => {
          const group = fc.record({
            servers: fc.shuffledSubarray(servers.slice(0, old), { minLength: copies, maxLength: copies }),
            bytes: fc.nat(maxBytes / MiB).map((size) => size * MiB),
            pinned: pins ? fc.boolean() : fc.constant(false),
          });
          return fc.array(group, { minLength: 1, maxLength: 20, size: "max" });
        });
        return fc.array(collection, { minLength: 1, maxLength: 8 }).map((collections) => {
          const groups = collections.flatMap((each, collection) => each.map((group) => ({ ...group, collection })));
          return { servers, groups: groups.map((group, id) => ({ ...group, id })) };
        });
      });
  }

  const anyOptions = fc.record({
    kinds: fc.subarray([...EVERYTHING.kinds]),
    maxMoves: fc.oneof(fc.nat(10), fc.constant(5000)),
    spreadsLeaders: fc.boolean(),
  });

  function holds<T>(inputs: fc.Arbitrary<T>, check: (input: T) => void): void {
    fc.assert(fc.property(inputs, check), { seed: 8529, numRuns: 300 });
  }

  /** Makes the moves one by one, and checks that each is possible when its turn comes. */
  function replay(groups: readonly Group[], moves: readonly Move[]): Group[] {
    const result = [...groups];
    for (const {
      kind,
      group: { id },
      from,
      to,
    } of moves) {
      const group = result[id] as Group;
      const { servers, pinned } = group;
      const facts = { pinned, holds: servers.includes(from), leads: servers[0] === from, swaps: servers.includes(to) };
      expect(facts).toEqual({ pinned: false, holds: true, leads: kind !== "follower", swaps: kind === "swap" });
      result[id] = { ...group, servers: servers.map((each) => (each === from ? to : each === to ? from : each)) };
    }
    return result;
  }

  const leaders = (groups: readonly Group[], id: string): number => groups.filter((g) => g.servers[0] === id).length;
  const copies = (groups: readonly Group[], id: string): number => groups.filter((g) => g.servers.includes(id)).length;

  function spread(count: typeof copies, servers: readonly string[], groups: readonly Group[]): number {
    const counts = servers.map((id) => count(groups, id));
    return Math.max(...counts) - Math.min(...counts);
  }

  const outline = ({ id, servers }: Group): string => `${id} ${servers[0]} ${servers.toSorted()}`;

  test("the moves are possible, allowed, within the limit, and end where they claim to", () => {
    holds(fc.tuple(clusters({ mixed: true, pins: true, maxBytes: GiB }), anyOptions), ([cluster, options]) => {
      const { moves, groups } = rebalance(cluster.servers, cluster.groups, options);
      expect(moves.length).toBeLessThanOrEqual(options.maxMoves);
      expect(moves.filter(({ kind, to }) => !options.kinds.includes(kind) || !cluster.servers.includes(to))).toEqual(
        [],
      );
      expect(replay(cluster.groups, moves).map(outline)).toEqual(groups.map(outline));
    });
  });

  test.each(["zone", "machine"])("no move puts more of a group's copies in one %s", (domain) => {
    const domainNumbers = fc.array(fc.nat(2), { minLength: 11, maxLength: 11 });
    holds(fc.tuple(clusters({ mixed: true, maxBytes: GiB }), domainNumbers), ([{ servers, groups }, numbers]) => {
      const domains = new FailureDomains(servers.map((id, i) => ({ id, [domain]: `number${numbers[i]}` })));
      const placed = groups.map((group) => group.servers);
      for (const { kind, group, from, to } of rebalance(servers, groups, { ...EVERYTHING, domains }).moves) {
        if (kind === "swap") continue;
        const before = placed[group.id] ?? [];
        const after = before.map((id) => (id === from ? to : id));
        expect(domains.crowding(after)).toBeLessThanOrEqual(domains.crowding(before));
        placed[group.id] = after;
      }
    });
  });

  test("leaders end within one of even", () => {
    holds(clusters({ mixed: true, maxBytes: GiB }), ({ servers, groups }) => {
      expect(spread(leaders, servers, rebalance(servers, groups, EVERYTHING).groups)).toBeLessThanOrEqual(1);
    });
  });

  test("with one replication factor, so do copies, in all and of each collection", () => {
    holds(clusters({ maxBytes: GiB }), ({ servers, groups }) => {
      const after = rebalance(servers, groups, EVERYTHING).groups;
      expect(spread(copies, servers, after)).toBeLessThanOrEqual(1);
      for (const collection of new Set(groups.map((group) => group.collection))) {
        const own = after.filter((group) => group.collection === collection);
        expect(spread(copies, servers, own)).toBeLessThanOrEqual(1);
        expect(spread(leaders, servers, own)).toBeLessThanOrEqual(2);
      }
    });
  });

  test("one collection copies no more than it must", () => {
    holds(clusters({}), ({ servers, groups }) => {
      const own = groups.filter(({ collection }) => collection === 0);
      const counts = servers.map((id) => copies(own, id)).sort((a, b) => a - b);
      const total = counts.reduce((sum, count) => sum + count);
      const lacking = counts.map((count, rank) => Math.max(0, Math.floor((total + rank) / servers.length) - count));
      const copying = rebalance(servers, own, EVERYTHING).moves.filter(({ kind }) => kind !== "swap");
      expect(copying).toHaveLength(lacking.reduce((sum, count) => sum + count));
    });
  });

  test("asking again and again comes to an end", () => {
    holds(
      fc.tuple(clusters({ mixed: true, pins: true, maxBytes: GiB }), anyOptions),
      ([{ servers, groups }, options]) => {
        const again = (from: readonly Group[]) => rebalance(servers, from, { ...options, maxMoves: 5000 });
        let last = again(groups);
        for (let round = 0; round < 20 && last.moves.length > 0; round++) last = again(last.groups);
        expect(last.moves).toEqual([]);
      },
    );
  });
});
