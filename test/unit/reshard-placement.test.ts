import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { GiB } from "../../common/limits.ts";
import { FailureDomains } from "../../common/plan/failure-domains.ts";
import { firstHashOf } from "../../common/sharding/hash.ts";
import type { Group } from "../../coordinator/rebalancer/layout.ts";
import { placeNewGroups } from "../../coordinator/rebalancer/new-groups.ts";
import { rebalance } from "../../coordinator/rebalancer/rebalance.ts";
import { diskNeeds, sizesAfter } from "../../coordinator/rebalancer/room.ts";

const EVERYTHING = { kinds: ["swap", "leader", "follower"], maxMoves: 5000, spreadsLeaders: true } as const;
const NO_DOMAINS = new FailureDomains();
const SEEDED = { seed: 8529, numRuns: 200 };

function groupsOf(placements: readonly (readonly string[])[], collection: number): Group[] {
  return placements.map((servers, i) => ({ id: 100 * collection + i, collection, servers, bytes: 0, pinned: false }));
}

/** `AB` is a group that A leads and B follows. */
const parse = (text: string): string[][] => (text.match(/\w+/g) ?? []).map((word) => [...word]);

describe("the new groups", () => {
  test.each([
    { name: "go where the least is", servers: "ABC", others: "A B", count: 1, copies: 1, want: "C" },
    { name: "are led where the least is led", servers: "ABC", others: "AB BC", count: 1, copies: 2, want: "CA" },
    {
      name: "do not all go to a new server",
      servers: "ABC",
      others: "A B A B A B",
      count: 3,
      copies: 1,
      want: "A B C",
    },
  ])("$name", ({ servers, others, count, copies, want }) => {
    const inventory = { servers: [...servers], groups: groupsOf(parse(others), 1) };
    const placed = placeNewGroups(inventory, { collection: 2, bytes: Array(count).fill(0), copies }, NO_DOMAINS);
    expect(placed.toSorted()).toEqual(parse(want));
  });

  const settings = fc.record({
    servers: fc.integer({ min: 3, max: 7 }).map((count) => [..."ABCDEFG".slice(0, count)]),
    copies: fc.integer({ min: 1, max: 3 }),
    counts: fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1, maxLength: 5 }),
  });

  test("leave a rebalance nothing to move, where the others are even", () => {
    const check = fc.property(settings, ({ servers, copies, counts }) => {
      let groups: Group[] = [];
      for (const [collection, count] of counts.entries()) {
        const placed = placeNewGroups(
          { servers, groups },
          { collection, bytes: Array(count).fill(0), copies },
          NO_DOMAINS,
        );
        expect(placed.map((holders) => new Set(holders).size)).toEqual(Array(count).fill(copies));
        groups = [...groups, ...groupsOf(placed, collection)];
        expect(rebalance(servers, groups, EVERYTHING).moves).toEqual([]);
      }
    });
    fc.assert(check, SEEDED);
  });

  test.each(["zone", "machine"])("have their copies in as many %ss as there are", (domain) => {
    const numbers = fc.array(fc.nat(2), { minLength: 7, maxLength: 7 });
    const check = fc.property(settings, numbers, ({ servers, copies, counts: [count] }, numbers) => {
      const domains = new FailureDomains(servers.map((id, i) => ({ id, [domain]: `number${numbers[i]}` })));
      const spreadOf = (holders: readonly string[]) => new Set(holders.map((id) => numbers[servers.indexOf(id)])).size;
      const wanted = { collection: 1, bytes: Array(count).fill(GiB), copies };
      for (const holders of placeNewGroups({ servers, groups: [] }, wanted, domains))
        expect(spreadOf(holders)).toBe(Math.min(copies, spreadOf(servers)));
    });
    fc.assert(check, SEEDED);
  });
});

describe("the room that they need", () => {
  test.each([
    { old: [600], count: 3, want: [200, 200, 200] },
    { old: [600, 0], count: 3, want: [400, 200, 0] },
    { old: [100, 200, 400], count: 2, want: [200, 500] },
    { old: [1, 2, 3, 4], count: 2, want: [3, 7] },
    { old: [1, 2, 3], count: 1, want: [6] },
  ])("shards of $old bytes become $want", ({ old, count, want }) => {
    const sources = old.map((bytes, i) => ({ bytes, indexBytes: 2 * bytes, firstHash: firstHashOf(i, old.length) }));
    const sizes = sizesAfter(
      sources,
      want.map((_, i) => firstHashOf(i, count)),
    );
    expect(sizes).toEqual(
      want.map((bytes) => ({ bytes: expect.closeTo(bytes), indexBytes: expect.closeTo(2 * bytes) })),
    );
  });

  test.each([
    {
      name: "documents, indexes and the log count, with a margin",
      disks: "123",
      logLimitBytes: GiB,
      want: { A: 600, B: 300 },
    },
    { name: "the log counts only as far as it is kept", disks: "123", logLimitBytes: 20, want: { A: 400, B: 225 } },
    { name: "servers that share a file system share its room", disks: "111", logLimitBytes: GiB, want: { AB: 900 } },
  ])("$name", ({ disks, logLimitBytes, want }) => {
    const rooms = new Map(
      [...disks].map((fileSystem, i) => ["ABC"[i] as string, { fileSystem, freeBytes: 7, logLimitBytes }]),
    );
    const groups = parse("AB A").map((servers) => ({ servers, bytes: 100, indexBytes: 40 }));
    const needs = diskNeeds(groups, rooms).map(({ servers, neededBytes }) => [servers.join(""), neededBytes]);
    expect(Object.fromEntries(needs)).toEqual(want);
  });
});
