/** Probes, metrics, logs and overload, on one cluster with authentication on and tight limits. */
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { beforeAll, describe, expect, test } from "vitest";
import { Connection } from "../../cli/client/connection.ts";
import { peerAddress } from "../../cli/flags/addresses.ts";
import { claimPorts, LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { GiB, KiB } from "../../common/limits.ts";
import { basicAuthorization, Client } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { type Samples, sample, scrape } from "../support/metrics.ts";
import { resultsOf } from "../support/queries.ts";
import type { Server } from "../support/server.ts";
import { countOf, numbered, TestTransaction } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";

const PASSWORD = "root-hunter2";
const QUEUE_SIZE = 20;

const firstPort = await claimPorts(2);
const [agencyAt, dbserverAt] = [`${LOOPBACK_HOST}:${firstPort}`, `${LOOPBACK_HOST}:${firstPort + 1}`];
const agencyPort = new Client(`http://${agencyAt}`);
const dbserverPort = new Client(`http://${dbserverAt}`);

const debug = ["--log-level", "debug"];
const cluster = useCluster({
  dbservers: 1,
  rootPassword: PASSWORD,
  flags: {
    agency: [...debug, "--metrics-listen", agencyAt],
    dbserver: [...debug, "--memory", "256M"],
    coordinator: [...debug, "--server.maximal-queue-size", String(QUEUE_SIZE), "--server.max-bytes-in-flight", "100K"],
  },
});

let root: Client;
let watched: Server;

const own = async (series: string): Promise<number> => sample(await scrape(root), series);
const namesIn = (samples: Samples): string[] => [...samples.keys()].map((series) => series.replace(/\{.*/, ""));
const whenReady = (): Promise<boolean> =>
  waitFor("readiness", async () => (await dbserverPort.get("/ready")).status === 200);

beforeAll(async () => {
  root = cluster.client();
  const flags = ["--metrics-listen", dbserverAt, "--memory", "1G"];
  watched = await cluster.addDbServer((spec) => ({ ...spec, args: [...spec.args, ...flags] }));
  await root.ok("POST", "/_api/collection", { name: "items", numberOfShards: 2, replicationFactor: 2 });
  await root.ok("POST", "/_api/document/items", numbered(50));
  await root.ok("GET", "/_api/document/items/k0");
  await whenReady();
});

describe("metrics", () => {
  test("every metric that the alerts, the dashboard and the manual name is served", async () => {
    await root.get("/_api/document/items/absent");
    await root.post("/_api/collection", { name: "items" });
    const scrapes = await Promise.all([scrape(root), scrape(agencyPort, "/metrics"), scrape(dbserverPort, "/metrics")]);
    const served = new Set(scrapes.flatMap(namesIn));
    for (const file of ["deploy/monitoring/alerts.yaml", "deploy/monitoring/dashboard.json", "docs/monitoring.md"]) {
      const text = readFileSync(new URL(`../../${file}`, import.meta.url), "utf8");
      const named = text.match(/\b(zutano|nodejs|process)_\w*[a-z]\b/g) ?? [];
      expect(named.length).toBeGreaterThan(10);
      expect(named.filter((name) => !served.has(name) && !served.has(`${name}_bucket`))).toEqual([]);
    }
  });

  test("requests are counted by route, and no label holds a client's text", async () => {
    const series = (suffix: string, more = ""): string =>
      `zutano_http_request_duration_seconds_${suffix}{route="GET /_api/document/:collection/:key"${more}}`;
    const before = await own(series("count"));
    for (const path of ["/_api/document/items/k1", "/_api/document/made-up/made-up", "/made-up"]) await root.get(path);
    const samples = await scrape(root, "/_db/_system/_admin/metrics/v2");
    expect(sample(samples, series("count"))).toBe(before + 2);
    expect(sample(samples, series("bucket", ',le="+Inf"'))).toBe(before + 2);
    expect(sample(samples, 'zutano_http_errors_total{error_num="1203"}')).toBe(1);
    expect([...samples.keys()].filter((each) => /made-up|items/.test(each))).toEqual([]);
  });

  test("ArangoDB's statistics have their own names too", async () => {
    const name = "arangodb_http_request_statistics_http_patch_requests_total";
    const before = await own(name);
    await root.request("PATCH", "/_api/version");
    expect(await own(name)).toBe(before + 1);
    expect(await own("arangodb_process_statistics_resident_set_size")).toBeGreaterThan(2 ** 20);
  });

  test("a coordinator asks for credentials, and passes on a DB server's metrics", async () => {
    expect((await new Client(root.url).get("/_admin/metrics")).status).toBe(401);
    expect((await root.get("/_admin/metrics")).headers["content-type"]).toMatch(/^text\/plain/);
    expect((await root.get("/_admin/metrics?serverId=nobody")).status).toBe(404);
    const samples = await scrape(root, "/_admin/metrics?serverId=DBServer0002");
    expect(sample(samples, "zutano_memory_limit_bytes")).toBe(GiB);
    const limits = ["zutano_rocksdb_block_cache_limit_bytes", "zutano_work_memory_limit_bytes"];
    for (const name of limits) expect(sample(samples, name)).toBeLessThan(GiB / 4);
  });

  test("a lost race counts as a conflict, and a failed precondition does not", async () => {
    const conflicts = async (): Promise<number> => {
      const both = await Promise.all([1, 2].map((n) => scrape(root, `/_admin/metrics?serverId=DBServer000${n}`)));
      return both.reduce((sum, samples) => sum + sample(samples, 'zutano_conflicts_total{kind="write"}'), 0);
    };
    const transaction = await TestTransaction.begin(root, { write: ["items"] });
    const inside = transaction.inside();
    await inside.ok("GET", "/_api/document/items/k2");
    expect((await inside.patch("/_api/document/items/k3", {}, { "if-match": '"other"' })).status).toBe(412);
    expect(await conflicts()).toBe(0);
    await root.ok("PATCH", "/_api/document/items/k2", { changed: true });
    expect((await inside.patch("/_api/document/items/k2", {})).status).toBe(409);
    expect(await conflicts()).toBe(1);
    await transaction.abort();
  });
});

test("a transaction past its server's share of --memory is refused by that name", async () => {
  await root.ok("POST", "/_api/collection", { name: "large", numberOfShards: 2, replicationFactor: 1 });
  const query = "LET text = REPEAT('x', 500000) FOR i IN 1..200 INSERT { text } INTO large";
  const { body } = await root.post("/_api/cursor", { query });
  expect(body).toMatchObject({ errorNum: 32, errorMessage: expect.stringContaining("--memory") });
  expect(await countOf(root, "large")).toBe(0);
});

test("a slow query is logged, and no secret is", async () => {
  await root.ok("PUT", "/_api/query/properties", { slowQueryThreshold: 0.001 });
  await root.ok("POST", "/_api/user", { user: "ann", passwd: "first-hunter2" });
  await root.ok("PATCH", "/_api/user/ann", { passwd: "second-hunter2" });
  await root.post("/_api/user", '{"user": "bob", "passwd": "broken-hunter2');
  await root.post("/_open/auth", { username: "ann", password: "wrong-hunter2" });
  const { jwt } = await root.ok<{ jwt: string }>("POST", "/_open/auth", { username: "root", password: PASSWORD });
  const wanted = { name: "job", valid_until: 4_000_000_000 };
  const { token } = await root.ok<{ token: string }>("POST", "/_api/token/root", wanted);
  await root.with(basicAuthorization("root", token)).ok("GET", "/_api/version");
  const bindVars = { card: "bound-hunter2" };
  await root.post("/_api/cursor", { query: "RETURN [SLEEP(0.01), FAIL(@card)]", bindVars });
  await resultsOf(root.with({ authorization: `bearer ${jwt}` }), "RETURN [SLEEP(0.01), @card]", { bindVars });

  const logs = (): string => cluster.servers.map(({ log }) => log).join("");
  const line = await waitFor("the line", () => /.*"RETURN \[SLEEP\(0.01\), @card\]".*/.exec(logs())?.[0]);
  expect(JSON.parse(line)).toMatchObject({ msg: "slow query", user: "root", database: "_system" });
  expect(await own("zutano_slow_queries_total")).toBeGreaterThanOrEqual(2);
  const basic = Buffer.from(`root:${PASSWORD}`).toString("base64");
  for (const secret of ["hunter2", jwt, token, basic, cluster.secret]) expect(logs()).not.toContain(secret);
});

describe("overload", () => {
  test("a full coordinator refuses without effect, but answers probes and the commit that frees it", async () => {
    const holder = await TestTransaction.begin(root, { exclusive: ["items"] });
    await holder.inside().ok(
      "POST",
      "/_api/document/items",
      numbered(50).map(({ _key }) => ({ _key: `held-${_key}` })),
    );
    const waiting = Array.from({ length: QUEUE_SIZE }, () => root.post("/_api/document/items", {}));
    await waitFor("the queue to fill", async () => (await own("zutano_http_requests_in_flight")) === QUEUE_SIZE);

    const { status, body } = await root.post("/_api/document/items", { _key: "refused" });
    expect([status, body.errorNum]).toEqual([503, 21003]);
    expect(body.errorMessage).toContain("--server.maximal-queue-size");
    for (const path of ["/_admin/server/live", "/_admin/server/availability", "/_admin/cluster/health"]) {
      expect((await root.get(path)).status).toBe(200);
    }
    expect((await holder.commit()).status).toBe(200);
    expect((await Promise.all(waiting)).map((reply) => reply.status)).toEqual(waiting.map(() => 202));
    expect((await root.get("/_api/document/items/refused")).status).toBe(404);
    expect(await own('zutano_http_refusals_total{limit="--server.maximal-queue-size"}')).toBe(1);
  });

  test("a large body is refused while another takes the room, which a broken upload gives back", async () => {
    const headers = { ...basicAuthorization("root", PASSWORD), "content-length": 200 * KiB };
    const upload = request(`${root.url}/_api/document/items`, { method: "POST", headers }).on("error", () => {});
    upload.write(" ".repeat(80 * KiB));
    await waitFor("the upload", async () => (await own("zutano_http_body_bytes_in_flight")) === 80 * KiB);
    const large = { _key: "large", text: "x".repeat(150 * KiB) };
    const { body } = await root.post("/_api/document/items", large);
    expect(body).toMatchObject({ errorNum: 21003, errorMessage: expect.stringContaining("max-bytes-in-flight") });
    await root.ok("POST", "/_api/document/items", {});

    // The command-line tools wait for room.
    const tool = new Connection({ endpoint: peerAddress.parse(root.url), username: "root", password: PASSWORD });
    const patient = tool.request("POST", "/_api/document/items", { ...large, _key: "patient" });
    const refusals = 'zutano_http_refusals_total{limit="--server.max-bytes-in-flight"}';
    await waitFor("a second refusal", async () => (await own(refusals)) >= 2);

    upload.destroy();
    expect(await patient).toMatchObject({ _key: "patient" });
    await waitFor("the room", async () => (await own("zutano_http_body_bytes_in_flight")) === 0);
    await root.ok("POST", "/_api/document/items", large);
  });
});

test("probes and metrics follow the cluster through a failure and a restart of everything", async () => {
  const whenSeen = (series: string, value: number): Promise<boolean> =>
    waitFor(`${series} to be ${value}`, async () => sample(await scrape(agencyPort, "/metrics"), series) === value);
  await cluster.dbservers[0]?.kill();
  await whenSeen("zutano_cluster_shards_leaderless", 1);
  await root.ok(
    "POST",
    "/_api/document/items",
    Array.from({ length: 50 }, () => ({})),
  );
  expect(await own("zutano_cluster_shards_under_replicated")).toBe(3);
  const lag = await scrape(dbserverPort, "/metrics");
  expect(sample(lag, 'zutano_replication_lag_entries{follower="DBServer0001"}')).toBeGreaterThan(0);
  expect(sample(lag, 'zutano_replication_lag_seconds{follower="DBServer0001"}')).toBeGreaterThan(0);

  await cluster.killAll();
  const started = Promise.all([watched.start(), cluster.coordinators[0]?.start()]);
  const statusOf = async (client: Client, path: string) => (await client.get(path).catch(() => undefined))?.status;
  await waitFor("the DB server to live", async () => (await statusOf(dbserverPort, "/live")) === 200);
  await waitFor("the coordinator to live", async () => (await statusOf(root, "/_admin/server/live")) === 200);
  expect(await statusOf(dbserverPort, "/ready")).toBe(503);
  expect(await statusOf(root, "/_admin/server/availability")).toBe(503);

  await Promise.all([cluster.startAll(), started, whenReady()]);
  expect(await statusOf(agencyPort, "/ready")).toBe(200);
  await whenSeen("zutano_cluster_shards_under_replicated", 0);
});
