/** The shell's graph modules against a cluster. The functions are compared with searches of the graph in memory. */
import { beforeAll, describe, expect, test } from "vitest";
import type { ArangoCollection } from "../../shell/collections/collection.ts";
import type { Direction } from "../../shell/graphs/algorithms/network.ts";
import type { GraphWithEarlyNames } from "../../shell/graphs/early-names.ts";
import type { ExampleModule } from "../../shell/graphs/examples/module.ts";
import type { GraphModule } from "../../shell/graphs/management.ts";
import { inspect } from "../../shell/printing/inspect.ts";
import { Random } from "../sim/world/random.ts";
import { useCluster } from "../support/fixtures.ts";
import { allShortest, naiveBetweenness, naiveReach, type Shortest } from "../support/naive-measures.ts";
import {
  allRoutes,
  createGraph,
  type Edge,
  idOf,
  insertGraph,
  randomGraph,
  type Vertex,
} from "../support/random-graphs.ts";
import { environmentFor } from "../support/shell-environment.ts";

type Graph<Names extends string = never> = GraphWithEarlyNames & Record<Names, ArangoCollection>;

const cluster = useCluster();

function shellIn(database = "_system") {
  const { db, require } = environmentFor(cluster.urls[0] as string, database);
  const [general, smart, enterprise, satellite] = ["general", "smart", "enterprise", "satellite"].map((kind) =>
    require(`@arangodb/${kind}-graph`),
  );
  const modules = { general, smart, enterprise, satellite } as Record<
    "general" | "smart" | "enterprise" | "satellite",
    GraphModule
  >;
  const examples = require("@arangodb/graph-examples/example-graph") as ExampleModule;
  return { db, examples, ...modules };
}

function expectSame(got: readonly unknown[], wanted: readonly unknown[]): void {
  expect(got.map((each) => JSON.stringify(each)).sort()).toEqual(wanted.map((each) => JSON.stringify(each)).sort());
}

function numberOf(action: () => unknown): unknown {
  try {
    action();
  } catch (error) {
    return (error as { errorNum?: number }).errorNum ?? error;
  }
  return "no error";
}

describe.each([
  { layout: "general", direction: "inbound", seed: 1 },
  { layout: "smart, with a satellite", direction: "outbound", seed: 2 },
  { layout: "satellite", direction: "any", seed: 3 },
] as const)("a random graph: $layout, $direction, seed $seed", ({ layout, direction, seed }) => {
  const model = randomGraph(new Random(seed), false);
  const { vertices, edges } = model;
  const ids = vertices.map(idOf);
  const nameOf = (document: unknown): string => (document as Vertex).name;
  let graph: Graph;

  beforeAll(async () => {
    await insertGraph(await createGraph(cluster, `random${seed}`, layout), model);
    graph = shellIn(`random${seed}`).general._graph("g") as Graph;
  });

  function shortest(weightOf: (edge: Edge) => number): Shortest[] {
    const at = (vertex: Vertex): number => vertices.indexOf(vertex);
    const links = edges.map((edge) => ({ from: at(edge.from), to: at(edge.to), weight: weightOf(edge) }));
    return allShortest(vertices.length, links, direction);
  }

  const closedUnless = (passes: (edge: Edge) => boolean) => (edge: Edge) =>
    passes(edge) ? 1 : Number.POSITIVE_INFINITY;
  const weighings = [
    { options: {}, weightOf: () => 1 },
    { options: { weight: "weight" }, weightOf: ({ weight }: Edge) => weight ?? Number.POSITIVE_INFINITY },
    { options: { weight: "weight", defaultWeight: 2 }, weightOf: ({ weight }: Edge) => weight ?? 2 },
    { options: { weight_function: ({ kind }: Edge) => kind + 1 }, weightOf: ({ kind }: Edge) => kind + 1 },
    { options: { edgeCollectionRestriction: "knows" }, weightOf: closedUnless((edge) => edge.collection === "knows") },
    { options: { edgeExamples: [{ kind: 0 }, { kind: 1 }] }, weightOf: closedUnless(({ kind }) => kind < 2) },
    { options: { only: ({ kind }: Edge) => kind > 0 }, weightOf: closedUnless(({ kind }) => kind > 0) },
  ];

  test("has the right measures and shortest paths", () => {
    for (const { options: weighing, weightOf } of weighings) {
      const options = { ...weighing, direction };
      const pairs = shortest(weightOf);
      const scores = (of: (vertex: number) => number) =>
        Object.fromEntries(ids.map((id, v) => [id, expect.closeTo(of(v), 9)]));
      const reaches = ids.map((_, v) => naiveReach(pairs, v));
      const [total, farthest] = [(v: number) => reaches[v]?.total ?? 0, (v: number) => reaches[v]?.farthest ?? 0];
      const between = ids.map((_, v) => naiveBetweenness(pairs, v));
      const leastTotal = Math.min(...ids.map((_, v) => total(v)).filter(Boolean));
      expect(graph._absoluteEccentricity({}, options)).toEqual(scores(farthest));
      expect(graph._absoluteBetweenness(null, options)).toEqual(scores((v) => between[v] as number));
      expect(graph._closeness({}, options)).toEqual(scores((v) => total(v) && leastTotal / total(v)));
      const spans = reaches.filter(({ count }) => count > 0).map((reach) => reach.farthest);
      expect([graph._radius(options), graph._diameter(options)]).toEqual([Math.min(...spans), Math.max(...spans)]);

      // The server searches for few pairs, and the shell for many.
      for (const chosen of [ids.slice(0, 3), ids]) {
        const wanted = pairs.filter(({ from, to }) => Math.max(from, to) < chosen.length);
        const ends = wanted.map(({ from, to, distance }) => ({ startVertex: ids[from], vertex: ids[to], distance }));
        expectSame(graph._distanceTo(chosen, chosen, options), ends);
        const paths = graph._shortestPath(chosen, chosen, options).map((path) => {
          const taken = path.edges.map((edge) => edges.find(({ name }) => name === edge.name) as Edge);
          const steps = taken.map((_, n) => path.vertices.slice(n, n + 2).sort());
          expect(taken.map(({ from, to }) => [idOf(from), idOf(to)].sort())).toEqual(steps);
          expect(taken.reduce((sum, edge) => sum + weightOf(edge), 0)).toBe(path.distance);
          return { startVertex: path.vertices[0], vertex: path.vertices.at(-1), distance: path.distance };
        });
        expectSame(paths, ends);
      }
    }
  });

  test("has the right neighbors", () => {
    const isPerson = (vertex: Vertex): boolean => vertex.collection === "people";
    const cases = [
      { options: {}, depths: [1] },
      { options: { minDepth: 2, maxDepth: 3 }, depths: [2, 3] },
      {
        options: { maxDepth: 3, edgeExamples: [{ kind: 0 }, { kind: 2 }] },
        depths: [1, 2, 3],
        passes: ({ kind }: Edge) => kind % 2 === 0,
      },
      {
        options: { maxDepth: 2, vertexCollectionRestriction: "people" },
        depths: [1, 2],
        passes: ({ from, to }: Edge) => isPerson(from) && isPerson(to),
      },
      { options: { maxDepth: 2, neighborExamples: { colour: 1 } }, depths: [1, 2], colours: [1] },
    ];
    for (const { options: given, depths, passes = () => true, colours = [0, 1, 2, 3] } of cases) {
      const options = { ...given, direction };
      const pairs = shortest(closedUnless(passes));
      const near = (id: string): string[] =>
        pairs
          .filter(
            ({ from, to, distance }) =>
              ids[from] === id && depths.includes(distance) && colours.includes(vertices[to]?.colour ?? 0),
          )
          .map(({ to }) => ids[to] as string)
          .sort();
      const people = vertices.filter(isPerson).map(idOf);
      expectSame(graph._neighbors(people.slice(0, 2), options), [...new Set(people.slice(0, 2).flatMap(near))]);
      const common = people.flatMap((left) =>
        people.map((right) => ({ left, right, neighbors: near(left).filter((id) => near(right).includes(id)) })),
      );
      expectSame(
        graph
          ._commonNeighbors(people, people, options, options)
          .map((pair) => ({ ...pair, neighbors: pair.neighbors.sort() })),
        common.filter(({ left, right, neighbors }) => left !== right && neighbors.length > 0),
      );
    }
  });

  test("has the right paths", () => {
    const way = direction.toUpperCase() as Uppercase<Direction>;
    for (const followCycles of [false, true]) {
      const routes = vertices.flatMap((start) => [
        ...allRoutes(
          model,
          { knows: way, visits: way },
          { vertices: [start], edges: [] },
          (route) => route.edges.length < 3,
          (route, edge, to) => (followCycles ? !route.edges.includes(edge) : !route.vertices.includes(to)),
        ),
      ]);
      const text = (path: { vertices?: unknown; edges?: unknown }): string =>
        [path.vertices, path.edges].flat().map(nameOf).join();
      const wanted = new Set(routes.filter((route) => route.edges.length > 0).map(text));
      expectSame(graph._paths({ direction, followCycles, minLength: 1, maxLength: 3 }).map(text), [...wanted]);
    }
  });

  test("has the right common properties, connecting edges and fluent queries", () => {
    const ignoreProperties = ["collection", "name"];
    const counts = vertices.flatMap((a) => {
      const count = vertices.filter((b) => a !== b && (a.colour === b.colour || a.region === b.region)).length;
      return a.collection === "places" ? [{ [idOf(a)]: count }] : [];
    });
    expectSame(
      graph._countCommonProperties({}, {}, { ignoreProperties, vertex1CollectionRestriction: "places" }),
      counts,
    );

    const joins = (a: Vertex, b: Vertex): boolean => a.colour < 2 && b.collection === "people";
    expectSame(
      graph
        ._getConnectingEdges([{ colour: 0 }, { colour: 1 }], {}, { vertex2CollectionRestriction: "people" })
        .map(nameOf),
      edges.filter(({ from, to }) => joins(from, to) || joins(to, from)).map(nameOf),
    );

    const query = graph
      ._edges()
      .restrict("knows")
      .toVertices()
      .outEdges([{ kind: 0 }, { kind: 1 }])
      .vertices()
      .restrict("people");
    const walks = edges.flatMap((first) =>
      edges
        .filter((second) => first.collection === "knows" && second.from === first.to && second.kind < 2)
        .flatMap((second) =>
          [second.from, second.to]
            .filter((end) => end.collection === "people")
            .map((end) => [first, first.to, second, end]),
        ),
    );
    expect(query.count()).toBe(walks.length);
    const paths = query.path().toArray() as unknown[][];
    expectSame(
      paths.map((path) => path.map(nameOf)),
      walks.map((walk) => walk.map(nameOf)),
    );
  });
});

describe("a diamond, whose collections have awkward names", () => {
  const [V, E] = ["for", "edge-s"] as const;
  const [a, b, c, d] = [..."abcd"].map((key) => `${V}/${key}`) as [string, string, string, string];
  const ODD = "x` RETURN @y //";
  let graph: Graph<typeof V | typeof E>;

  beforeAll(() => {
    const { general } = shellIn();
    graph = general._create("a:diamond%", [general._relation(E, V, V)]) as typeof graph;
    graph[V].save([..."abcd"].map((_key) => ({ _key, [ODD]: _key === "a" ? ODD : 0, size: { x: 1, y: 2 } })));
    const sides = [
      [a, b, 1],
      [a, c, 2],
      [b, d, 5],
      [c, d, 1],
    ] as const;
    graph[E].save(sides.map(([_from, _to, weight]) => ({ _from, _to, [ODD]: weight, debt: -weight })));
    // The ordinary collection lets an edge lead nowhere.
    shellIn()
      .db._collection(E)
      ?.save([
        { _from: a, _to: `${V}/gone`, [ODD]: 0 },
        { _from: `${V}/gone`, _to: d, [ODD]: 0 },
      ]);
  });

  const OUT = { direction: "outbound" };
  const answers: { name: string; ask: () => unknown; want: unknown }[] = [
    { name: "names and values are data", ask: () => graph._neighbors({ [ODD]: ODD }).sort(), want: [b, c] },
    {
      name: "many examples",
      ask: () => graph._vertices(Array.from({ length: 99 }, (_, n) => ({ _key: n.toString(12) }))).count(),
      want: 2,
    },
    { name: "all vertices as starts", ask: () => graph._neighbors({}, { ...OUT, minDepth: 2 }), want: [d] },
    { name: "no examples match nothing", ask: () => graph._neighbors([]), want: [] },
    {
      name: "depth 0 is the start",
      ask: () => graph._neighbors(a, { minDepth: 0, maxDepth: 0, includeData: true }),
      want: [{ _id: a }],
    },
    {
      name: "no path has a missing vertex",
      ask: () => graph._shortestPath(a, d, { weight: ODD }),
      want: [{ vertices: [a, c, d], distance: 3 }],
    },
    {
      name: "nor has any of all paths",
      ask: () => graph._paths({ minLength: 2 }),
      want: Array(2).fill({ source: { _id: a }, destination: { _id: d } }),
    },
    {
      name: "an edge without the weight is closed",
      ask: () => graph._distanceTo(a, d, { weight: "absent" }),
      want: [],
    },
    { name: "options alone", ask: () => graph._eccentricity(OUT), want: { [a]: 0.5, [b]: 1, [c]: 1, [d]: 0 } },
    {
      name: "options in place of examples",
      ask: () => graph._absoluteBetweenness({ weight: ODD }),
      want: { [a]: 4, [c]: 4 },
    },
    {
      name: "an example with an option's name",
      ask: () => Object.keys(graph._absoluteCloseness({ weight: 80 })),
      want: [],
    },
    { name: "the most central has 1", ask: () => graph._betweenness(OUT), want: { [a]: 0, [b]: 1, [c]: 1, [d]: 0 } },
    { name: "the graph's name first", ask: () => graph._diameter("a:diamond%", { weight: ODD }), want: 4 },
    { name: "common neighbors, counted", ask: () => graph.amountCommonNeighbors(a, d), want: [{ [a]: [{ [d]: 2 }] }] },
    {
      name: "shared objects",
      ask: () => graph._commonProperties(a, b),
      want: [{ [a]: [{ _id: b, size: { x: 1, y: 2 } }] }],
    },
    {
      name: "weighted neighbors",
      ask: () => graph.getNeighbors(c, { ...OUT, weight: ODD }),
      want: [{ id: d, weight: 1 }],
    },
    { name: "a measurement", ask: () => graph.measurement(a, "closeness"), want: 4 },
    {
      name: "predecessors",
      ask: () => graph.pathesForTree(d, graph.determinePredecessors(d, a)),
      want: [
        [a, b, d],
        [a, c, d],
      ],
    },
    {
      name: "a path to a neighbor",
      ask: () => graph._vertices(a).neighbors(b).path().toArray(),
      want: [[{ _id: a }, { vertices: [{ _id: a }, { _id: b }] }]],
    },
    {
      name: "the ends of an edge",
      ask: () =>
        [graph._fromVertex, graph._toVertex].map((end) => end.call(graph, graph._edges({ [ODD]: 5 }).next())._id),
      want: [b, d],
    },
  ];
  test.each(answers)("answers: $name", ({ ask, want }) => expect({ answer: ask() }).toMatchObject({ answer: want }));

  const refusals: { name: string; ask: () => unknown; errorNum: number }[] = [
    { name: "an unknown direction", ask: () => graph._neighbors(a, { direction: "ANY x" }), errorNum: 10 },
    { name: "a depth that is text", ask: () => graph._paths({ maxLength: "2" }), errorNum: 10 },
    { name: "an example that is a number", ask: () => graph._vertices(7), errorNum: 10 },
    { name: "a collection outside the graph", ask: () => graph._vertices().restrict("other"), errorNum: 10 },
    { name: "edges of edges", ask: () => graph._edges().outEdges(), errorNum: 10 },
    { name: "a negative weight in a measure", ask: () => graph._radius({ weight: "debt" }), errorNum: 1948 },
    { name: "a negative weight on a path", ask: () => graph._distanceTo(a, d, { weight: "debt" }), errorNum: 1948 },
    { name: "predecessors in a circle", ask: () => graph.pathesForTree(a, { [a]: [b], [b]: [a] }), errorNum: 10 },
    { name: "an edge that does not fit", ask: () => graph[E].save("other/1", a, {}), errorNum: 1906 },
    { name: "an edge to nothing", ask: () => graph[E].save(a, `${V}/gone`, {}), errorNum: 1202 },
    {
      name: "overwriting an edge",
      ask: () => graph[E].save({ _from: a, _to: b }, { overwriteMode: "update" }),
      errorNum: 9,
    },
    { name: "removing an old revision", ask: () => graph[V].remove({ _id: a, _rev: "1" }), errorNum: 1200 },
    {
      name: "a missing collection that may not be made",
      ask: () => graph._addVertexCollection("other", false),
      errorNum: 1926,
    },
    { name: "an empty name", ask: () => graph._deleteEdgeDefinition(""), errorNum: 10 },
  ];
  test.each(refusals)("refuses $name", ({ ask, errorNum }) => expect(numberOf(ask)).toBe(errorNum));

  test("a fluent query keeps its place until it is changed", () => {
    const query = graph._vertices([a, b]);
    query.next();
    expect([query.count(), query.toArray().length, [...query].length, query.hasNext()]).toEqual([2, 2, 1, false]);
    expect(query.inEdges().next()).toMatchObject({ _from: a, _to: b });
    expect(inspect(query)).toBe(`[ GraphAQL a:diamond%\n.vertices(["${a}","${b}"])\n.inEdges() ]`);
  });

  test("writes are checked one by one, and a vertex takes its edges with it", () => {
    const { _id } = graph[V].save({ _key: "e%" });
    const saved = graph[E].save([
      { _key: "k", _from: d, _to: _id },
      { _from: _id, _to: `${V}/gone` },
    ]);
    expect(saved).toMatchObject([{ _id: `${E}/k` }, { error: true, errorNum: 1202 }]);
    expect(graph[E].update("k", { n: 1 }, { returnNew: true })).toMatchObject({ _key: "k", new: { n: 1, _from: d } });
    expect(graph[E].update(["k"], [{ _to: `${V}/gone` }])).toMatchObject([{ errorNum: 1202 }]);
    expect(graph[E].replace("k", { _from: _id, _to: d }, { returnOld: true })).toMatchObject({ old: { n: 1 } });
    expect([graph[V].remove(_id), graph[E].exists("k")]).toEqual([true, false]);
  });
});

test.each([
  { kind: "general", printed: "GeneralGraph", options: undefined, properties: { numberOfShards: 1 } },
  {
    kind: "smart",
    printed: "SmartGraph",
    options: { smartGraphAttribute: "r", numberOfShards: 2 },
    properties: { isSmart: true },
  },
  { kind: "enterprise", printed: "EnterpriseGraph", options: { numberOfShards: 2 }, properties: { isSmart: true } },
  { kind: "satellite", printed: "SatelliteGraph", options: undefined, properties: { replicationFactor: "satellite" } },
] as const)("a $kind graph is made, changed and dropped", ({ kind, printed, options, properties }) => {
  const { db, [kind]: module } = shellIn();
  const [v, w, e] = [`${kind}V`, `${kind}W`, `${kind}E`];
  const graph = module._create(kind, [], [], options);
  expect(inspect(graph)).toBe(`{[${printed}] \n}`);
  expect([graph._radius(), graph._neighbors({}), graph._paths(), graph._edges().count()]).toEqual([0, [], [], 0]);

  graph._addVertexCollection(v);
  graph._vertexCollections()[0]?.save({ r: "x" });
  expect([graph._paths().length, graph._neighbors({}, { maxDepth: 2 }), graph._shortestPath()]).toEqual([1, [], []]);
  graph._extendEdgeDefinitions(module._relation(e, v, w));
  expect(Object.keys(graph)).toEqual([e, v, w]);
  expect(db._collection(w)?.properties()).toMatchObject(properties);
  graph._editEdgeDefinitions(module._undirectedRelationDefinition(e, [v]));
  expect(module._graph(kind)._orphanCollections()).toEqual([w]);
  graph._removeVertexCollection(w);
  expect(Object.keys(graph)).toEqual([e, v]);

  // The collection that has left is still distributed like the first.
  expect(numberOf(() => module._drop(kind, true))).toBe(kind === "general" ? "no error" : 1485);
  expect([module._exists(kind), db._collection(e), db._collection(w)?.name()]).toEqual([false, null, w]);
});

test.each([
  { name: "knows_graph", sizes: [5, 5], diameter: 2 },
  { name: "social", sizes: [4, 4], diameter: 2 },
  { name: "routeplanner", sizes: [5, 10], diameter: 1 },
  { name: "traversalGraph", sizes: [11, 10], diameter: 6 },
  { name: "kShortestPathsGraph", sizes: [18, 36], diameter: 7 },
  { name: "mps_graph", sizes: [6, 7], diameter: 2 },
  { name: "connectedComponentsGraph", sizes: [36, 36], diameter: 10 },
  { name: "worldCountry", sizes: [87, 86], diameter: 6 },
])("the example graph $name is loaded and dropped", ({ name, sizes, diameter }) => {
  const { db, examples } = shellIn();
  const before = db._collections().length;
  const graph = examples.loadGraph(name);
  expect([graph?._vertices().count(), graph?._edges().count()]).toEqual(sizes);
  expect([graph?._edges().vertices().count(), graph?._diameter()]).toEqual([2 * (sizes[1] ?? 0), diameter]);
  examples.dropGraph(name);
  expect(db._collections()).toHaveLength(before);
});
