import { describe, expect, test } from "vitest";
import { put } from "../../../agency/edits.ts";
import type { JobTask } from "../../../common/plan/records.ts";
import { move, NOW_MS, REPLACE_AFTER_MS, Scene, type Setting } from "./scene.ts";

const cleanOut = (server: string): JobTask => ({ type: "cleanOutServer", server });
const resign = (server: string): JobTask => ({ type: "resignLeadership", server });

interface Case extends Setting {
  readonly name: string;
  readonly tasks: readonly JobTask[];
  /** Each state on the way. */
  readonly want: readonly string[];
  /** By default, all have finished. */
  readonly jobs?: readonly string[];
}

const cases: Case[] = [
  { name: "a follower moves", groups: "AB", tasks: [move("B", "C")], want: ["ABc", "AC-B", "AC"] },
  { name: "a leader moves", groups: "AB", tasks: [move("A", "C")], want: ["ABc", "CB-A", "CB"] },
  { name: "an only copy moves", groups: "A", tasks: [move("A", "B")], want: ["Ab", "B-A", "B"] },
  { name: "a leader may stay as a follower", groups: "AB", tasks: [move("A", "C", true)], want: ["ABc", "CA-B", "CA"] },
  {
    name: "in place of a lagging one",
    groups: "AbC",
    failed: "B",
    tasks: [move("A", "D", true)],
    want: ["AbCd", "DAC"],
  },
  { name: "a swap copies nothing", groups: "ABC", tasks: [move("A", "C", true)], want: ["CAB"] },
  { name: "a swap waits for its follower", groups: "Ab", tasks: [move("A", "B", true)], want: ["Ab", "BA"] },
  {
    name: "the moves of a group run in order",
    groups: "AB",
    tasks: [move("B", "C"), move("A", "C", true), move("A", "D")],
    want: ["ABc", "AC-B", "CAd", "CD-A", "CD"],
  },
  {
    name: "one that is no longer possible when its turn comes fails",
    groups: "AB",
    tasks: [move("B", "C"), move("B", "D")],
    want: ["ABc", "AC-B", "AC"],
    jobs: ["Finished", "Failed: shard s1 is not on B"],
  },
  {
    name: "jobs wait for the end of maintenance",
    groups: "AB",
    resting: true,
    tasks: [move("B", "C")],
    want: ["AB"],
    jobs: ["ToDo: waiting for maintenance mode to end"],
  },
  {
    name: "a clean-out moves leaders and followers",
    servers: "ABC",
    groups: "AB BA",
    tasks: [cleanOut("A")],
    want: ["cA*B BAc", "CB-A BC-A", "CB BC"],
  },
  {
    name: "a failed server can be cleaned out",
    groups: "Ab",
    failed: "B",
    tasks: [cleanOut("B")],
    want: ["Abc", "AC"],
  },
  { name: "a server resigns, and keeps its copies", groups: "AB AC BA", tasks: [resign("A")], want: ["BA CA BA"] },
  {
    name: "two that share a group resign in turn",
    groups: "AB",
    tasks: [resign("A"), resign("B")],
    want: ["AB"],
  },
  {
    name: "it cannot resign where it has no follower",
    groups: "AB A",
    tasks: [resign("A")],
    want: ["BA A"],
    jobs: ["Finished: it still leads 1 shard groups that have no follower"],
  },
];

test.each(cases)("$name", ({ tasks, want, jobs = tasks.map(() => "Finished"), ...setting }) => {
  const scene = new Scene(setting);
  scene.start(...tasks);
  expect(scene.play()).toEqual(want);
  expect(scene.jobs).toEqual(jobs);
});

describe("a move that is not made takes those with it that were planned on top of it", () => {
  const ABORTED = "Failed: aborted on request";
  const DEPENDENT = expect.stringMatching(/^Failed: it was planned on top of job \d+, which has failed$/);
  const cases = [
    { name: "a swap to its target", tasks: [move("B", "D"), move("A", "D", true)], want: "ABC" },
    {
      name: "a swap to a copy that it has begun",
      tasks: [move("B", "D"), move("A", "D", true)],
      steps: 1,
      want: "ABC",
    },
    { name: "a move of the follower that it would leave", tasks: [move("A", "B", true), move("A", "D")], want: "ABC" },
    { name: "a move to the server that it would free", tasks: [move("B", "D"), move("A", "B")], want: "ABC" },
    { name: "a chain", tasks: [move("B", "D"), move("A", "D", true), move("A", "E")], want: "ABC" },
    { name: "not a move of other copies", tasks: [move("B", "D"), move("C", "E")], want: "ABE", rest: "Finished" },
    {
      name: "nor does that keep the copy which it has begun",
      groups: "ABC BC",
      tasks: [move("B", "D"), move("A", "C", true)],
      steps: 1,
      want: "CAB BC",
      rest: "Finished",
    },
    {
      name: "none once it has switched",
      tasks: [move("B", "D"), move("A", "D", true)],
      steps: 2,
      want: "DAC",
      rest: "Finished",
    },
  ];

  test.each(cases)("$name", ({ groups = "ABC", tasks, steps = 0, want, rest = DEPENDENT }) => {
    const scene = new Scene({ servers: "ABCDE", groups });
    const job = scene.start(...tasks);
    for (let step = 0; step < steps; step++) {
      scene.catchUp();
      scene.supervise();
    }
    scene.run({ kind: "cancelJob", job });
    expect([scene.play().at(-1), ...scene.jobs]).toEqual([want, ABORTED, ...tasks.slice(1).map(() => rest)]);
  });

  test("as when it fails by itself", () => {
    const scene = new Scene({ groups: "AB" });
    scene.start(move("B", "C"), move("A", "B"));
    scene.change("C", { failedAtMs: NOW_MS });
    expect([...scene.play(), ...scene.jobs]).toEqual(["AB", "Failed: C has failed or is being cleaned out", DEPENDENT]);
  });
});

describe("halfway through a move", () => {
  function copying(task: JobTask): { scene: Scene; job: number } {
    const scene = new Scene({ groups: "AB" });
    const job = scene.start(task);
    scene.supervise();
    expect([scene.groups, ...scene.jobs]).toEqual(["ABc", "Pending: waiting for C to catch up"]);
    return { scene, job };
  }

  test("cancelling takes the new copy away", () => {
    const { scene, job } = copying(move("A", "C"));
    scene.run({ kind: "cancelJob", job });
    expect([...scene.play(), ...scene.jobs]).toEqual(["AB", "Failed: aborted on request"]);
  });

  test("even if it has just caught up, on a server that holds less than the old copy's", () => {
    const scene = new Scene({ groups: "AB BA" });
    const job = scene.start(move("B", "C"));
    scene.supervise();
    scene.catchUp();
    scene.run({ kind: "cancelJob", job });
    expect(scene.play().at(-1)).toBe("AB BA");
  });

  test("so does the target's failure", () => {
    const { scene } = copying(move("A", "C"));
    scene.change("C", { failedAtMs: NOW_MS });
    expect([...scene.play(), ...scene.jobs]).toEqual(["AB", "Failed: C has failed or is being cleaned out"]);
  });

  test("the source's failure promotes the old follower, not the unfinished copy", () => {
    const { scene } = copying(move("A", "C"));
    scene.change("A", { failedAtMs: NOW_MS });
    expect([...scene.play(), ...scene.jobs]).toEqual(["BAc", "BC", "Finished"]);
  });

  test("the target's loss just after the switch ends the job, so that the copies are made again", () => {
    const scene = new Scene({ groups: "A" });
    scene.start(move("A", "B"));
    scene.supervise();
    scene.catchUp();
    scene.supervise();
    expect(scene.groups).toBe("B-A");
    // After a loss of power, a new leader gives way to a copy that has more of the log.
    scene.apply([put("groups", { ...scene.firstGroup, leader: "A" })]);
    scene.change("B", { failedAtMs: NOW_MS - REPLACE_AFTER_MS });
    expect([scene.play().at(-1), ...scene.jobs]).toEqual([
      expect.stringMatching(/^[ACD]$/),
      "Failed: B failed during the switch",
    ]);
  });

  test("dropping the collection ends the job", () => {
    const { scene } = copying(move("A", "C"));
    scene.run({ kind: "dropCollection", collection: 1000 });
    scene.supervise();
    expect(scene.jobs).toEqual(["Failed: the shard was dropped"]);
  });
});

describe("a clean-out", () => {
  test("counts its groups, spreads their leaders, and marks the server", () => {
    const scene = new Scene({ groups: "AB AC AD BA CA DA" });
    const id = scene.start(cleanOut("A"));
    scene.supervise();
    expect(scene.plan.jobs.get(id)?.progress).toEqual({ done: 0, total: 6 });
    scene.play();
    expect(scene.plan.jobs.get(id)).toMatchObject({ status: "Finished", progress: { done: 6, total: 6 } });
    expect([...scene.plan.groups.values()].map(({ leader }) => leader).sort()).toEqual([..."BBCCDD"]);
    expect(scene.plan.servers.get("A")?.cleaned).toBe(true);
  });

  test("says so if the servers that it counted on have gone", () => {
    const scene = new Scene({ servers: "ABC", groups: "AB" });
    scene.start(cleanOut("A"));
    scene.change("C", { failedAtMs: NOW_MS });
    scene.play();
    expect(scene.jobs).toEqual(["Pending: waiting for another DB server: too few can take its shards"]);
  });
});
