import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { register } from "../../../agency/commands/servers.ts";
import { Load } from "../../../agency/supervision/load.ts";
import { FailureDomains } from "../../../common/plan/failure-domains.ts";
import type { JobTask } from "../../../common/plan/records.ts";
import { collectionSpec, move, Scene, type Setting } from "./scene.ts";

interface Case extends Setting {
  readonly name: string;
  readonly job?: JobTask;
  readonly want: readonly string[];
}

const cleanOut = (server: string): JobTask => ({ type: "cleanOutServer", server });

const cases: Case[] = [
  { name: "copies in different zones stay", zones: "AB CD", groups: "AC", want: ["AC"] },
  { name: "two copies in one zone are parted", zones: "AB CD", groups: "AB", want: ["ABc", "AC-B", "AC"] },
  { name: "with a single zone, nothing moves", zones: "ABCD", groups: "AB", want: ["AB"] },
  { name: "three copies in two zones are as good as it gets", zones: "AB CD", groups: "ABC", want: ["ABC"] },
  { name: "three copies in one zone of two are not", zones: "ABC D", groups: "ABC", want: ["ABCd", "ACD-B", "ACD"] },
  {
    name: "three copies reach three zones one at a time",
    servers: "ABCDE",
    zones: "ABC D E",
    groups: "ABC",
    want: ["ABCd", "ACDe-B", "ADE-C", "ADE"],
  },
  { name: "a server without a zone shares none", zones: "AB", groups: "AB CD", want: ["ABc CD", "AC-B CD", "AC CD"] },
  { name: "parting waits for a copy that has failed", zones: "AB CD", groups: "Ab", failed: "B", want: ["Ab"] },
  { name: "and for the end of maintenance", zones: "AB CD", groups: "AB", resting: true, want: ["AB"] },
  { name: "a cleaned server is no way out of a zone", zones: "ABC D", groups: "AB", cleaned: "D", want: ["AB"] },
  {
    name: "a lost copy is made again in another zone, though on a fuller server",
    zones: "AB CD",
    groups: "Ac D",
    lost: "C",
    want: ["Acd D", "AD D"],
  },
  { name: "a lost zone costs no copy", zones: "AB CD", groups: "Ac", lost: "CD", want: ["Acb", "AB"] },
  {
    name: "a clean-out keeps the zones apart",
    zones: "AB CD",
    groups: "AC D",
    job: cleanOut("C"),
    want: ["ACd D", "AD-C D", "AD D"],
  },
  {
    name: "also when it moves the leader",
    zones: "AB CD",
    groups: "CA D A",
    job: cleanOut("C"),
    want: ["ACd D A", "AD-C D A", "AD D A"],
  },
  {
    name: "a lowered factor drops a copy from the crowded zone, not from the fullest server",
    zones: "AB CD",
    groups: "ABC CA",
    replicationFactor: 2,
    want: ["AC-B CA", "AC CA"],
  },
  {
    name: "a surplus copy that adds no zone is not waited for",
    zones: "AB CD",
    groups: "ACd",
    replicationFactor: 2,
    want: ["AC"],
  },
  { name: "two copies on one machine are parted", machines: "AB CD", groups: "AB", want: ["ABc", "AC-B", "AC"] },
  { name: "with a single machine, nothing moves", machines: "ABCD", groups: "AB ABC", want: ["AB ABC"] },
  { name: "nor with three copies on two machines", machines: "AB CD", groups: "ABC", want: ["ABC"] },
  { name: "a single machine still repairs", machines: "ABCD", groups: "Ab", lost: "B", want: ["Abc", "AC"] },
  { name: "a lost machine costs no copy", machines: "AB CD", groups: "Ac", lost: "CD", want: ["Acb", "AB"] },
  {
    name: "a lost copy is made again on another machine, though on a fuller server",
    machines: "AB CD",
    groups: "Ac D",
    lost: "C",
    want: ["Acd D", "AD D"],
  },
  {
    name: "a clean-out keeps the machines apart",
    machines: "AB CD",
    groups: "AC D",
    job: cleanOut("C"),
    want: ["ACd D", "AD-C D", "AD D"],
  },
  {
    name: "the last server of a machine can be cleaned out",
    machines: "ABD C",
    groups: "AC",
    job: cleanOut("C"),
    want: ["ACb", "AB-C", "AB"],
  },
  { name: "machines count within a zone", zones: "ABCD", machines: "ABC", groups: "AB", want: ["ABd", "AD-B", "AD"] },
  {
    name: "one name in two zones is two machines",
    zones: "ABC D",
    machines: "AD B C",
    groups: "AD",
    want: ["AD"],
  },
  {
    name: "different machines come before even zones",
    servers: "ABCDE",
    zones: "AB CDE",
    machines: "AB",
    groups: "ABCD",
    want: ["ABCDe", "ACDE-B", "ACDE"],
  },
];

test.each(cases)("$name", ({ job, want, ...setting }) => {
  const scene = new Scene(setting);
  if (job !== undefined) scene.start(job);
  expect(scene.play()).toEqual(want);
});

test("a group that crowded into one zone spreads again when the other returns", () => {
  const scene = new Scene({ zones: "AB CD", groups: "Ac", lost: "CD" });
  expect(scene.play().at(-1)).toBe("AB");
  scene.change("D", { failedAtMs: undefined });
  expect(scene.play().at(-1)).toBe("AD");
});

test("a move into the zone of another copy is refused, and one within a zone is made", () => {
  const scene = new Scene({ zones: "AB CD", groups: "AC" });
  expect(() => scene.start(move("C", "B"))).toThrow("already has a copy in B's zone, AB");
  scene.start(move("C", "D"));
  expect(scene.play().at(-1)).toBe("AD");
});

test("a move onto the machine of another copy is refused, unless there is only one machine", () => {
  expect(() => new Scene({ machines: "AB CD", groups: "AC" }).start(move("C", "B"))).toThrow("on B's machine, AB");
  const scene = new Scene({ machines: "ABCD", groups: "AC" });
  scene.start(move("C", "B"));
  expect(scene.play().at(-1)).toBe("AB");
});

test("copies that were placed before servers named their machines are parted once they do", () => {
  const scene = new Scene({ groups: "AB" });
  expect(scene.play()).toEqual(["AB"]);
  for (const id of "AB") scene.change(id, { machine: "first" });
  expect(scene.play().at(-1)).toBe("AC");
});

test.each([
  { given: "east", want: "east" },
  { given: "", want: undefined },
])("a server that comes back with the zone '$given' is in $want", ({ given, want }) => {
  const request = {
    role: "DBServer",
    server: "A",
    address: "A:1",
    version: "0",
    cluster: "",
    lastId: 0,
    groups: [],
    zone: given,
  };
  expect(register(new Scene({ zones: "AB" }).plan, request, "").server.zone).toBe(want);
});

function create(scene: Scene, numberOfShards: number, replicationFactor: number): void {
  scene.run({ kind: "createCollection", spec: collectionSpec("new", { numberOfShards, replicationFactor }) });
}

test.each([
  { servers: "ABCD", zones: "AB CD", shards: 8, factor: 2 },
  { servers: "ABCDEF", zones: "AB CD EF", shards: 6, factor: 3 },
  { servers: "ABCDEF", zones: "AD BE CF", shards: 12, factor: 2 },
  { servers: "ABCDEF", zones: "ABC DEF", shards: 9, factor: 2 },
  { servers: "ABC", machines: "ABC", shards: 6, factor: 2 },
  { servers: "ABCDEF", machines: "ABC DEF", shards: 6, factor: 2 },
  { servers: "ABCDEF", machines: "AB CD EF", shards: 12, factor: 3 },
])("$shards new shards are even over the zones $zones and machines $machines", ({ shards, factor, ...setting }) => {
  const scene = new Scene(setting);
  create(scene, shards, factor);
  const load = new Load(scene.plan.groups.values());
  const copies = [...setting.servers].map((id) => load.copies(id));
  expect(Math.max(...copies) - Math.min(...copies)).toBeLessThanOrEqual(1);
});

describe("in any zones and on any machines", () => {
  const SERVERS = [..."ABCDEFG"];
  const numbers = (most: number) => fc.array(fc.nat(most), { minLength: SERVERS.length, maxLength: SERVERS.length });
  const membersOf = (count: number, numberOf: (server: number) => number | undefined): string =>
    Array.from({ length: count }, (_, n) => SERVERS.filter((_, i) => numberOf(i) === n).join("")).join(" ");
  // Each of five machines is in one of three zones, or in none.
  const settings = fc.tuple(numbers(4), numbers(3)).map(([machineOfServer, zoneOfMachine]) => ({
    servers: SERVERS.join(""),
    machines: membersOf(5, (i) => machineOfServer[i]),
    zones: membersOf(3, (i) => zoneOfMachine[machineOfServer[i] as number]),
  }));

  function choices(size: number, among: readonly string[]): string[][] {
    if (size === 0) return [[]];
    return among.flatMap((first, i) => choices(size - 1, among.slice(i + 1)).map((rest) => [first, ...rest]));
  }

  function expectBestSpread({ plan }: Scene, among: readonly string[]): void {
    const domains = FailureDomains.of(plan);
    for (const { servers, replicationFactor } of plan.groups.values()) {
      expect(servers).toHaveLength(replicationFactor);
      const best = Math.min(...choices(replicationFactor, among).map((choice) => domains.crowding(choice)));
      expect(domains.crowding(servers)).toBe(best);
      const machines = (ids: readonly string[]) => new Set(ids.map((id) => plan.servers.get(id)?.machine)).size;
      expect(machines(servers)).toBe(Math.min(replicationFactor, machines(among)));
    }
  }

  test("new groups are as spread as any could be", () => {
    const shape = [fc.integer({ min: 1, max: 16 }), fc.integer({ min: 1, max: 5 })] as const;
    const property = fc.property(settings, ...shape, (setting, shards, factor) => {
      const scene = new Scene(setting);
      create(scene, shards, factor);
      expectBestSpread(scene, SERVERS);
    });
    fc.assert(property, { seed: 1 });
  });

  test("supervision gets there from any placement, through a clean-out, and then rests", () => {
    const group = fc.shuffledSubarray(SERVERS, { minLength: 1, maxLength: 5 }).map((servers) => servers.join(""));
    const property = fc.property(settings, fc.array(group, { minLength: 1 }), (setting, groups) => {
      const scene = new Scene({ ...setting, groups: groups.join(" ") });
      scene.start(cleanOut("A"));
      scene.play();
      expect(scene.jobs).toEqual(["Finished"]);
      expectBestSpread(scene, SERVERS.slice(1));
    });
    fc.assert(property, { seed: 1 });
  });
});
