/** What the agency does with a restore that is forgotten, overtaken, outdated, or cut short in its switch. */
import { expect, test } from "vitest";
import { decide } from "../../../agency/commands/decide.ts";
import type { CollectionRecord, RestoreScope } from "../../../common/plan/records.ts";
import { RESTORE_LEASE_MS } from "../../../common/plan/restores.ts";
import { Options } from "../../../coordinator/http/options.ts";
import { parseIndexSpec } from "../../../indexes/registry.ts";
import { collectionSpec, NOW_MS, Scene } from "./scene.ts";

const NOTHING: RestoreScope = { replace: [], refill: [], append: [], refer: [], replaceGraphs: [] };
const COPIES = { numberOfShards: 2, replicationFactor: 1, writeConcern: 1, orphans: [] };

class Restoring extends Scene {
  constructor() {
    super({});
    this.make("old");
    this.graph("plain", 1, "links", "old");
    this.graph("smart", 1, "knows", "people", "region");
    for (const name of ["changed", "same", "gone", "own"]) this.analyzer(name, 1, ",");
  }

  analyzer(name: string, database: number, delimiter: string): void {
    const definition = { name, type: "delimiter", properties: { delimiter }, features: [] };
    this.run({ kind: "createAnalyzer", database, definition });
  }

  named(name: string, database = 1): CollectionRecord {
    return this.plan.collectionNamed(database, name) as CollectionRecord;
  }

  make(name: string, database = 1, like?: string): void {
    const distributeShardsLike = like === undefined ? undefined : this.named(like, database).id;
    this.run({ kind: "createCollection", spec: collectionSpec(name, { database, distributeShardsLike }) });
  }

  graph(name: string, database: number, edges: string, vertices: string, smartGraphAttribute?: string): void {
    const edgeDefinitions = [{ collection: edges, from: [vertices], to: [vertices] }];
    const spec = { ...COPIES, name, database, edgeDefinitions, smartGraphAttribute };
    this.run({ kind: "createGraph", spec, members: { satellites: [] } });
  }

  begin(scope: Partial<RestoreScope>): number {
    return this.run({ kind: "beginRestore", database: 1, scope: { ...NOTHING, ...scope } });
  }

  /** One that replaces a graph, refills a SmartGraph, and adds a collection that is distributed like one of those. */
  beginAll(): number {
    const collections = { replace: ["old", "links"], refill: ["people", "knows"] };
    const id = this.begin({ ...collections, replaceGraphs: ["plain"], dropAnalyzers: ["gone", "changed"] });
    this.analyzer("changed", id, ";");
    this.analyzer("same", id, ",");
    this.graph("plain", id, "links", "old");
    this.make("notes", id, "people");
    return id;
  }

  get schema(): unknown {
    const { collections, graphs, analyzers, restores } = this.plan;
    const records = [...collections.values(), ...graphs.values(), ...analyzers.values(), ...restores.values()];
    return records.toSorted((a, b) => a.id - b.id).map((record) => ({ ...record, version: 0 }));
  }
}

test("what is in service does not change before the switch, and a restore that is not renewed leaves nothing", () => {
  const scene = new Restoring();
  const [before, inService] = [scene.schema, scene.plan.collectionsIn(1)];
  const restore = scene.beginAll();
  expect([scene.plan.collectionsIn(1), scene.plan.databases.size]).toEqual([inService, 1]);
  scene.apply(decide(scene.plan, { kind: "renewRestore", restore }, NOW_MS + 1000).edits);
  scene.supervise({ nowMs: NOW_MS + RESTORE_LEASE_MS + 1 });
  expect(scene.plan.restores.size).toBe(1);
  scene.supervise({ nowMs: NOW_MS + RESTORE_LEASE_MS + 1001 });
  expect(scene.schema).toEqual(before);
  expect(() => scene.run({ kind: "finishRestore", restore, alsoRefill: [] })).toThrow("restore not found");
});

test("a restore gives way to a later one of the same collection, and to no other", () => {
  const scene = new Restoring();
  const [, other] = [scene.begin({ replace: ["a", "b"] }), scene.begin({ replace: ["c"], refer: ["old"] })];
  const later = scene.begin({ replace: ["b"], refer: ["old"] });
  expect([...scene.plan.restores.keys()]).toEqual([other, later]);
});

test("a refilled collection keeps its id and its followers, and gets new shards and a new mirror", () => {
  const scene = new Restoring();
  const before = scene.named("knows");
  const restore = scene.beginAll();
  const { shards, mirror = 0 } = scene.named("knows", restore);
  scene.run({ kind: "finishRestore", restore, alsoRefill: [] });
  const distributeShardsLike = scene.named("people").id;
  expect(scene.named("knows")).toMatchObject({ id: before.id, distributeShardsLike, shards, mirror });
  expect(scene.plan.collections.get(mirror)).toMatchObject({ database: 1, mirrorOf: before.id });
  expect(scene.plan.collections.has(before.mirror ?? 0)).toBe(false);
  expect(scene.named("notes").distributeShardsLike).toBe(distributeShardsLike);
});

test("the switch replaces the analyzers that differ, and keeps those that it is not told of", () => {
  const scene = new Restoring();
  scene.run({ kind: "finishRestore", restore: scene.beginAll(), alsoRefill: [] });
  const analyzers = scene.plan.analyzersIn(1).map(({ name, properties }) => name + properties.delimiter);
  expect(analyzers.sort()).toEqual(["changed;", "own,", "same,"]);
});

test("a switch that is cut short after any of its edits is completed", () => {
  const cutAfter = (count: number) => {
    const scene = new Restoring();
    const { edits } = decide(scene.plan, { kind: "finishRestore", restore: scene.beginAll(), alsoRefill: [] }, NOW_MS);
    scene.apply(edits.slice(0, count));
    scene.supervise();
    return { schema: scene.schema, length: edits.length };
  };
  const whole = cutAfter(Number.POSITIVE_INFINITY);
  for (let count = 1; count < whole.length; count++) expect(cutAfter(count), `after ${count}`).toEqual(whole);
});

const changes: { name: string; change(scene: Restoring): void }[] = [
  { name: "a namesake was made", change: (scene) => scene.make("notes") },
  { name: "a replaced collection got a follower", change: (scene) => scene.make("new", 1, "old") },
  { name: "a replaced collection joined a graph", change: (scene) => scene.graph("new", 1, "more", "old") },
  {
    name: "a refilled collection was changed",
    change: (scene) =>
      scene.run({ kind: "updateCollection", collection: scene.named("people").id, settings: { waitForSync: true } }),
  },
];
test.each(changes)("the switch is refused if $name meanwhile", ({ change }) => {
  const scene = new Restoring();
  const restore = scene.beginAll();
  change(scene);
  expect(() => scene.run({ kind: "finishRestore", restore, alsoRefill: [] })).toThrow("while the restore ran");
});

const disagreements = [
  { name: "a restore is refused", scope: {}, restores: 1 },
  { name: "an applier's copy, which redefines the view afterwards, goes on", scope: { drop: [] }, restores: 0 },
];
test.each(disagreements)("if an index no longer agrees with the rest of its view, $name", ({ scope, restores }) => {
  const scene = new Restoring();
  const addIndex = (name: string, database: number, analyzer: string) => {
    const collection = scene.named(name, database).id;
    const spec = parseIndexSpec(new Options({ type: "inverted", name: "inv", fields: [{ name: "title", analyzer }] }));
    const index = scene.run({ kind: "createIndex", collection, spec });
    scene.run({ kind: "finishIndex", collection, index });
    return { kind: "add", collection, index } as const;
  };
  for (const name of ["books", "papers"]) scene.make(name);
  const members = ["books", "papers"].map((name) => addIndex(name, 1, "text_en"));
  scene.run({ kind: "createView", spec: { database: 1, name: "v", type: "search-alias", settings: {} }, members });
  const restore = scene.begin({ replace: ["books"], ...scope });
  scene.make("books", restore);
  addIndex("books", restore, "identity");
  const finish = () => scene.run({ kind: "finishRestore", restore, alsoRefill: [] });
  if (restores === 0) finish();
  else expect(finish).toThrow("the analyzer of 'title'");
  expect(scene.plan.restores.size).toBe(restores);
});
