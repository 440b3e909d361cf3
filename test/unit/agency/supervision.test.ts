import { describe, expect, test } from "vitest";
import { NOW_MS, Scene, type Setting } from "./scene.ts";

interface Case extends Setting {
  readonly name: string;
}

describe("who leads", () => {
  const cases: (Case & { readonly want: string; readonly epoch: number })[] = [
    { name: "a live leader stays", groups: "ABC", failed: "B", want: "ABC", epoch: 1 },
    { name: "a follower takes over, for good", groups: "AB", failed: "A", want: "BA", epoch: 2 },
    { name: "a failed follower is passed over", groups: "ABC", failed: "AB", want: "CAB", epoch: 2 },
    { name: "so is a lagging one", groups: "AbC", failed: "A", want: "CAb", epoch: 2 },
    { name: "with none in sync, the group waits", groups: "Ab", lost: "A", want: "Ab", epoch: 1 },
    { name: "a stopping follower is no heir", groups: "AB", failed: "A", stopping: "B", want: "AB", epoch: 1 },
    { name: "the heir that leads least is chosen", groups: "ABC B", failed: "A", want: "CAB B", epoch: 2 },
    { name: "heirs are spread", groups: "ABC ABC", failed: "A", want: "BAC CAB", epoch: 2 },
    { name: "one in maintenance comes last", groups: "ABC", failed: "A", inMaintenance: "B", want: "CAB", epoch: 2 },
    { name: "but is better than none", groups: "AB", failed: "A", inMaintenance: "B", want: "BA", epoch: 2 },
    { name: "a stopping leader gets a stand-in", groups: "AB", stopping: "A", want: "AB*", epoch: 2 },
    { name: "which stays until it has caught up", groups: "aB*", restarted: "A", want: "aB*", epoch: 1 },
    { name: "and then gives way", groups: "AB*", restarted: "A", want: "AB", epoch: 2 },
    { name: "a restarted leader gets a new epoch", groups: "AB", restarted: "A", want: "AB", epoch: 2 },
    { name: "maintenance excuses a server", groups: "AB", lost: "A", inMaintenance: "A", want: "AB", epoch: 1 },
    { name: "or all of them", groups: "AB", lost: "A", resting: true, want: "AB", epoch: 1 },
    { name: "a restart is followed even then", groups: "AB", restarted: "A", resting: true, want: "AB", epoch: 2 },
  ];

  test.each(cases)("$name", ({ want, epoch, ...setting }) => {
    const scene = new Scene(setting);
    const { inSync } = scene.firstGroup;
    scene.supervise();
    const leaderIncarnation = scene.plan.servers.get(scene.firstGroup.leader)?.incarnation;
    expect(scene.groups).toBe(want);
    expect(scene.firstGroup).toMatchObject({ epoch, inSync, leaderIncarnation });
  });

  test("a follower that has only just been heard from is not promoted yet", () => {
    const scene = new Scene({ groups: "AB", failed: "A" });
    scene.supervise({ steady: new Set() });
    expect(scene.groups).toBe("AB");
  });

  test("silence fails a server, a heartbeat clears it, and no news changes nothing", () => {
    const scene = new Scene({ failed: "CD" });
    scene.supervise({ silent: new Set("A"), heard: new Set("C") });
    expect([...scene.plan.servers.values()].map(({ failedAtMs }) => failedAtMs)).toEqual([
      NOW_MS,
      undefined,
      undefined,
      NOW_MS,
    ]);
  });
});

describe("copies", () => {
  const cases: (Case & { readonly want: readonly string[] })[] = [
    { name: "a server that has just failed is waited for", groups: "Ab", failed: "B", want: ["Ab"] },
    { name: "a lost copy goes only once another is in sync", groups: "Ab", lost: "B", want: ["Abc", "AC"] },
    { name: "a lost leader is replaced too", groups: "AB", lost: "A", want: ["BAc", "BC"] },
    { name: "the new copy goes to the emptiest server", groups: "Ab C", lost: "B", want: ["Abd C", "AD C"] },
    { name: "not to one that is cleaned out", groups: "Ab", lost: "B", cleaned: "C", want: ["Abd", "AD"] },
    { name: "nor to one that is stopping", groups: "Ab", lost: "B", stopping: "C", want: ["Abd", "AD"] },
    { name: "nor to one in maintenance", groups: "Ab", lost: "B", inMaintenance: "C", want: ["Abd", "AD"] },
    { name: "with nowhere to go, the old place is kept", servers: "AB", groups: "Ab", lost: "B", want: ["Ab"] },
    { name: "a higher factor adds copies", groups: "A", replicationFactor: 3, want: ["Abc", "ABC"] },
    { name: "as far as there are servers", servers: "AB", groups: "A", replicationFactor: 3, want: ["Ab", "AB"] },
    { name: "a lower factor keeps the leader", groups: "ABC", replicationFactor: 1, want: ["A-BC", "A"] },
    { name: "and drops a lagging copy first", groups: "AbC", replicationFactor: 2, want: ["AC"] },
    { name: "in maintenance nothing is replaced", groups: "Ab", lost: "B", resting: true, want: ["Ab"] },
  ];

  test.each(cases)("$name", ({ want, ...setting }) => {
    expect(new Scene(setting).play()).toEqual(want);
  });

  test("a newcomer at a failed server's address replaces it at once", () => {
    const scene = new Scene({ servers: "ABC", groups: "Ab", failed: "B" });
    scene.change("C", { address: "B:1" });
    expect(scene.play()).toEqual(["Abc", "AC"]);
  });

  test("a server catches up on eight groups at a time", () => {
    const scene = new Scene({ servers: "AB", groups: "A ".repeat(20), replicationFactor: 2 });
    expect(scene.play().map((state) => state.match(/b/g)?.length ?? 0)).toEqual([8, 8, 4, 0]);
  });
});
