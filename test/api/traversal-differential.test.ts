/** Every kind of traversal and path search, on every kind of graph, beside a naive search. Set SEEDS to try more. */
import { beforeAll, describe, expect, test } from "vitest";
import { Random } from "../sim/world/random.ts";
import type { Client } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import {
  allRoutes,
  createGraph,
  type Direction,
  type Directions,
  type Graph,
  idOf,
  insertGraph,
  LAYOUTS,
  type Layout,
  type Route,
  randomGraph,
  type Vertex,
} from "../support/random-graphs.ts";

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 1) }, (_, i) => i + 1);
const QUERIES = 20;
const DEFAULT_WEIGHT = 2;
const WEIGHING = { weightAttribute: "weight", defaultWeight: DEFAULT_WEIGHT };

const cluster = useCluster({ coordinators: 1 });

interface Variant {
  readonly layout: Layout;
  /** Half of the edges are written by a transaction that has not committed, and others removed by it. */
  readonly uncommitted?: boolean;
}

const VARIANTS: Variant[] = [
  ...(Object.keys(LAYOUTS) as Layout[]).map((layout) => ({ layout })),
  { layout: "general", uncommitted: true },
  { layout: "smart, with a satellite", uncommitted: true },
];

interface Condition {
  readonly text: string;
  holds(route: Route): boolean;
}

/** `two` is a variable from before the traversal. These two hold for a path only if they do for its beginning. */
const PATH_FILTERS: Condition[] = [
  { text: "p.edges[*].kind ALL != 0", holds: ({ edges }) => edges.every(({ kind }) => kind !== 0) },
  { text: "p.edges[*].kind NONE == two", holds: ({ edges }) => edges.every(({ kind }) => kind !== 2) },
  { text: "p.vertices[*].colour ALL != 0", holds: ({ vertices }) => vertices.every(({ colour }) => colour !== 0) },
  {
    text: "p.edges[? NONE FILTER CURRENT.kind == 3]",
    holds: ({ edges }) => edges.every(({ kind }) => kind !== 3),
  },
];
const OTHER_FILTERS: Condition[] = [
  { text: "p.edges[0].kind IN [1, 2]", holds: ({ edges }) => [1, 2].includes(edges[0]?.kind ?? -1) },
  { text: "p.edges[1].kind != 1", holds: ({ edges }) => edges[1]?.kind !== 1 },
  { text: "p.vertices[1].colour < two", holds: ({ vertices }) => (vertices[1]?.colour ?? -1) < 2 },
  { text: "p.edges[*].kind ANY == 1", holds: ({ edges }) => edges.some(({ kind }) => kind === 1) },
  { text: "p.edges[-1].kind != 2", holds: ({ edges }) => edges.at(-1)?.kind !== 2 },
  { text: "e.kind >= 1", holds: ({ edges }) => (edges.at(-1)?.kind ?? -1) >= 1 },
  { text: "v.colour != 1", holds: ({ vertices }) => vertices.at(-1)?.colour !== 1 },
];
/** For path searches, which have no `v` and `e`. */
const SEARCH_FILTERS: Condition[] = [
  ...PATH_FILTERS,
  ...OTHER_FILTERS.filter(({ text }) => text.startsWith("p.")),
  { text: "LENGTH(p.edges) <= two", holds: ({ edges }) => edges.length <= 2 },
  { text: "3.5 > LENGTH(p.edges)", holds: ({ edges }) => edges.length <= 3 },
  { text: "LENGTH(p.edges) > two", holds: ({ edges }) => edges.length > 2 },
  { text: "3 == COUNT(p.edges)", holds: ({ edges }) => edges.length === 3 },
  { text: "NOT (p.edges[*].kind ANY > two)", holds: ({ edges }) => edges.every(({ kind }) => kind <= 2) },
  { text: "MAX(p.edges[*].kind) < 3", holds: ({ edges }) => edges.every(({ kind }) => kind < 3) },
  {
    text: "LENGTH(FOR x IN p.edges FILTER x.kind == two RETURN x) == 0",
    holds: ({ edges }) => edges.every(({ kind }) => kind !== 2),
  },
  { text: "3 NOT IN p.edges[*].kind", holds: ({ edges }) => edges.every(({ kind }) => kind !== 3) },
  { text: "p.vertices[0].colour != 1", holds: ({ vertices }) => vertices[0]?.colour !== 1 },
  { text: "p.vertices[2].colour != 1", holds: ({ vertices }) => vertices[2]?.colour !== 1 },
  {
    text: "p.vertices[* RETURN CURRENT.colour == two] NONE == true",
    holds: ({ vertices }) => vertices.every(({ colour }) => colour !== 2),
  },
];
const NEVER: Condition = { text: "", holds: () => false };
const VERTEX_PRUNE: Condition = {
  text: "PRUNE v.colour == two",
  holds: ({ vertices }) => vertices.at(-1)?.colour === 2,
};
const PRUNES: Condition[] = [
  NEVER,
  VERTEX_PRUNE,
  { text: "PRUNE e.kind == 1", holds: ({ edges }) => edges.at(-1)?.kind === 1 },
  {
    text: "PRUNE LENGTH(p.edges) == 2 && p.vertices[1].colour > 1",
    holds: (r) => r.edges.length === 2 && (r.vertices[1]?.colour ?? 0) > 1,
  },
];

const PATH_TEXT = `CONCAT_SEPARATOR(" ", INTERLEAVE(p.vertices[*].name, p.edges[*].name))`;

function textOf({ vertices, edges }: Route): string {
  return vertices.flatMap(({ name }, i) => [name, edges[i]?.name ?? []].flat()).join(" ");
}

function weightOf({ edges }: Route): number {
  return edges.reduce((sum, { weight = DEFAULT_WEIGHT }) => sum + weight, 0);
}

function lengthOf({ edges }: Route): number {
  return edges.length;
}

function ascending(numbers: number[]): number[] {
  return numbers.toSorted((a, b) => a - b);
}

function randomSource(random: Random): { direction: Direction; text: string; directions: Directions } {
  const [direction, other] = [0, 1].map(() => random.pick<Direction>(["OUTBOUND", "INBOUND", "ANY"])) as [
    Direction,
    Direction,
  ];
  return random.pick([
    { direction, text: "GRAPH 'g'", directions: { knows: direction, visits: direction } },
    { direction, text: `knows, ${other} visits`, directions: { knows: direction, visits: other } },
    { direction, text: "knows", directions: { knows: direction } },
  ]);
}

async function run<T>(db: Client, query: string, bindVars: object): Promise<T[]> {
  return (await db.ok<{ result: T[] }>("POST", "/_api/cursor", { query, bindVars, batchSize: 1_000_000 })).result;
}

async function store(name: string, graph: Graph, { layout, uncommitted }: Variant): Promise<Client> {
  const db = await createGraph(cluster, name, layout);
  const index = { type: "persistent", fields: ["_to", "kind"] };
  await db.ok("POST", "/_api/index?collection=knows", index);
  if (!uncommitted) return insertGraph(db, graph).then(() => db);

  const [early, late] = [graph.edges.slice(0, 11), graph.edges.slice(11)];
  const doomed = late.map((edge) => ({ ...edge, name: "doomed", from: edge.to, to: edge.from }));
  await insertGraph(db, { ...graph, edges: [...early, ...doomed] });
  const collections = { write: ["people", "places", "knows", "visits"] };
  const { result } = await db.ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", { collections });
  const transaction = db.with({ "x-arango-trx-id": result.id });
  await insertGraph(transaction, { vertices: [], edges: late });
  for (const edges of ["knows", "visits"])
    await run(transaction, `FOR e IN ${edges} FILTER e.name == "doomed" REMOVE e IN ${edges}`, {});
  return transaction;
}

const cases = SEEDS.flatMap((seed) => VARIANTS.map((variant, i) => ({ ...variant, seed: 100 * seed + i })));

describe.each(cases)("seed $seed: $layout, uncommitted: $uncommitted", ({ seed, ...variant }) => {
  const random = new Random(seed);
  const graph = randomGraph(random, variant.layout === "disjoint");
  const someVertices = (): Vertex[] =>
    Array.from({ length: random.pick([1, 3, 14]) }, () => random.pick(graph.vertices));
  let db: Client;
  beforeAll(async () => {
    db = await store(`graph${seed}`, graph, variant);
  });

  /** The rows of `body` for each of the pairs. On the way it checks that a limit gives the first of those same rows. */
  async function rowsFor<T>(pairs: Vertex[][], body: string, value: string): Promise<T[][]> {
    const bindVars = { pairs: pairs.map((pair) => pair.map(idOf)) };
    const outer = "FOR pair IN @pairs LET two = LENGTH(pair)";
    const rows = await run<T[]>(db, `${outer} RETURN (${body} RETURN ${value})`, bindVars);
    const count = random.int(1, 6);
    const [query, wanted] = random.chance(0.5)
      ? [`${outer} RETURN (${body} LIMIT ${count} RETURN ${value})`, rows.map((own) => own.slice(0, count))]
      : [`${outer} ${body} LIMIT ${count * count} RETURN ${value}`, rows.flat().slice(0, count * count)];
    expect(await run(db, query, bindVars), query).toEqual(wanted);
    return rows;
  }

  test("traversals find the same paths, in their order", async () => {
    let found = 0;
    for (let i = 0; i < QUERIES; i++) {
      const { direction, text, directions } = randomSource(random);
      const order = random.pick(["dfs", "bfs", "weighted"]);
      const uniqueVertices = random.pick(order === "dfs" ? ["none", "path"] : ["none", "path", "global"]);
      const uniqueEdges = random.pick(["none", "path"]);
      const isGlobal = uniqueVertices === "global";
      // Which of several best paths global uniqueness picks is open, so nothing may depend on that.
      const min = isGlobal ? 0 : random.int(0, 2);
      const max = isGlobal && order === "weighted" ? 20 : min + random.int(isGlobal ? 1 : 0, 2);
      const prune = random.pick(isGlobal ? [NEVER, VERTEX_PRUNE] : PRUNES);
      const filters = random
        .shuffled(isGlobal ? PATH_FILTERS : [...PATH_FILTERS, ...OTHER_FILTERS])
        .slice(0, random.int(0, 2));
      const vertexCollections = random.chance(0.2) ? ["people"] : [];
      const options = JSON.stringify({ order, uniqueVertices, uniqueEdges, vertexCollections, ...WEIGHING });
      const body = `FOR v, e, p IN ${min}..${max} ${direction} pair[0] ${text} ${prune.text} OPTIONS ${options}
        ${filters.map((filter) => `FILTER ${filter.text}`).join(" ")}`;
      const starts = someVertices();
      const rows = await rowsFor<string>(
        starts.map((start) => [start, start]),
        body,
        PATH_TEXT,
      );

      for (const [place, start] of starts.entries()) {
        const all = allRoutes(
          graph,
          directions,
          { vertices: [start], edges: [] },
          (route) => route.edges.length < max && !prune.holds(route),
          ({ vertices, edges }, edge, to) =>
            (uniqueVertices === "none" || !vertices.includes(to)) &&
            (uniqueEdges === "none" || !edges.includes(edge)) &&
            (vertexCollections.length === 0 || to.collection === "people"),
        );
        const wanted = [...all].filter((route) => lengthOf(route) >= min && filters.every(({ holds }) => holds(route)));
        const got = rows[place] ?? [];
        found += got.length;
        checkTraversal(got, wanted, order, isGlobal, `${body} from ${start.name}`);
      }
    }
    expect(found).toBeGreaterThan(5 * QUERIES);
  });

  test("path searches find the same paths", async () => {
    let found = 0;
    for (let i = 0; i < 2 * QUERIES; i++) {
      const { direction, text, directions } = randomSource(random);
      const search = random.pick(["SHORTEST_PATH", "K_SHORTEST_PATHS", "ALL_SHORTEST_PATHS", "K_PATHS"]);
      const isWeighted = (search === "SHORTEST_PATH" || search === "K_SHORTEST_PATHS") && random.chance(0.6);
      const cost = isWeighted ? weightOf : lengthOf;
      const [min, max] = ascending([random.int(0, 3), random.int(1, 6)]) as [number, number];
      const light: Condition = { text: "p.weight < 3 * two", holds: (route) => cost(route) < 6 };
      const candidates = [...SEARCH_FILTERS, ...(search === "K_SHORTEST_PATHS" ? [light, light, light] : [])];
      const filters = random.shuffled(candidates).slice(0, search === "SHORTEST_PATH" ? 0 : random.int(0, 2));
      const rest = `${direction} ${search} pair[0] TO pair[1] ${text} OPTIONS ${JSON.stringify(isWeighted ? WEIGHING : {})}
        ${filters.map((filter) => `FILTER ${filter.text}`).join(" ")}`;
      const pairs = someVertices().map((start) => [start, random.pick(graph.vertices)]);
      const rows =
        search === "SHORTEST_PATH"
          ? await rowsFor<string>(pairs, `FOR v, e IN ${rest}`, `CONCAT_SEPARATOR(" ", e.name, v.name)`)
          : await rowsFor<string>(
              pairs,
              search === "K_PATHS" ? `FOR p IN ${min}..${max} ${rest}` : `FOR p IN ${rest} LIMIT 40`,
              PATH_TEXT,
            );

      for (const [place, [start, target]] of pairs.entries()) {
        const arrives = ({ vertices }: Route): boolean => vertices.at(-1) === target;
        const root = { vertices: [start as Vertex], edges: [] };
        const isNew = ({ vertices }: Route, _: unknown, to: Vertex): boolean => !vertices.includes(to);
        const unfiltered = [...allRoutes(graph, directions, root, (route) => !arrives(route), isNew)].filter(arrives);
        const all = unfiltered.filter((route) => filters.every(({ holds }) => holds(route)));
        const [least = 0] = ascending(unfiltered.map(cost));
        const costs = ascending(all.map(cost));
        const own = rows[place] ?? [];
        const got = search === "SHORTEST_PATH" && own.length > 0 ? [own.join(" ")] : own;
        const why = `${rest} from ${start?.name} to ${target?.name}`;
        found += got.length;
        if (search === "K_PATHS") {
          const fitting = all.filter((route) => lengthOf(route) >= min && lengthOf(route) <= max);
          expect(got.toSorted(), why).toEqual(fitting.map(textOf).sort());
          continue;
        }
        const count = { SHORTEST_PATH: 1, ALL_SHORTEST_PATHS: costs.lastIndexOf(least) + 1 }[search];
        expect(routesOf(got, all, why).map(cost), why).toEqual(costs.slice(0, Math.min(count ?? 40, 40)));
        expect(new Set(got).size, why).toBe(got.length);
      }
    }
    expect(found).toBeGreaterThan(QUERIES / 2);
  });
});

function routesOf(texts: readonly string[], all: readonly Route[], why: string): Route[] {
  const byText = new Map(all.map((route) => [textOf(route), route]));
  expect(
    texts.filter((text) => !byText.has(text)),
    why,
  ).toEqual([]);
  return texts.map((text) => byText.get(text) as Route);
}

function checkTraversal(got: string[], wanted: Route[], order: string, isGlobal: boolean, why: string): void {
  const routes = routesOf(got, wanted, why);
  const cost = order === "weighted" ? weightOf : lengthOf;
  if (order !== "dfs") expect(routes.map(cost), why).toEqual(ascending(routes.map(cost)));
  if (isGlobal) {
    const summaryOf = (route: Route): string => `${route.vertices.at(-1)?.name} at ${cost(route)}`;
    const best = new Map(wanted.toSorted((a, b) => cost(b) - cost(a)).map((route) => [route.vertices.at(-1), route]));
    expect(routes.map(summaryOf).sort(), why).toEqual([...best.values()].map(summaryOf).sort());
    return;
  }
  expect(got.toSorted(), why).toEqual(wanted.map(textOf).sort());
  // A loop that is taken from both its ends gives two paths that cannot be told apart.
  if (order !== "dfs" || routes.some(({ edges }) => edges.some(({ from, to }) => from === to))) return;
  // In preorder, the paths with any one beginning are together, and that beginning itself is the first of them.
  const lastSeen = new Map<string, number>();
  const misplaced = routes.filter(({ vertices, edges }, place) => {
    const beginnings = vertices.map((_, n) => textOf({ vertices: vertices.slice(0, n + 1), edges: edges.slice(0, n) }));
    const isLate = lastSeen.has(beginnings.at(-1) as string);
    const isApart = beginnings.some((beginning) => (lastSeen.get(beginning) ?? place - 1) !== place - 1);
    for (const beginning of beginnings) lastSeen.set(beginning, place);
    return isLate || isApart;
  });
  expect(misplaced.map(textOf), why).toEqual([]);
}
