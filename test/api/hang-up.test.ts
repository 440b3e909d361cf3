/** Queries whose client closes its connection before the reply. */
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import type { Headers, Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import type { Begun } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";
import { numbered } from "./query-steps.ts";

const cluster = useCluster({ dbservers: 2, coordinators: 2 });

const ok = <Body = Json>(method: string, path: string, body?: unknown): Promise<Body> =>
  cluster.client().ok(method, path, body);
const running = (): Promise<Json[]> => ok("GET", "/_api/query/current");
const untilRunning = (count: number): Promise<true> =>
  waitFor(`${count} queries to run`, async () => (await running()).length === count);

/** Gives the way to hang up. Cursors and transactions are at home on coordinator 0. */
function send(coordinator: number, methodAndPath: string, body?: Json, headers?: Headers): () => void {
  const [method, path] = methodAndPath.split(" ");
  const sent = request(`${cluster.urls[coordinator]}${path}`, { method, headers, agent: false });
  sent.on("error", () => {}).end(body && JSON.stringify(body));
  return () => sent.destroy();
}

async function untilInFlight(count: number): Promise<void> {
  await waitFor(`${count} requests in flight`, async () => {
    return (await cluster.client().get("/_admin/metrics")).text.includes(`zutano_http_requests_in_flight ${count}\n`);
  });
}

async function begin(collections: Json): Promise<Headers> {
  return {
    "x-arango-trx-id": (await ok<{ result: Begun }>("POST", "/_api/transaction/begin", { collections })).result.id,
  };
}

/** The first batch is quick, and each later row takes this long. */
async function slowStream(seconds: number, options: Json = {}): Promise<string> {
  const query = `FOR i IN 1..3000 LET slow = SLEEP(i == 2500 ? ${seconds} : 0) RETURN slow || i`;
  const { id } = await ok("POST", "/_api/cursor", { query, batchSize: 1500, options: { stream: true, ...options } });
  return `/_api/cursor/${id}`;
}

beforeAll(async () => {
  await ok("POST", "/_api/collection", { name: "items", numberOfShards: 2 });
  await ok("POST", "/_api/document/items", numbered(300));
});

test("a query stops, on the DB servers too", async () => {
  const cpuMs = async (): Promise<number> => {
    const { servers } = await ok<{ servers: { cpuMs: number }[] }>("GET", "/_admin/cluster/usage");
    return servers.reduce((sum, server) => sum + server.cpuMs, 0);
  };
  const endless = "FOR d IN items FOR i IN 1..1000000000 FILTER MD5(d.n + i) == 'none' RETURN 1";
  const beforeMs = await cpuMs();
  const hangUp = send(0, "POST /_api/cursor", { query: endless });
  await waitFor("the DB servers to work", async () => (await cpuMs()) > beforeMs + 500);
  hangUp();
  await untilRunning(0);
  await waitFor("the DB servers to rest", async () => {
    const fromMs = await cpuMs();
    await sleep(500);
    return (await cpuMs()) - fromMs < 50;
  });
});

test.each([0, 1])("a statement through coordinator %i is undone, and its transaction goes on", async (coordinator) => {
  const headers = await begin({ write: "items" });
  const query = "FOR i IN 1..3000 LET slow = SLEEP(i == 2500 ? 600 : 0) INSERT { slow } INTO items";
  const hangUp = send(coordinator, "POST /_api/cursor", { query }, headers);
  await untilRunning(1);
  hangUp();
  await untilRunning(0);
  await ok("PUT", `/_api/transaction/${headers["x-arango-trx-id"]}`);
  expect(await ok("GET", "/_api/collection/items/count")).toMatchObject({ count: 300 });
});

test("a simple query that waits for a lock changes nothing", async () => {
  const holder = await begin({ write: "items" });
  await cluster.client().with(holder).ok("PATCH", "/_api/document/items/k7", {});
  const hangUp = send(0, "PUT /_api/simple/remove-by-example", { collection: "items", example: {} });
  await untilRunning(1);
  hangUp();
  await untilRunning(0);
  await ok("DELETE", `/_api/transaction/${holder["x-arango-trx-id"]}`);
  expect(await ok("GET", "/_api/collection/items/count")).toMatchObject({ count: 300 });
});

test("a JavaScript transaction is aborted", async () => {
  const action = "function () { require('@arangodb').db._query('RETURN SLEEP(600)'); }";
  const hangUp = send(0, "POST /_api/transaction", { collections: {}, action });
  await untilRunning(1);
  hangUp();
  await untilRunning(0);
  expect(await ok("GET", "/_api/transaction/history?limit=1")).toMatchObject({ transactions: [{ status: "aborted" }] });
  expect(
    (await ok<{ transactions: Json[] }>("GET", "/_api/transaction/history?limit=1")).transactions[0]?.runTime,
  ).toBeLessThan(30);
});

test.each([0, 1])("a cursor ends with a batch that was lost through coordinator %i", async (coordinator) => {
  const cursor = await slowStream(600);
  const hangUp = send(coordinator, `POST ${cursor}`);
  await untilInFlight(1);
  hangUp();
  await untilRunning(0);
  expect((await cluster.client().post(cursor)).status).toBe(404);
});

test("with allowRetry the batch waits for the client, until the cursor expires", async () => {
  const cursor = await slowStream(2, { allowRetry: true });
  const hangUp = send(1, `POST ${cursor}/2`);
  await untilInFlight(1);
  hangUp();
  expect((await ok<{ result: number[] }>("POST", `${cursor}/2`)).result.at(-1)).toBe(3000);

  const abandon = send(0, `POST ${await slowStream(600, { allowRetry: true, ttl: 2 })}/2`);
  await untilInFlight(1);
  abandon();
  await untilRunning(0);
});

test("a cursor outlives the connection that opened it, and so does a job", async () => {
  const once = cluster.client().with({ connection: "close" });
  const { id } = await once.ok("POST", "/_api/cursor", {
    query: "FOR i IN 1..5000 RETURN i",
    options: { stream: true },
  });
  const { headers } = await once.post("/_api/cursor", { query: "RETURN SLEEP(0.3)" }, { "x-arango-async": "store" });
  await expect.poll(async () => (await once.put(`/_api/job/${headers["x-arango-async-id"]}`)).status).toBe(201);
  expect((await once.post(`/_api/cursor/${id}`)).status).toBe(200);
});
