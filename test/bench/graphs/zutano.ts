import type { Client } from "../../support/client.ts";
import { IMPORTS_AT_ONCE, importDocuments } from "../../support/people.ts";
import { writeToZutano } from "../writers.ts";
import { wrk } from "../wrk.ts";
import {
  FRIENDS_EACH,
  following,
  friendship,
  type GraphContender,
  LIMIT,
  type QueryName,
  regionOf,
  regionsIn,
  repeatedFriendships,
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

  const queries: Record<QueryName, string> = {
    "two hops": `FOR v IN 2 OUTBOUND @a ${friends} RETURN DISTINCT v.name`,
    "shortest path": `FOR v IN OUTBOUND SHORTEST_PATH @a TO @b ${friends} RETURN v.name`,
    "one hop with a limit": `FOR v IN OUTBOUND @a ${follows} LIMIT ${LIMIT} RETURN v.name`,
  };
  const count = async (name: QueryName, bindVars: object): Promise<number> =>
    (await client.ok<{ result: unknown[] }>("POST", "/_api/cursor", { query: queries[name], bindVars })).result.length;

  // What follows is Lua for wrk. `anyone` and `id` must agree with `keyOf` and `idOf`.
  const helpers = `
    local function anyone() return math.random(0, ${size.people - 1}) end
    local function id(person) return "${people}/r" .. person % ${regionsIn(size)} .. ":" .. person end
    assert(id(${size.people - 1}) == "${idOf(size.people - 1)}")`;
  const bindVars: Record<QueryName, string> = {
    "two hops": `'{"a":"' .. id(anyone()) .. '"}'`,
    "shortest path": `'{"a":"' .. id(anyone()) .. '","b":"' .. id(anyone()) .. '"}'`,
    "one hop with a limit": `'{"a":"' .. id(0) .. '"}'`,
  };
  const reads = (name: QueryName): string => `${helpers}
    function request()
      return wrk.format("POST", "/_api/cursor", nil, '{"query":"${queries[name]}","bindVars":' .. ${bindVars[name]} .. '}')
    end`;
  const writes = `${helpers}
    local repeats = { ${repeatedFriendships(size).map(([from, to]) => `{${from},${to}}`)} }
    function request()
      local n = math.random(#repeats)
      if math.random(2) == 1 then
        return wrk.format("PATCH", "/_api/document/" .. id(anyone()), nil, '{"visits":' .. n .. '}')
      end
      local edge = '{"_from":"' .. id(repeats[n][1]) .. '","_to":"' .. id(repeats[n][2]) .. '"}'
      return wrk.format("POST", "/_api/document/${friends}", nil, edge)
    end`;
  return {
    name: kind === "smart" ? "SmartGraph" : "General graph",
    countTwoHops: (person) => count("two hops", { a: idOf(person) }),
    distance: async (from, to) => (await count("shortest path", { a: idOf(from), b: idOf(to) })) - 1,
    measureMs: async (name, seconds) =>
      1000 / (await wrk(client.url, reads(name), { seconds, connections: 1, threads: 1 })).perSecond,
    write: (pace) => writeToZutano(client.url, writes, pace),
  };
}
