import type { Client } from "../../support/client.ts";
import { IMPORTS_AT_ONCE, importDocuments } from "../../support/people.ts";
import {
  FRIENDS_EACH,
  following,
  friendship,
  type GraphContender,
  LIMIT,
  type QueryName,
  regionOf,
  type Size,
} from "./social-graph.ts";

export const SHARDS = 6;
export const COPIES = 2;

export async function loadZutano(client: Client, kind: "general" | "smart", size: Size): Promise<GraphContender> {
  const [people, friends, follows] = [`${kind}People`, `${kind}Friends`, `${kind}Follows`];
  const smart = kind === "smart" ? { smartGraphAttribute: "region" } : {};
  await client.ok("POST", "/_api/gharial", {
    name: kind,
    edgeDefinitions: [friends, follows].map((collection) => ({ collection, from: [people], to: [people] })),
    options: { numberOfShards: SHARDS, replicationFactor: COPIES, ...smart },
  });
  const keyOf = (person: number): string => `r${regionOf(person, size)}:${person}`;
  const idOf = (person: number): string => `${people}/${keyOf(person)}`;
  const edge = ([from, to]: [number, number]): object => ({ _from: idOf(from), _to: idOf(to) });
  await importDocuments(client, people, size.people, (n) => ({
    _key: keyOf(n - 1),
    region: `r${regionOf(n - 1, size)}`,
    name: `Person ${n - 1}`,
  }));
  await importDocuments(
    client,
    friends,
    size.people * FRIENDS_EACH,
    (n) => edge(friendship(n - 1, size)),
    IMPORTS_AT_ONCE,
  );
  await importDocuments(client, follows, size.follows, (n) => edge(following(n - 1, size)), IMPORTS_AT_ONCE);

  const run = async (query: string, bindVars: object): Promise<unknown[]> =>
    (await client.ok<{ result: unknown[] }>("POST", "/_api/cursor", { query, bindVars })).result;
  const twoHops = (person: number) =>
    run(`FOR v IN 2 OUTBOUND @start ${friends} RETURN DISTINCT v.name`, { start: idOf(person) });
  const shortestPath = (from: number, to: number) =>
    run(`FOR v IN OUTBOUND SHORTEST_PATH @from TO @to ${friends} RETURN v.name`, { from: idOf(from), to: idOf(to) });
  const anyone = (): number => Math.floor(Math.random() * size.people);
  const queries: Record<QueryName, () => Promise<unknown>> = {
    "two hops": () => twoHops(anyone()),
    "shortest path": () => shortestPath(anyone(), anyone()),
    "one hop with a limit": () =>
      run(`FOR v IN OUTBOUND @start ${follows} LIMIT ${LIMIT} RETURN v.name`, { start: idOf(0) }),
  };
  return {
    name: kind,
    countTwoHops: async (person) => (await twoHops(person)).length,
    distance: async (from, to) => (await shortestPath(from, to)).length - 1,
    async measureMs(query, seconds) {
      const startMs = performance.now();
      let count = 0;
      for (; performance.now() - startMs < seconds * 1000; count++) await queries[query]();
      return (performance.now() - startMs) / count;
    },
  };
}
