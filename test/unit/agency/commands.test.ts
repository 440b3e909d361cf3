import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { abdicate, setInSync } from "../../../agency/commands/leadership.ts";
import { register } from "../../../agency/commands/servers.ts";
import { placedOn, put } from "../../../agency/edits.ts";
import { Load } from "../../../agency/supervision/load.ts";
import type { Command } from "../../../common/plan/commands.ts";
import type { GroupRecord, JobTask } from "../../../common/plan/records.ts";
import { collectionSpec, move, Scene, type Setting } from "./scene.ts";

const start = (...tasks: JobTask[]): Command => ({ kind: "startJobs", tasks });
const cleanOut = (server: string): Command => start({ type: "cleanOutServer", server });
const remove = (server: string, force = false): Command => ({ kind: "removeServer", server, force });
const create = (numberOfShards: number, replicationFactor: number, name = "new"): Command => ({
  kind: "createCollection",
  spec: collectionSpec(name, { numberOfShards, replicationFactor }),
});

describe("refused:", () => {
  const cases: (Setting & { name: string; first?: Command; command: Command; code: number; says: string })[] = [
    { name: "a move from a server without a copy", command: start(move("C", "D")), code: 404, says: "not on C" },
    { name: "a move to an unknown server", command: start(move("A", "Z")), code: 404, says: "unknown server" },
    { name: "a move of a follower onto another copy", command: start(move("B", "A")), code: 400, says: "already has" },
    { name: "a move to a failed server", failed: "C", command: start(move("A", "C")), code: 412, says: "takes no" },
    {
      name: "a move to a retiring one",
      first: cleanOut("C"),
      command: start(move("A", "C")),
      code: 412,
      says: "takes no",
    },
    {
      name: "a clean-out that leaves too few",
      servers: "AB",
      command: cleanOut("A"),
      code: 412,
      says: "'c0' has replicationFactor 2",
    },
    {
      name: "counting one under way",
      servers: "ABC",
      first: cleanOut("C"),
      command: cleanOut("A"),
      code: 412,
      says: "only 1",
    },
    {
      name: "a clean-out of the last server",
      servers: "A",
      groups: "",
      command: cleanOut("A"),
      code: 412,
      says: "no other",
    },
    {
      name: "a clean-out with nothing to copy from",
      groups: "Ab",
      failed: "A",
      command: cleanOut("A"),
      code: 412,
      says: "only in-sync copy",
    },
    { name: "removing a live server", command: remove("C", true), code: 412, says: "not FAILED" },
    { name: "removing one that holds copies", failed: "B", command: remove("B"), code: 412, says: "still holds" },
    { name: "cancelling an unknown job", command: { kind: "cancelJob", job: 1 }, code: 404, says: "not found" },
    {
      name: "more copies than servers that serve",
      failed: "C",
      cleaned: "D",
      command: create(1, 3),
      code: 400,
      says: "only 2",
    },
  ];

  test.each(cases)("$name", ({ first, command, code, says, ...setting }) => {
    const scene = new Scene({ groups: "AB", ...setting });
    if (first !== undefined) scene.run(first);
    expect(() => scene.run(command)).toThrow(expect.objectContaining({ code, message: expect.stringContaining(says) }));
  });
});

describe("writing off a failed server", () => {
  const cases = [
    { name: "takes it out of the in-sync set, in a new epoch", groups: "BA", want: "B" },
    { name: "prefers a copy that is in sync", groups: "AbC", want: "Cb" },
    { name: "even one that is down, since it may return", groups: "AbC", failed: "AC", want: "Cb" },
    { name: "else goes on from a lagging copy", groups: "Ab", want: "B" },
    { name: "from one that is up", groups: "Abc", failed: "AB", want: "Cb" },
    { name: "else starts the group empty", groups: "A", want: "B" },
  ];

  test.each(cases)("$name", ({ groups, failed = "A", want }) => {
    const scene = new Scene({ groups, failed });
    scene.run(remove("A", true));
    expect([scene.groups, scene.firstGroup.epoch, scene.plan.servers.has("A")]).toEqual([want, 2, false]);
  });
});

describe("a leader", () => {
  const target = { group: 100, epoch: 1 };

  test("cannot undo a change to the in-sync set with a delayed one", () => {
    const scene = new Scene({ groups: "AB" });
    scene.apply([put("groups", setInSync(scene.plan, { ...target, serial: 2, servers: ["A"], reshapes: 0 }))]);
    expect(setInSync(scene.plan, { ...target, serial: 1, servers: ["A", "B"], reshapes: 0 }).inSync).toEqual(["A"]);
  });

  test("cannot bring in a copy that has lost its place", () => {
    const { plan } = new Scene({ groups: "Ab" });
    expect(setInSync(plan, { ...target, serial: 1, servers: ["A", "B", "C"], reshapes: 0 }).inSync).toEqual(["A", "B"]);
  });

  test("cannot bring in a copy that has lost its place and regained it since it was checked", () => {
    const scene = new Scene({ groups: "Ab" });
    const group = scene.plan.groups.get(target.group) as GroupRecord;
    scene.apply([put("groups", placedOn(placedOn(group, ["A"]), ["A", "B"]))]);
    const request = { ...target, serial: 1, servers: ["A", "B"] };
    expect(setInSync(scene.plan, { ...request, reshapes: 0 }).inSync).toEqual(["A"]);
    expect(setInSync(scene.plan, { ...request, reshapes: 2 }).inSync).toEqual(["A", "B"]);
  });

  test("cannot drop the follower that has replaced it", () => {
    const scene = new Scene({ groups: "AB", failed: "A" });
    scene.supervise();
    expect(() => setInSync(scene.plan, { ...target, serial: 1, servers: ["A"], reshapes: 0 })).toThrow("has ended");
  });

  test("abdicates only to a copy that is in sync, and leaves the set", () => {
    const { plan } = new Scene({ groups: "ABc" });
    expect(() => abdicate(plan, { ...target, heir: "C" })).toThrow("only an in-sync copy");
    expect(abdicate(plan, { ...target, heir: "C", isLagging: true })).toMatchObject({
      leader: "C",
      inSync: ["C", "B"],
    });
    expect(abdicate(plan, { ...target, heir: "B" })).toMatchObject({ leader: "B", epoch: 2, inSync: ["B"] });
  });
});

describe("a DB server that registers", () => {
  const request = {
    role: "DBServer",
    server: "A",
    address: "A:2",
    version: "0",
    cluster: "cluster",
    lastId: 0,
    groups: [],
    zone: "",
  };

  test("keeps its name and its retirement, in a new incarnation", () => {
    const { plan } = new Scene({ cleaned: "A", failed: "A", stopping: "A" });
    const { server } = register(plan, request, "");
    expect(server).toEqual({
      ...server,
      shortName: "A",
      address: "A:2",
      cleaned: true,
      stopping: undefined,
      failedAtMs: undefined,
    });
    expect(server.incarnation).toBeGreaterThan(plan.cluster.lastId);
  });

  test.each([
    { changes: { cluster: "other" }, says: "belongs to another cluster" },
    { changes: { lastId: 99_999 }, says: "store is older" },
    { changes: { server: "Z" }, says: "was removed" },
  ])("is refused: $says", ({ changes, says }) => {
    expect(() => register(new Scene({}).plan, { ...request, ...changes }, "")).toThrow(says);
  });
});

describe("new groups", () => {
  const shapes = fc.integer({ min: 1, max: 9 }).chain((servers) =>
    fc.record({
      servers: fc.constant("ABCDEFGHI".slice(0, servers)),
      copies: fc.integer({ min: 1, max: Math.min(servers, 4) }),
      shards: fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1, maxLength: 6 }),
    }),
  );
  const spread = (counts: readonly number[]): number => Math.max(...counts) - Math.min(...counts);

  test("are even within their collection, and keep the leaders of the cluster even", () => {
    const property = fc.property(shapes, ({ servers, copies, shards }) => {
      const scene = new Scene({ servers });
      for (const [index, count] of shards.entries()) {
        scene.run(create(count, copies, `c${index}`));
        const groups = [...scene.plan.groups.values()];
        const [all, own] = [new Load(groups), new Load(groups.slice(-count))];
        expect(groups.filter((group) => new Set(group.servers).size !== copies)).toEqual([]);
        expect(spread([...servers].map((id) => all.leaders(id))), "all leaders").toBeLessThanOrEqual(1);
        expect(spread([...servers].map((id) => own.leaders(id))), "its leaders").toBeLessThanOrEqual(1);
        expect(spread([...servers].map((id) => own.copies(id))), "its copies").toBeLessThanOrEqual(1);
      }
    });
    fc.assert(property, { seed: 8529, numRuns: 500 });
  });

  test("spread one leader's followers, so that its failure burdens no single server", () => {
    const scene = new Scene({});
    scene.run(create(12, 2));
    expect(scene.groups.match(/A\w/g)?.sort()).toEqual(["AB", "AC", "AD"]);
  });

  test("avoid servers that take no shards", () => {
    const scene = new Scene({ servers: "ABCDE", failed: "A", stopping: "B", cleaned: "C" });
    scene.run(create(2, 2));
    expect(scene.groups).toBe("DE ED");
  });
});
