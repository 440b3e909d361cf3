import { expect, test } from "vitest";
import { put } from "../../../agency/edits.ts";
import { GLOBAL_APPLIER, isReplicated } from "../../../common/plan/appliers.ts";
import type { Command } from "../../../common/plan/commands.ts";
import type { ApplierSettings } from "../../../common/plan/records.ts";
import { DEFAULT_SETTINGS, describeSettings, readSettings } from "../../../coordinator/api/replication/settings.ts";
import { newUser } from "../../../coordinator/auth/accounts.ts";
import { Options } from "../../../coordinator/http/options.ts";
import { collectionSpec, Scene, serverRecord } from "./scene.ts";

const applier = GLOBAL_APPLIER;
const SETTINGS: ApplierSettings = { ...DEFAULT_SETTINGS, endpoint: "tcp://source:8529", autoStart: true };

function restartCoordinator(scene: Scene): void {
  const incarnation = (scene.plan.servers.get("X")?.incarnation ?? 0) + 1;
  scene.apply([put("servers", { ...serverRecord("X"), role: "Coordinator", incarnation })]);
  scene.supervise();
}

function following(settings: Partial<ApplierSettings> = {}): Scene {
  const scene = new Scene({});
  restartCoordinator(scene);
  scene.run({ kind: "configureApplier", applier, settings: { ...SETTINGS, ...settings } });
  scene.run({ kind: "startApplier", applier, task: { kind: "follow" } });
  return scene;
}

test("autoStart does not make a replica again of one that was promoted, until it is set up anew", () => {
  const scene = following();
  scene.run({ kind: "stopApplier", applier });
  restartCoordinator(scene);
  expect(scene.plan.appliers.get(applier)?.task).toBeUndefined();
  scene.run({ kind: "configureApplier", applier, settings: SETTINGS });
  restartCoordinator(scene);
  expect(scene.plan.appliers.get(applier)?.task).toEqual({ kind: "follow" });
});

test("users are the replica's own if they are left out, and root can always be given its first password", () => {
  const add = (name: string): Command => ({ kind: "putUser", user: newUser(name, "hash") });
  following({ restrictType: "exclude", restrictCollections: ["_users"] }).run(add("ann"));
  const scene = following();
  scene.run(add("root"));
  const id = scene.plan.users.get("root")?.id;
  const change: Command = { kind: "putUser", user: { ...newUser("root", "other"), id, version: 2 } };
  for (const command of [add("ann"), change]) expect(() => scene.run(command)).toThrow("is a replica");
});

test("a new database brings no new user onto a replica, though one who is there may own it", () => {
  const scene = following();
  scene.run({ kind: "stopApplier", applier });
  scene.run({ kind: "putUser", user: newUser("ann", "hash") });
  const system = scene.plan.databaseNamed("_system")?.id ?? 0;
  scene.run({ kind: "configureApplier", applier: system, settings: SETTINGS });
  scene.run({ kind: "startApplier", applier: system, task: { kind: "follow" } });
  const withBob: Command = { kind: "createDatabase", name: "shop", owners: ["ann", newUser("bob", "hash")] };
  expect(() => scene.run(withBob)).toThrow("the list of users is a replica");
  scene.run({ ...withBob, owners: ["ann"] });
  expect(scene.plan.users.get("ann")?.databases).toContainEqual(["shop", "rw"]);
});

test("what a copy loads aside counts as replicated, so that none of it expires", () => {
  const scene = new Scene({});
  scene.apply([put("servers", serverRecord("A"))]);
  scene.run({ kind: "createCollection", spec: collectionSpec("c", { replicationFactor: 1 }) });
  const scope = { refill: ["c"], refer: [], replace: [], append: [], replaceGraphs: [] };
  const restore = scene.run({ kind: "beginRestore", database: 1, scope });
  scene.run({ kind: "startApplier", applier: 1, task: { kind: "sync", settings: SETTINGS, thenFollow: false } });
  expect(scene.plan.collectionsIn(restore).map((standIn) => isReplicated(scene.plan, standIn))).toEqual([true]);
});

test("settings that were stored with the former default skip no gap until that is asked for", () => {
  const stored = { ...SETTINGS, requireFromPresent: false };
  const kept = readSettings(new Options({ verbose: true }), stored);
  expect([kept.skipsGaps, describeSettings(kept).requireFromPresent]).toEqual([undefined, true]);
  const asked = readSettings(new Options({ requireFromPresent: false }), stored);
  expect([asked.skipsGaps, describeSettings(asked).requireFromPresent]).toEqual([true, false]);
});
