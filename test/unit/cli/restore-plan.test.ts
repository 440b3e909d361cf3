import { expect, test } from "vitest";
import type { GraphDefinition, IndexDefinition, Parameters } from "../../../cli/data/dump-format.ts";
import { type PlanOptions, planRestore } from "../../../cli/data/restore/plan.ts";

interface Case {
  readonly name: string;
  readonly dumped: (Parameters & { indexes?: IndexDefinition[] })[];
  readonly dumpedGraphs?: GraphDefinition[];
  readonly existing?: Parameters[];
  readonly existingGraphs?: GraphDefinition[];
  readonly options?: Partial<PlanOptions>;
  /** What is done, in order; or a part of the refusal. */
  readonly want: string[] | string;
}

const a = { name: "a", type: 2, numberOfShards: 2, replicationFactor: 2 };
const likeB = { ...a, distributeShardsLike: "b" };
const b = { ...a, name: "b" };
const graph = { _key: "g", orphanCollections: ["a"] };
const uniqueEmail = { ...a, numberOfShards: 1, indexes: [{ type: "persistent", fields: ["email"], unique: true }] };

const cases: Case[] = [
  {
    name: "a single server's one copy is left to the cluster's default, and a cluster's one copy stays",
    dumped: [
      { ...a, replicationFactor: 1, shards: {} },
      { ...b, replicationFactor: 1, shards: { s1: ["PRMR-1"] } },
    ],
    want: ["create a 2xundefined", "create b 2x1"],
  },
  {
    name: "defaults count only where the dump says nothing",
    dumped: [{ name: "a", type: 2 }, b],
    options: { defaultShards: 5, defaultCopies: 1 },
    want: ["create a 5x1", "create b 2x2"],
  },
  {
    name: "a default write concern follows the copies, and a chosen one stays",
    dumped: [a, { ...b, replicationFactor: 3, writeConcern: 1 }],
    options: { copies: [{ value: 3 }] },
    want: ["create a 2x3 needing 2", "create b 2x3"],
  },
  {
    name: "a satellite needs no more copies than there are DB servers",
    dumped: [{ ...a, replicationFactor: "satellite", writeConcern: 5 }],
    want: ["create a 1xsatellite needing 3"],
  },
  {
    name: "a prototype is made first",
    dumped: [likeB, b],
    existing: [b, likeB],
    options: { shards: [{ value: 5 }] },
    want: ["drop b", "drop a", "create b 5x2", "create a 5x2 like b"],
  },
  {
    name: "a number for one collection beats that for all",
    dumped: [a, b],
    options: { shards: [{ collection: "b", value: 7 }, { value: 4 }], copies: [{ collection: "a", value: 3 }] },
    want: ["create a 4x3 needing 2", "create b 7x2"],
  },
  { name: "a prototype of what stays is emptied", dumped: [b], existing: [b, likeB], want: ["refill b"] },
  {
    name: "a graph of the dump is replaced",
    dumped: [a],
    dumpedGraphs: [graph],
    existing: [a],
    existingGraphs: [graph],
    want: ["drop graph g", "drop a", "create a 2x2", "create graph g"],
  },
  {
    name: "a SmartGraph stays",
    dumped: [a],
    dumpedGraphs: [graph],
    existing: [a],
    existingGraphs: [{ ...graph, isSmart: true }],
    want: ["refill a"],
  },
  {
    name: "without --overwrite nothing is dropped",
    dumped: [a, b],
    existing: [a],
    options: { overwrites: false },
    want: ["append a", "create b 2x2"],
  },
  {
    name: "a satellite is not resharded",
    dumped: [{ ...a, replicationFactor: 0 }],
    options: { shards: [{ value: 4 }] },
    want: ["create a 1xsatellite"],
  },
  {
    name: "ArangoDB's OneShard prototype is not needed",
    dumped: [{ ...a, distributeShardsLike: "_graphs" }],
    want: ["create a 2x2"],
  },
  {
    name: "a prototype that stays is referred to",
    dumped: [likeB],
    existing: [b],
    want: ["refer to b", "create a 2x2 like b"],
  },
  {
    name: "a graph that contradicts one that stays is left out",
    dumped: [a],
    dumpedGraphs: [{ _key: "g", edgeDefinitions: [{ collection: "e", from: ["a"], to: ["a"] }] }],
    existingGraphs: [{ _key: "h", edgeDefinitions: [{ collection: "e", from: ["b"], to: ["b"] }] }],
    want: [expect.stringContaining("not restored: the graph 'g'"), "create a 2x2"],
  },
  { name: "a missing prototype", dumped: [likeB], want: "is distributed like 'b'" },
  {
    name: "a missing prototype, ignored",
    dumped: [likeB],
    options: { ignoresPrototypes: true },
    want: ["create a 2x2"],
  },
  { name: "a missing collection", dumped: [a], options: { createsCollections: false }, want: "no collection 'a'" },
  { name: "too many copies", dumped: [{ ...a, replicationFactor: 4 }], want: "the cluster has 3 DB servers" },
  {
    name: "edges into documents",
    dumped: [{ ...a, type: 3 }],
    existing: [a],
    options: { overwrites: false },
    want: "edges in the dump",
  },
  { name: "an illegal name", dumped: [{ ...a, name: "a/b" }], want: "no legal name" },
  {
    name: "more shards for a collection with a unique index",
    dumped: [uniqueEmail],
    options: { shards: [{ value: 3 }] },
    want: ["create a 3x2"],
  },
];

function outline({ dumped, dumpedGraphs = [], existing = [], existingGraphs = [], options }: Case): string[] {
  const collections = dumped.map(({ indexes, ...parameters }) => ({
    parameters,
    indexes,
    files: [],
    documents: 0,
    hasEnvelopes: false,
    mayRepeatKeys: false,
    lacksData: false,
  }));
  const plan = planRestore(
    { collections, graphs: dumpedGraphs },
    {
      collections: new Map(existing.map((each) => [each.name, each])),
      graphs: existingGraphs,
      isOneShard: false,
      dbServers: 3,
    },
    {
      createsCollections: true,
      overwrites: true,
      shards: [],
      copies: [],
      writeConcerns: [],
      ignoresPrototypes: false,
      forces: false,
      ...options,
    },
  );
  return [
    ...plan.scope.replaceGraphs.map((name) => `drop graph ${name}`),
    ...plan.scope.replace.filter((name) => existing.some((each) => each.name === name)).map((name) => `drop ${name}`),
    ...plan.scope.refer.map((name) => `refer to ${name}`),
    ...plan.problems,
    ...plan.steps.map((step) => {
      if (step.kind !== "create") return `${step.kind} ${step.dumped.parameters.name}`;
      const { name, numberOfShards = 1, replicationFactor, distributeShardsLike: prototype } = step.parameters;
      const concern = step.parameters.writeConcern === 1 ? "" : ` needing ${step.parameters.writeConcern}`;
      return `create ${name} ${numberOfShards}x${replicationFactor}${concern}${prototype ? ` like ${prototype}` : ""}`;
    }),
    ...plan.graphs.map(({ _key }) => `create graph ${_key}`),
  ];
}

test.each(cases)("$name", (each) => {
  if (typeof each.want === "string") expect(() => outline(each)).toThrow(each.want);
  else expect(outline(each)).toEqual(each.want);
});
