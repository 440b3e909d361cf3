import { expect, test } from "vitest";
import { put } from "../../../agency/edits.ts";
import type { JobTask } from "../../../common/plan/records.ts";
import { Scene, type Setting } from "./scene.ts";

interface Case extends Setting {
  readonly name: string;
  readonly tasks?: readonly JobTask[];
  /** Each state on the way. */
  readonly want: readonly string[];
}

/** The first group is the satellite. */
function sceneOf(setting: Setting): Scene {
  const scene = new Scene({ servers: "ABC", ...setting });
  scene.apply([put("groups", { ...scene.firstGroup, isSatellite: true })]);
  return scene;
}

const cases: Case[] = [
  { name: "a satellite spreads to a server that joins", groups: "AB", want: ["ABc", "ABC"] },
  { name: "it stays on one that has only failed", groups: "ABc", failed: "C", want: ["ABc"] },
  { name: "it leaves one that is lost", groups: "ABc", lost: "C", want: ["AB"] },
  {
    name: "it leaves one that is cleaned out, once the others have caught up",
    groups: "AB",
    tasks: [{ type: "cleanOutServer", server: "A" }],
    want: ["ABc", "BC-A", "BC"],
  },
  { name: "a leadership waits for the satellites", groups: "ABc CA*", want: ["ABc CA*", "ABC CA"] },
  { name: "a failover does not", groups: "ABc BC", failed: "B", want: ["ABc CB", "AbC Cb"] },
  { name: "though it prefers an heir that has them", groups: "ABc BCA", failed: "B", want: ["ABc ABC", "AbC AbC"] },
];

test.each(cases)("$name", ({ tasks = [], want, ...setting }) => {
  const scene = sceneOf(setting);
  scene.start(...tasks);
  expect(scene.play()).toEqual(want);
  expect(scene.jobs).toEqual(tasks.map(() => "Finished"));
});

test("a satellite does not keep a failed server from being removed", () => {
  const scene = sceneOf({ groups: "ABc", failed: "C" });
  scene.run({ kind: "removeServer", server: "C", force: false });
  expect(scene.play()).toEqual(["AB"]);
  expect(scene.firstGroup.replicationFactor).toBe(2);
});
