/** The read-only mode of a whole cluster. Each story ends it again. */
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { begin, count, EDGES, edge, GRAPH, graph, query, refused, VERTICES, vertices } from "./graph-steps.ts";
import { type Step, tell } from "./stories.ts";

const cluster = useCluster({ dbservers: 2, coordinators: 2 });

const MODE = "/_admin/server/mode";
const mode = (mode: string): Step => ({ send: `PUT ${MODE}`, body: { mode }, status: 200, has: { mode } });
const denied = (errorNum: number, requests: [send: string, body?: unknown][]): Step[] =>
  requests.map(([send, body]) => ({ send, body, status: 403, errorNum, says: "read-only mode" }));
const T1 = { "x-arango-trx-id": "$t1" };

tell(cluster, [
  {
    name: "documents can be read, and changed by no route",
    steps: [
      graph({ numberOfShards: 3 }),
      vertices({ _key: "a" }, { _key: "b" }),
      edge("a", "b", { _key: "k" }),
      mode("readonly"),
      { send: `GET ${MODE}`, status: 200, has: { mode: "readonly" } },
      { send: "GET /_admin/status", status: 200, has: { serverInfo: { readOnly: true, writeOpsEnabled: false } } },
      { send: "GET /_admin/server/availability", status: 200, has: { mode: "readonly" } },
      ...denied(1004, [
        ["POST /_api/document/$c-v", {}],
        ["PATCH /_api/document/$c-v", [{ _key: "a" }, { _key: "b" }]],
        ["POST /_api/import?collection=$c-v&type=array", [{}]],
        ["PUT /_api/collection/$c-v/truncate"],
        ["POST /_api/cursor", { query: "FOR v IN `$c-v` UPDATE v WITH { n: 1 } IN `$c-v`" }],
        ["POST /_api/cursor", { query: "UPSERT { n: 1 } INSERT {} UPDATE {} IN `$c-v`" }],
        [`DELETE ${VERTICES}/a`],
        [`DELETE ${EDGES}/k`],
      ]),
      query("FOR v IN OUTBOUND '$c-v/a' GRAPH '$c' RETURN [v._key, v.n]", [["b", null]]),
      count("$c-v", 2),
      mode("default"),
      vertices({ _key: "c" }),
    ],
  },
  {
    name: "the schema and the users stay as they are",
    steps: [
      graph(),
      mode("readonly"),
      ...denied(11, [
        ["POST /_api/database", { name: "$c" }],
        ["POST /_api/collection", { name: "$c" }],
        ["PUT /_api/collection/$c-v/properties", { waitForSync: true }],
        ["POST /_api/index?collection=$c-v", { type: "persistent", fields: ["n"] }],
        [`DELETE ${GRAPH}`],
        ["POST /_api/user", { user: "$c" }],
      ]),
      { send: "PUT /_admin/cluster/maintenance", body: '"off"', status: 200 },
      mode("default"),
      { send: `DELETE ${GRAPH}`, status: 202 },
    ],
  },
  {
    name: "a transaction that wrote before cannot commit",
    steps: [
      graph({ numberOfShards: 3 }),
      begin("$c-v"),
      { ...vertices({}, {}, {}, {}), headers: T1 },
      mode("readonly"),
      refused({ ...vertices({}), headers: T1 }, 403, 1004),
      { send: "PUT /_api/transaction/$t1", status: 403, errorNum: 1004 },
      mode("default"),
      count("$c-v", 0),
    ],
  },
]);

test("documents expire only once it has ended", async () => {
  const client = cluster.client();
  const count = async () => (await client.ok("GET", "/_api/collection/brief/count")).count;
  await client.ok("POST", "/_api/collection", { name: "brief" });
  await client.ok("POST", "/_api/index?collection=brief", { type: "ttl", fields: ["at"], expireAfter: 0 });
  const dueMs = Date.now() + 3000;
  await client.ok("POST", "/_api/document/brief", { at: dueMs / 1000 });
  await client.ok("PUT", MODE, { mode: "readonly" });
  await sleep(dueMs + 2500 - Date.now());
  expect(await count()).toBe(1);
  await client.ok("PUT", MODE, { mode: "default" });
  await expect.poll(count).toBe(0);
});
