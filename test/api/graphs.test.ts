import { describe, expect, test } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import {
  begin,
  count,
  DEFINITION,
  EDGES,
  edge,
  GRAPH,
  graph,
  query,
  refused,
  VERTICES,
  vertices,
} from "./graph-steps.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2 });

const SHARDED = { numberOfShards: 3, replicationFactor: 2 };
const SMART = { ...SHARDED, smartGraphAttribute: "region" };
const ENTERPRISE = { ...SHARDED, isSmart: true };
const ABC = vertices({ _key: "a" }, { _key: "b" }, { _key: "c" });
const T1 = { "x-arango-trx-id": "$t1" };
const T2 = { "x-arango-trx-id": "$t2" };
const T3 = { "x-arango-trx-id": "$t3" };

const commit = (id: string): Step => ({ send: `PUT /_api/transaction/${id}`, status: 200 });
const missing = (name: string): Step => ({ send: `GET /_api/collection/${name}`, status: 404, errorNum: 1203 });
const properties = (name: string, has: Json): Step => ({
  send: `GET /_api/collection/${name}/properties`,
  status: 200,
  has,
});
const insert = (name: string, body: unknown, has?: Json): Step => ({
  send: `POST /_api/document/${name}`,
  body,
  status: 202,
  has,
});

describe("a named graph", () => {
  tell(cluster, [
    {
      name: "is made with its collections, keeps them from being dropped, and takes them with it",
      steps: [
        { ...graph(SHARDED, { orphanCollections: ["$c-o"] }), has: { graph: { _id: "_graphs/$c", ...SHARDED } } },
        refused(graph(), 409, 1925),
        properties("$c-e", { type: 3, ...SHARDED }),
        { send: `GET ${GRAPH}/vertex`, status: 200, has: { collections: ["$c-o", "$c-v"] } },
        { send: "DELETE /_api/collection/$c-v", status: 400, errorNum: 1942 },
        { send: "PUT /_api/collection/$c-o/rename", body: { name: "$c-p" }, status: 400, errorNum: 1942 },
        graph({}, { name: "$c-2", edgeDefinitions: [], orphanCollections: ["$c-o"] }),
        { send: `DELETE ${GRAPH}?dropCollections=true`, status: 202, has: { removed: true } },
        { send: `GET ${GRAPH}`, status: 404, errorNum: 1924 },
        missing("$c-e"),
        missing("$c-v"),
        count("$c-o", 0),
      ],
    },
    {
      name: "that is refused leaves no collection behind",
      collection: {},
      steps: [
        refused(graph({}, { edgeDefinitions: [{ ...DEFINITION, collection: "$c" }] }), 400, 1944),
        refused(graph({}, { edgeDefinitions: [DEFINITION, DEFINITION] }), 400, 1920),
        refused(graph({}, { edgeDefinitions: [{ collection: "$c-e" }] }), 400, 1923),
        refused(graph({}, { orphanCollections: "$c" }), 400, 1943),
        refused(graph({}, { name: "" }), 400, 1922),
        refused(graph({ replicationFactor: 4 }), 400, 1487),
        refused(graph(SMART, { orphanCollections: ["$c"] }), 400, 4000),
        refused(graph({ smartGraphAttribute: "_key" }), 400, 4004),
        refused(graph(ENTERPRISE, { orphanCollections: ["$c"] }), 400, 4000),
        refused(graph(ENTERPRISE, { isDisjoint: true }), 400, 10),
        refused(graph({ isSmart: true, replicationFactor: "satellite" }), 400, 10),
        missing("$c-v"),
      ],
    },
    {
      name: "shares an edge definition with others, and keeps the vertex collections that a change leaves over",
      steps: [
        graph(),
        refused(graph({}, { name: "$c-2", edgeDefinitions: [{ ...DEFINITION, to: ["$c-w"] }] }), 409, 1921),
        graph({}, { name: "$c-2" }),
        {
          send: `PUT ${EDGES}?dropCollections=true`,
          body: { collection: "$c-e", from: ["$c-w"], to: ["$c-w"] },
          status: 202,
        },
        count("$c-v", 0),
        count("$c-e", 0),
        {
          send: `GET ${GRAPH}-2`,
          status: 200,
          has: { graph: { edgeDefinitions: [{ to: ["$c-w"] }], orphanCollections: ["$c-v"] } },
        },
        { send: `POST ${GRAPH}/vertex`, body: { collection: "$c-v" }, status: 400, errorNum: 1938 },
        { send: `POST ${GRAPH}/vertex`, body: { collection: "$c-w" }, status: 400, errorNum: 1929 },
        { send: `DELETE ${GRAPH}/vertex/$c-w`, status: 400, errorNum: 1928 },
        {
          send: `DELETE ${EDGES}?dropCollections=true`,
          status: 202,
          has: { graph: { orphanCollections: ["$c-v", "$c-w"] } },
        },
        { send: `DELETE ${EDGES}`, status: 404, errorNum: 1930 },
        { send: `DELETE ${GRAPH}-2/edge/$c-e?dropCollections=true`, status: 202 },
        missing("$c-e"),
      ],
    },
    {
      name: "answers 200 to a synced change of what exists, and 201 only where something is added",
      steps: [
        graph(),
        ABC,
        edge("a", "b", { _key: "k" }),
        { send: `PUT ${EDGES}/k?waitForSync=true`, body: { _from: "$c-v/a", _to: "$c-v/c" }, status: 200 },
        { send: `DELETE ${EDGES}?waitForSync=true`, status: 200 },
        { send: `POST ${GRAPH}/edge?waitForSync=true`, body: DEFINITION, status: 201 },
      ],
    },
    {
      name: "serves vertices with their revisions",
      steps: [
        graph(),
        {
          send: `POST ${VERTICES}?returnNew=true`,
          body: { _key: "a", n: 1 },
          status: 202,
          has: { vertex: { _id: "$c-v/a" }, new: { n: 1 } },
        },
        { send: `GET ${VERTICES}/a`, headers: { "if-none-match": "$rev" }, status: 304 },
        {
          send: `PATCH ${VERTICES}/a?returnOld=true&waitForSync=true`,
          body: { m: 2 },
          status: 200,
          has: { vertex: { _oldRev: ANY_TEXT }, old: { n: 1 } },
        },
        { send: `GET ${VERTICES}/a`, status: 200, has: { vertex: { n: 1, m: 2, _rev: "$rev" } } },
        { send: `PUT ${VERTICES}/a`, body: {}, headers: { "if-match": "stale" }, status: 412, errorNum: 1200 },
        { send: `DELETE ${VERTICES}/a`, headers: { "if-match": "stale" }, status: 412, errorNum: 1200 },
        { send: `DELETE ${VERTICES}/a?returnOld=true`, status: 202, has: { removed: true, old: { m: 2 } } },
        { send: `DELETE ${VERTICES}/a`, status: 404, errorNum: 1202 },
        { send: `GET ${GRAPH}/vertex/$c-e/a`, status: 404, errorNum: 1926 },
      ],
    },
    {
      name: "checks edges against their definition, even where a key does not tell a vertex's shard",
      steps: [
        {
          send: "POST /_api/collection",
          body: { name: "$c-o", ...SHARDED, shardKeys: ["x"], keyOptions: { type: "autoincrement", offset: 1 } },
          status: 200,
        },
        graph(SHARDED, { edgeDefinitions: [{ ...DEFINITION, to: ["$c-v", "$c-o"] }] }),
        ABC,
        insert("$c-o", { x: 1 }, { _key: "1" }),
        edge("a", "", { _key: "ab", _to: "$c-o/1" }),
        refused(edge("a", "", { _to: "$c-o/2" }), 404, 1202),
        refused(edge("a", "nobody"), 404, 1202),
        refused(edge("a", "b", { _from: "$c-o/1" }), 400, 1906),
        refused(edge("a", "b", { _to: "elsewhere/1" }), 404, 1947),
        refused(edge("a", "b", { _to: null }), 400, 1233),
        { send: `PATCH ${EDGES}/ab`, body: { _to: "$c-v/nobody" }, status: 404, errorNum: 1202 },
        { send: `PATCH ${EDGES}/ab`, body: { n: 1 }, status: 202 },
        { send: `DELETE ${GRAPH}/vertex/$c-o/1`, status: 202 },
        count("$c-e", 0),
      ],
    },
    {
      name: "removes a vertex's edges, those of other graphs, and the edges of those edges",
      steps: [
        graph(SHARDED),
        graph({}, { name: "$c-2", edgeDefinitions: [{ collection: "$c-notes", from: ["$c-v"], to: ["$c-e"] }] }),
        ABC,
        edge("a", "b", { _key: "ab" }),
        edge("c", "a"),
        edge("a", "a"),
        edge("b", "c", { _key: "bc" }),
        { send: `POST ${GRAPH}-2/edge/$c-notes`, body: { _from: "$c-v/c", _to: "$c-e/ab" }, status: 202 },
        { send: "GET /_api/edges/$c-e?vertex=$c-v/a", status: 200, has: { edges: [{}, {}, {}] } },
        { send: "GET /_api/edges/$c-e?vertex=$c-v/b&direction=in", status: 200, has: { edges: [{ _id: "$c-e/ab" }] } },
        { send: "GET /_api/edges/$c-v?vertex=$c-v/b", status: 400, errorNum: 1218 },
        { send: `DELETE ${VERTICES}/a`, status: 202 },
        query("FOR e IN `$c-e` RETURN e._key", ["bc"]),
        count("$c-notes", 0),
      ],
    },
    {
      name: "takes part in transactions, where a removal that fails is taken back whole",
      steps: [
        graph(SHARDED),
        ABC,
        edge("a", "b"),
        begin("$c-v"),
        { send: `DELETE ${VERTICES}/a`, headers: T1, status: 400, errorNum: 1652 },
        count("$c-v", 3, T1),
        commit("$t1"),
        begin("$c-v", "$c-e"),
        { send: `POST ${VERTICES}`, body: { _key: "d" }, headers: T2, status: 202 },
        edge("d", "a", {}, T2),
        edge("d", "c", {}, T2),
        { send: `DELETE ${VERTICES}/a`, headers: T2, status: 202 },
        { send: "GET /_api/edges/$c-e?vertex=$c-v/d", headers: T2, status: 200, has: { edges: [{ _to: "$c-v/c" }] } },
        query("FOR e IN `$c-e` RETURN e._to", ["$c-v/b"]),
        commit("$t2"),
        query("FOR e IN `$c-e` RETURN e._to", ["$c-v/c"]),
      ],
    },
    {
      name: "lets open transactions add edges at one vertex, which a third then cannot remove unseen",
      steps: [
        graph(SHARDED),
        ABC,
        begin("$c-e"),
        begin("$c-e"),
        begin("$c-v", "$c-e"),
        { send: `PATCH ${VERTICES}/b`, body: { n: 1 }, status: 202 },
        edge("a", "b", {}, T1),
        edge("a", "b", {}, T2),
        { send: `DELETE ${VERTICES}/a`, headers: T3, status: 409, errorNum: 1200, says: "timeout waiting" },
        commit("$t1"),
        commit("$t2"),
        { send: `DELETE ${VERTICES}/a`, headers: T3, status: 409, errorNum: 1200 },
        commit("$t3"),
        count("$c-e", 2),
      ],
    },
    {
      name: "refuses a transaction's edge to a vertex that has been removed since its snapshot",
      steps: [
        graph(SHARDED),
        ABC,
        begin("$c-e"),
        { send: `DELETE ${VERTICES}/a`, status: 202 },
        refused(edge("b", "a", {}, T1), 409, 1200),
        commit("$t1"),
        count("$c-e", 0),
      ],
    },
    {
      name: "can be read in _graphs, as users can in _users, and neither can be written",
      steps: [
        graph(),
        { send: "GET /_api/document/_graphs/$c", status: 200, has: { edgeDefinitions: [DEFINITION] } },
        query("FOR g IN _graphs FILTER g._key == '$c' RETURN g.name", ["$c"]),
        query("RETURN [DOCUMENT('_graphs/$c').name, LENGTH(_users)]", [["$c", 1]]),
        {
          send: "POST /_api/cursor",
          body: { query: "FOR u IN @@c RETURN ATTRIBUTES(u.authData)", bindVars: { "@c": "_users" } },
          status: 201,
          has: { result: [["active"]] },
        },
        count("_users", 1),
        refused(insert("_graphs", {}), 403, 11),
        refused(query("REMOVE '$c' IN _graphs", []), 403, 11),
        { send: "DELETE /_api/collection/_users?isSystem=true", status: 403, errorNum: 11 },
      ],
    },
  ]);

  test.each([
    { kind: "general", options: SHARDED },
    { kind: "smart", options: SMART },
    { kind: "enterprise", options: ENTERPRISE },
  ])("has no dangling edge after inserts race removals ($kind)", async ({ kind, options }) => {
    const [first, second] = [cluster.client(0), cluster.client(1)];
    const [v, e] = [`${kind}V`, `${kind}E`];
    const keys = Array.from({ length: 12 }, (_, n) => `r${n % 5}:${n}`);
    await first.ok("POST", "/_api/gharial", {
      name: kind,
      edgeDefinitions: [{ collection: e, from: [v], to: [v] }],
      options,
    });
    await first.ok(
      "POST",
      `/_api/document/${v}`,
      [...keys, "r0:hub"].map((_key) => ({ _key, region: _key.slice(0, 2) })),
    );
    const link = async (from: string, to: string): Promise<number> =>
      (await first.post(`/_api/gharial/${kind}/edge/${e}`, { _from: `${v}/${from}`, _to: `${v}/${to}` })).status;

    expect(new Set(await Promise.all(keys.map((key) => link("r0:hub", key))))).toEqual(new Set([202]));
    for (const [n, key] of keys.entries()) {
      const links = [link(key, "r0:hub"), link("r0:hub", key), link(keys[n + 1] ?? key, key)];
      const removal = second.ok("DELETE", `/_api/gharial/${kind}/vertex/${v}/${key}`);
      const [statuses] = await Promise.all([Promise.all([...links, link(key, key)]), removal]);
      expect(statuses.filter((status) => status !== 202 && status !== 404)).toEqual([]);
    }
    expect(await first.ok("GET", `/_api/collection/${e}/count`)).toMatchObject({ count: 0 });
  });
});

describe("a SmartGraph", () => {
  const regions = [..."abcdef"];
  const people = vertices(...regions.map((region) => ({ _key: `${region}:1`, region })));
  const toFirst = regions.map((region) => ({
    _key: `${region}:k:a`,
    _from: `$c-v/${region}:1`,
    _to: "$c-v/a:1",
    n: 0,
  }));
  const inbound = (ns: number[], headers?: Step["headers"]): Step =>
    query(
      "FOR v, e IN INBOUND '$c-v/a:1' GRAPH '$c' FILTER e._rev == DOCUMENT(e._id)._rev SORT e._key RETURN e.n",
      ns,
      headers,
    );

  tell(cluster, [
    {
      name: "puts the smart value in every key, and keeps it there",
      steps: [
        { ...graph(SMART), has: { graph: { isSmart: true, initial: "$c-v", isDisjoint: false } } },
        properties("$c-e", { isSmart: true, distributeShardsLike: "$c-v", shardKeys: ["_key:"] }),
        people,
        query("INSERT { region: 'eu' } INTO `$c-v` RETURN NEW._key =~ '^eu:[0-9]+$'", [true]),
        refused(insert("$c-v", {}), 400, 4001),
        refused(insert("$c-v", { _key: "b:2", region: "a" }), 400, 4003),
        refused(insert("$c-v", { region: "a:b" }), 400, 4003),
        refused(insert("$c-v", { region: "a b" }), 400, 1221),
        { send: `PATCH ${VERTICES}/a:1`, body: { region: "b" }, status: 400, errorNum: 4003 },
        { send: `PUT ${VERTICES}/a:1`, body: {}, status: 400, errorNum: 4001 },
        query("INSERT { _from: '$c-v/a:1', _to: '$c-v/b:1' } INTO `$c-e` RETURN NEW._key =~ '^a:[0-9]+:b$'", [true]),
        edge("a:1", "b:1", { _key: "a:x:b" }),
        refused(edge("a:1", "b:1", { _key: "a:x:c" }), 400, 1466),
        refused(edge("a:1", "b:1", { _key: "a:b" }), 400, 1466),
        refused(insert("$c-e", { _from: "$c-v/a:1", _to: "$c-v/plain" }), 400, 1233),
        { send: `PATCH ${EDGES}/a:x:b`, body: { _to: "$c-v/c:1" }, status: 400, errorNum: 1466 },
        { send: `DELETE ${EDGES}?dropCollections=true`, status: 202 },
        { send: `DELETE ${VERTICES}?dropCollection=true`, status: 400, errorNum: 4002 },
      ],
    },
    {
      name: "shows every kind of write at an edge's target too, and counts each edge once",
      steps: [
        graph(SMART),
        people,
        { send: "POST /_api/import?collection=$c-e&type=array", body: toFirst, status: 201, has: { created: 6 } },
        { send: "POST /_api/index?collection=$c-e", body: { type: "persistent", fields: ["_to", "n"] }, status: 201 },
        count("$c-e", 6),
        inbound([0, 0, 0, 0, 0, 0]),
        query("FOR e IN `$c-e` UPDATE e WITH { n: 1 } IN `$c-e`", []),
        ...regions
          .slice(1, 4)
          .map((region) => ({ send: `PATCH /_api/document/$c-e/${region}:k:a`, body: { n: 2 }, status: 202 })),
        { send: "POST /_api/document/$c-e?overwriteMode=ignore", body: toFirst, status: 202 },
        inbound([1, 2, 2, 2, 1, 1]),
        begin("$c-e"),
        { send: "DELETE /_api/document/$c-e", body: ["b:k:a", "c:k:a", "e:k:a"], headers: T1, status: 202 },
        query("FOR v IN INBOUND '$c-v/a:1' GRAPH '$c' SORT v.region RETURN v.region", ["a", "d", "f"], T1),
        { send: "DELETE /_api/transaction/$t1", status: 200 },
        inbound([1, 2, 2, 2, 1, 1]),
        { send: "PUT /_api/collection/$c-e/truncate", status: 200 },
        query("FOR v IN INBOUND '$c-v/a:1' GRAPH '$c' RETURN v", []),
        { send: `DELETE ${GRAPH}?dropCollections=true`, status: 202 },
        missing("$c-v"),
      ],
    },
    {
      name: "that is disjoint has no edge between smart values, but shares its satellites",
      steps: [
        graph(
          { ...SMART, satellites: ["$c-s"] },
          { isDisjoint: true, edgeDefinitions: [{ ...DEFINITION, to: ["$c-s", "$c-v"] }] },
        ),
        properties("$c-s", { replicationFactor: "satellite", isSmart: false }),
        people,
        insert("$c-s", { _key: "tag" }),
        refused(edge("a:1", "b:1"), 400, 4010),
        edge("a:1", "a:1"),
        edge("a:1", "", { _to: "$c-s/tag", _key: "a:k:a" }),
        edge("b:1", "", { _to: "$c-s/tag" }),
        query("FOR v IN 2 ANY '$c-v/b:1' GRAPH '$c' RETURN v._key", ["a:1"]),
        { send: `DELETE ${GRAPH}/vertex/$c-s/tag`, status: 202 },
        count("$c-e", 1),
      ],
    },
  ]);
});

describe("an EnterpriseGraph", () => {
  const keys = ["a", "b", ":", "a:b", "a:b:c", "0000ffff:1:ffff0000", "x".repeat(254), ":".repeat(254)];
  const people = vertices(...keys.map((_key, n) => ({ _key, n })));
  const allPairs = query("FOR a IN `$c-v` FOR b IN `$c-v` INSERT { _from: a._id, _to: b._id } INTO `$c-e`", []);
  const degrees = (direction: string, degree: number): Step =>
    query(`FOR v IN \`$c-v\` RETURN DISTINCT COUNT(FOR w IN ${direction} v GRAPH '$c' FILTER w RETURN 1)`, [degree]);
  /** Part of the storage format. */
  const aToB = "c5ed31b7:k:d128373c";

  tell(cluster, [
    {
      name: "takes any key for a vertex, and finds each edge from both ends and by its key",
      steps: [
        { ...graph(SHARDED, { isSmart: true }), has: { graph: { isSmart: true, initial: "$c-v" } } },
        properties("$c-v", { isSmart: true, shardKeys: ["_key"], shardingStrategy: "enterprise-hex-smart-vertex" }),
        properties("$c-e", { isSmart: true, distributeShardsLike: "$c-v" }),
        people,
        allPairs,
        count("$c-e", 64),
        degrees("OUTBOUND", 8),
        degrees("INBOUND", 8),
        query("FOR v IN `$c-v` FOR e IN `$c-e` FILTER e._to == v._id COLLECT WITH COUNT INTO n RETURN n", [64]),
        query("FOR e IN `$c-e` FOR same IN `$c-e` FILTER same._id == e._id COLLECT WITH COUNT INTO n RETURN n", [64]),
        query("FOR e IN `$c-e` RETURN DISTINCT DOCUMENT(e._id) == e", [true]),
        { send: "GET /_api/document/$c-e/nothing", status: 404, errorNum: 1202 },
        { send: `DELETE ${VERTICES}/a:b`, status: 202 },
        degrees("ANY", 14),
        query("INSERT {} INTO `$c-v` RETURN NEW._key =~ '^[0-9]+$'", [true]),
      ],
    },
    {
      name: "makes the keys of its edges, whose ends then stay",
      steps: [
        graph(ENTERPRISE),
        people,
        refused(edge("a", "b", { _key: "mine" }), 400, 1466),
        refused(edge("a", "b", { _key: "a:1:b" }), 400, 1466),
        edge("a", "b", { _key: aToB }),
        { send: `PATCH ${EDGES}/${aToB}`, body: { n: 1 }, status: 202 },
        { send: `PUT ${EDGES}/${aToB}`, body: { _from: "$c-v/a", _to: "$c-v/b", n: 2 }, status: 202 },
        { send: `PATCH ${EDGES}/${aToB}`, body: { _to: "$c-v/a" }, status: 400, errorNum: 1466 },
        { send: `PATCH ${EDGES}/${aToB}`, body: { _from: "$c-v/a:b" }, status: 400, errorNum: 1466 },
        {
          send: "POST /_api/import?collection=$c-e&type=array&fromPrefix=$c-v&toPrefix=$c-v",
          body: [
            { _from: ":", _to: "b", n: 3 },
            { _key: "121", _from: "a", _to: "b" },
          ],
          status: 201,
          has: { created: 1, errors: 1 },
        },
        query("FOR v, e IN INBOUND '$c-v/b' GRAPH '$c' SORT e.n RETURN [v._key, e.n]", [
          ["a", 2],
          [":", 3],
        ]),
      ],
    },
    {
      name: "is joined rightly with a collection that is distributed like it, and has the keys of its edges",
      steps: [
        graph(ENTERPRISE),
        people,
        allPairs,
        {
          send: "POST /_api/collection",
          body: { name: "$c-j", distributeShardsLike: "$c-v", shardKeys: ["_key:"] },
          status: 200,
        },
        query("FOR e IN `$c-e` INSERT { _key: e._key } INTO `$c-j`", []),
        query("FOR e IN `$c-e` FOR j IN `$c-j` FILTER j._key == e._key COLLECT WITH COUNT INTO n RETURN n", [64]),
      ],
    },
    {
      name: "has satellites, and shares no collection with a SmartGraph",
      steps: [
        graph({ ...ENTERPRISE, satellites: ["$c-s"] }, { edgeDefinitions: [{ ...DEFINITION, to: ["$c-s"] }] }),
        properties("$c-s", { replicationFactor: "satellite", isSmart: false }),
        people,
        insert("$c-s", { _key: "tag" }),
        query("FOR v IN `$c-v` INSERT { _from: v._id, _to: '$c-s/tag' } INTO `$c-e`", []),
        query("FOR v IN 2 ANY '$c-v/a' GRAPH '$c' SORT v.n RETURN v.n", [1, 2, 3, 4, 5, 6, 7]),
        refused(graph(SMART, { name: "$c-2", edgeDefinitions: [], orphanCollections: ["$c-v"] }), 400, 4005),
      ],
    },
  ]);
});

describe("a satellite or a SmartJoin", () => {
  const joined = { name: "$c-j", distributeShardsLike: "$c", shardKeys: ["_key:"], smartJoinAttribute: "parent" };

  tell(cluster, [
    {
      name: "a SatelliteGraph is on every DB server, and stays so",
      steps: [
        { ...graph({ replicationFactor: "satellite" }), has: { graph: { isSatellite: true, numberOfShards: 1 } } },
        properties("$c-e", { replicationFactor: "satellite", distributeShardsLike: "$c-v" }),
        { send: "GET /_admin/cluster/collectionShardDistribution?collection=$c-e", status: 200, says: "DBServer0003" },
        { send: "PUT /_api/collection/$c-v/properties", body: { replicationFactor: 2 }, status: 403, errorNum: 11 },
        { send: "PUT /_api/collection/$c-v/properties", body: { replicationFactor: "satellite" }, status: 200 },
        ABC,
        edge("a", "b"),
        count("$c-e", 1),
      ],
    },
    {
      name: "smartJoinAttribute must be the prefix of the shard key",
      collection: {},
      steps: [
        { send: "POST /_api/collection", body: { ...joined, shardKeys: ["_key"] }, status: 400, errorNum: 4006 },
        {
          send: "POST /_api/collection",
          body: { ...joined, name: "$c-alone", distributeShardsLike: undefined },
          status: 200,
        },
        refused({ send: "POST /_api/document/$c-alone", body: { _key: "a:1", parent: "b" }, status: 202 }, 400, 4007),
        { send: "POST /_api/collection", body: joined, status: 200, has: { smartJoinAttribute: "parent" } },
        insert("$c-j", { _key: "p:1", parent: "p" }),
        refused(insert("$c-j", { _key: "p:2", parent: "q" }), 400, 4007),
        refused(insert("$c-j", { _key: "1:2", parent: 1 }), 400, 4008),
        { send: "PATCH /_api/document/$c-j/p:1", body: { parent: "q" }, status: 400, errorNum: 4009 },
      ],
    },
  ]);
});
