import { expect, test } from "vitest";
import { stamp } from "../../../agency/commands/history.ts";
import { schemaSince } from "../../../common/plan/history.ts";
import { collectionSpec, NOW_MS, REPLACE_AFTER_MS, Scene, type Setting } from "./scene.ts";

const DAY_MS = 86_400_000;
const NOBODY = new Set<string>();

/** The feed is open, and the one collection has been dropped, at tick 50. */
function afterDrop(setting: Setting): Scene {
  const scene = new Scene(setting);
  scene.run({ kind: "openFeed", since: 10 });
  scene.run({ kind: "dropCollection", collection: 1000 });
  scene.apply(stamp(scene.plan, { through: 1, tick: 50 }));
  return scene;
}

test("nothing is kept until the feed is read", () => {
  const scene = new Scene({ groups: "AB" });
  scene.run({ kind: "dropCollection", collection: 1000 });
  expect([scene.plan.history.records, scene.plan.isInUse(scene.firstGroup.id)]).toEqual([[], false]);
});

test("a stamp reaches only what its sender had seen, and a late one changes nothing", () => {
  const scene = afterDrop({ groups: "AB" });
  const [first, second] = ["a", "b"].map((name) => scene.run({ kind: "createCollection", spec: collectionSpec(name) }));
  scene.apply(stamp(scene.plan, { through: 2, tick: 40 }));
  expect(stamp(scene.plan, { through: 2, tick: 90 })).toEqual([]);
  expect([...scene.plan.history.unannounced]).toEqual([second]);
  const [state, steps] = schemaSince(scene.plan, 1, 49);
  expect([...state.collections.keys()]).toEqual([1000]);
  expect(steps.map(({ tick, after }) => [tick, after?.id])).toEqual([
    [50, undefined],
    [51, first],
    [Infinity, second],
  ]);
});

test.each([
  { name: "is kept for its readers", facts: { nowMs: NOW_MS + DAY_MS }, kept: true },
  { name: "goes after a day", facts: { nowMs: NOW_MS + DAY_MS + 1 }, kept: false },
  { name: "goes with its last copy", setting: { lost: "AB" }, kept: false },
  { name: "waits for a server in maintenance", setting: { lost: "AB", inMaintenance: "B" }, kept: true },
  { name: "waits while the cluster is in maintenance", setting: { lost: "AB", resting: true }, kept: true },
  { name: "waits until a new leader has listened", setting: { lost: "AB" }, facts: { silent: NOBODY }, kept: true },
])("the log of a dropped collection $name", ({ setting, facts, kept }) => {
  const scene = afterDrop({ groups: "AB", ...setting });
  const { id } = scene.firstGroup;
  scene.supervise(facts);
  expect([scene.plan.isInUse(id), scene.plan.databases.get(1)?.forgottenThrough]).toEqual([
    kept,
    kept ? undefined : 50,
  ]);
});

test("neither it nor the feed's own group holds up a clean-out", () => {
  const scene = afterDrop({ servers: "ABC", groups: "ABC" });
  scene.start({ type: "cleanOutServer", server: "C" });
  scene.play();
  expect(scene.jobs).toEqual(["Finished"]);
});

test("it lets a lost server go when no other can take its copy, and regains the copy when one can", () => {
  const scene = afterDrop({ servers: "AB", groups: "Ab" });
  const copies = () => [scene.firstGroup.servers.join(""), scene.firstGroup.inSync.join("")];
  scene.change("B", { failedAtMs: NOW_MS - REPLACE_AFTER_MS });
  scene.play();
  expect(copies()).toEqual(["A", "A"]);
  scene.change("B", { failedAtMs: undefined });
  scene.play();
  expect(copies()).toEqual(["AB", "AB"]);
});
