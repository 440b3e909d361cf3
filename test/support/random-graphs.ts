/** Small random graphs, the ways to store one, and the plainest possible search of one in memory. */
import type { Random } from "../sim/world/random.ts";
import type { Client } from "./client.ts";
import type { TestCluster } from "./cluster.ts";

export interface Vertex {
  readonly collection: "people" | "places";
  readonly _key: string;
  readonly region: string;
  readonly name: string;
  readonly colour: number;
}

export interface Edge {
  readonly collection: "knows" | "visits";
  readonly from: Vertex;
  readonly to: Vertex;
  readonly name: string;
  readonly kind: number;
  /** Absent on some, which then have the default. */
  readonly weight?: number;
}

export interface Graph {
  readonly vertices: readonly Vertex[];
  readonly edges: readonly Edge[];
}

export const LAYOUTS = {
  general: { graph: { options: { numberOfShards: 4 } } },
  smart: { graph: { isSmart: true, options: { smartGraphAttribute: "region", numberOfShards: 4 } } },
  disjoint: {
    graph: { isSmart: true, options: { smartGraphAttribute: "region", numberOfShards: 4, isDisjoint: true } },
  },
  "smart, with a satellite": {
    graph: { isSmart: true, options: { smartGraphAttribute: "region", numberOfShards: 4, satellites: ["places"] } },
  },
  enterprise: { graph: { isSmart: true, options: { numberOfShards: 4 } } },
  "enterprise, with a satellite": { graph: { isSmart: true, options: { numberOfShards: 4, satellites: ["places"] } } },
  satellite: { graph: { options: { replicationFactor: "satellite" } } },
  OneShard: { graph: {}, database: { sharding: "single" } },
} satisfies Record<string, { graph: object; database?: object }>;

export type Layout = keyof typeof LAYOUTS;

export function idOf({ collection, _key }: Vertex): string {
  return `${collection}/${_key}`;
}

/** It has loops, parallel edges and edges of no weight. */
export function randomGraph(random: Random, isDisjoint: boolean): Graph {
  const vertices = Array.from({ length: isDisjoint ? 15 : 12 }, (_, n): Vertex => {
    const region = `r${n % (isDisjoint ? 3 : 5)}`;
    const collection = n % 4 === 3 ? "places" : "people";
    return { collection, _key: `${region}:${n}`, region, name: `v${n}`, colour: random.int(0, 3) };
  });
  const edges = Array.from({ length: 22 }, (_, n): Edge => {
    const from = random.pick(vertices);
    const ends = vertices.filter((to) => !isDisjoint || to.region === from.region);
    const to = random.pick(ends.filter(({ collection }) => collection === "people" || from.collection === "people"));
    const collection = from.collection === to.collection ? "knows" : "visits";
    const weight = random.chance(0.85) ? random.int(0, 6) : undefined;
    return { collection, from, to, name: `e${n}`, kind: random.int(0, 3), weight };
  });
  return { vertices, edges };
}

/** Makes a database of that name, with the empty graph `g` in it. */
export async function createGraph(cluster: TestCluster, name: string, layout: Layout): Promise<Client> {
  const { graph, database }: { graph: object; database?: object } = LAYOUTS[layout];
  await cluster.client().ok("POST", "/_api/database", { name, options: database });
  const db = cluster.client().inDatabase(name);
  const edgeDefinitions = [
    { collection: "knows", from: ["people"], to: ["people"] },
    { collection: "visits", from: ["people", "places"], to: ["people", "places"] },
  ];
  await db.ok("POST", "/_api/gharial", { name: "g", edgeDefinitions, ...graph });
  return db;
}

export async function insertGraph(db: Client, { vertices, edges }: Graph): Promise<void> {
  const all = [...vertices, ...edges.map(({ from, to, ...edge }) => ({ ...edge, _from: idOf(from), _to: idOf(to) }))];
  for (const name of ["people", "places", "knows", "visits"]) {
    const documents = all.filter(({ collection }) => collection === name);
    const query = `FOR d IN @documents INSERT d INTO ${name}`;
    await db.ok("POST", "/_api/cursor", { query, bindVars: { documents } });
  }
}

export type Direction = "OUTBOUND" | "INBOUND" | "ANY";

export interface Route {
  readonly vertices: readonly Vertex[];
  readonly edges: readonly Edge[];
}

export type Directions = Partial<Record<Edge["collection"], Direction>>;

/** Every route from `route` on, itself included. `goesOn` and `mayTake` are all the rules that there are. */
export function* allRoutes(
  graph: Graph,
  directions: Directions,
  route: Route,
  goesOn: (route: Route) => boolean,
  mayTake: (route: Route, edge: Edge, to: Vertex) => boolean,
): Iterable<Route> {
  yield route;
  if (!goesOn(route)) return;
  for (const edge of graph.edges) {
    const direction = directions[edge.collection];
    const ends = [
      ...(edge.from === route.vertices.at(-1) && (direction === "OUTBOUND" || direction === "ANY") ? [edge.to] : []),
      ...(edge.to === route.vertices.at(-1) && (direction === "INBOUND" || direction === "ANY") ? [edge.from] : []),
    ];
    for (const to of ends.filter((end) => mayTake(route, edge, end))) {
      const longer = { vertices: [...route.vertices, to], edges: [...route.edges, edge] };
      yield* allRoutes(graph, directions, longer, goesOn, mayTake);
    }
  }
}
