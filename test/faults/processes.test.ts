/** `zutano coordinator --processes`: several processes behind one port. */
import { readdirSync, readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import type { Health } from "../../coordinator/api/cluster/replies.ts";
import type { Client, Json } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { useCluster } from "../support/fixtures.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { sample, scrape } from "../support/metrics.ts";
import type { Server } from "../support/server.ts";
import { countOf, numbered, runningIds, TestTransaction } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";
import { spawnZutano } from "../support/zutano.ts";

const PROCESSES = 3;
const ROWS = 20;

/** A client whose one connection ends at this process. */
interface Worker {
  readonly pid: number;
  readonly client: Client;
}

async function connect(cluster: TestCluster, coordinator = 0): Promise<Worker> {
  const client = cluster.client(coordinator).reconnected();
  return { client, pid: (await client.ok<{ pid: number }>("GET", "/_admin/status")).pid };
}

async function workersOf(cluster: TestCluster): Promise<[Worker, Worker, Worker]> {
  const byPid = new Map<number, Worker>();
  await waitFor("a connection to each process", async () => {
    const worker = await connect(cluster);
    return byPid.set(worker.pid, worker).size === PROCESSES;
  });
  return [...byPid.values()] as [Worker, Worker, Worker];
}

function isAlive(pid: number): boolean {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch (error) {
    if (["ENOENT", "ESRCH"].includes((error as NodeJS.ErrnoException).code ?? "")) return false;
    throw error;
  }
}

async function openCursor({ client }: Worker): Promise<string> {
  const query = { query: `FOR n IN 1..${ROWS} RETURN n`, batchSize: 1, options: { stream: true } };
  return `/_api/cursor/${(await client.ok("POST", "/_api/cursor", query)).id}`;
}

async function coordinatorsAt({ address }: Server, client: Client): Promise<string[]> {
  const { Health } = await client.ok<Health>("GET", "/_admin/cluster/health");
  const here = Object.values(Health).filter(({ Endpoint }) => Endpoint.endsWith(address));
  return here.map((each) => `${"Process" in each ? each.Process : "only"} ${each.Status}`).sort();
}

describe.each([
  { name: "in plain text", options: {} },
  { name: "with TLS and passwords", options: { isTls: true, rootPassword: "secret" } },
])("$name", ({ options }) => {
  const flags = { coordinator: ["--processes", String(PROCESSES)] };
  const cluster = useCluster({ ...options, dbservers: 1, flags });
  const coordinator = (): Server => cluster.coordinators[0] as Server;
  /** A connection to each process, and one to another coordinator, whose requests land on any of them. */
  const everyone = async (): Promise<Worker[]> => [...(await workersOf(cluster)), await connect(cluster, 1)];

  beforeAll(async () => {
    await cluster.addCoordinator((spec) => ({ ...spec, args: [...spec.args, "--processes", "1"] }));
    await cluster.client().ok("POST", "/_api/collection", { name: "things", numberOfShards: 2 });
  });

  test("a cursor and a transaction work wherever their requests land", async () => {
    const all = await everyone();
    for (const home of all) {
      const cursor = await openCursor(home);
      const transaction = await TestTransaction.begin(home.client, { write: "things" });
      const before = await countOf(home.client, "things");
      for (const [index, { client }] of all.entries()) {
        expect((await client.ok("POST", cursor)).result).toEqual([index + 2]);
        await transaction.inside(client).ok("POST", "/_api/document/things", {});
        expect(await runningIds(client)).toEqual([transaction.id]);
        expect(await countOf(client, "things")).toBe(before);
      }
      const other = (all.find((each) => each !== home) as Worker).client;
      expect((await transaction.commit(other)).status).toBe(200);
      expect(await countOf(other, "things")).toBe(before + all.length);
      await other.ok("DELETE", cursor);
      expect((await home.client.post(cursor)).status).toBe(404);
    }
  });

  test("a job and its query are listed once, killed and fetched wherever the requests land", async () => {
    const all = await everyone();
    const query = "RETURN SLEEP(600)";
    for (const [index, home] of all.entries()) {
      const [killer, fetcher] = [1, 2].map((step) => (all[(index + step) % all.length] as Worker).client) as [
        Client,
        Client,
      ];
      const started = await home.client.post("/_api/cursor", { query }, { "x-arango-async": "store" });
      const job = String(started.headers["x-arango-async-id"]);
      const running = (client: Client) => client.ok<Json[]>("GET", "/_api/query/current");
      const { id } = await waitFor("the query to run", async () => (await running(killer))[0]);
      for (const { client } of all) {
        expect(await running(client)).toMatchObject([{ id, query }]);
        expect(await client.ok("GET", "/_api/job/pending")).toEqual([job]);
      }
      await killer.ok("DELETE", `/_api/query/${id}`);
      await expect.poll(() => fetcher.ok("GET", "/_api/job/done")).toEqual([job]);
      expect((await fetcher.put(`/_api/job/${job}`)).body).toMatchObject({ errorNum: 1500 });
    }
  });

  test("one scrape shows every process, and counts a request once though it is passed on", async () => {
    const [home, other, third] = await workersOf(cluster);
    const fetches = async ({ client }: Worker): Promise<number> =>
      [...(await scrape(client))]
        .filter(([series]) =>
          /^zutano_http_request_duration_seconds_count.*route="POST \/_api\/cursor\/:id"/.test(series),
        )
        .reduce((sum, [, count]) => sum + count, 0);
    const before = await fetches(home);
    const cursor = await openCursor(home);
    for (const { client } of [home, other, third]) await client.ok("POST", cursor);
    expect(await fetches(third)).toBe(before + 3);

    const samples = await scrape(other.client);
    const running = [1, 2, 3].map((number) => sample(samples, `zutano_queries_running{process="${number}"}`));
    expect(running.sort()).toEqual([0, 0, 1]);
    await home.client.ok("DELETE", cursor);
    const types = (await other.client.get("/_admin/metrics")).text.match(/^# TYPE .*/gm) ?? [];
    expect(types).toEqual([...new Set(types)]);
  });

  test("the death of a process costs only what it held, and it is replaced", async () => {
    const [home, victim, other] = await workersOf(cluster);
    const outsider = await connect(cluster, 1);
    const [kept, lost] = [await openCursor(home), await openCursor(victim)];
    const transaction = await TestTransaction.begin(home.client, { write: "things" });
    const doomed = await TestTransaction.begin(victim.client, { write: "things" });
    await transaction.inside(victim.client).ok("POST", "/_api/document/things", { _key: "kept" });
    await doomed.inside(home.client).ok("POST", "/_api/document/things", { _key: "lost" });

    // While it is frozen, one of these is on its way to it.
    process.kill(victim.pid, "SIGSTOP");
    const arrivals = Array.from({ length: 2 * PROCESSES }, () => connect(cluster));
    let served = 0;
    for (const arrival of arrivals) void arrival.then(() => served++);
    await waitFor("the others to be served", () => served === arrivals.length - 1);
    process.kill(victim.pid, "SIGKILL");
    await Promise.all(arrivals);

    expect((await other.client.ok("POST", kept)).result).toEqual([2]);
    expect((await outsider.client.ok("POST", kept)).result).toEqual([3]);
    expect((await transaction.commit(other.client)).status).toBe(200);
    for (const { client } of [other, outsider])
      expect((await client.post(lost)).body).toMatchObject({ errorNum: 1600 });
    await other.client.ok("DELETE", kept);

    const pids = (await workersOf(cluster)).map(({ pid }) => pid);
    expect(pids).toEqual(expect.arrayContaining([home.pid, other.pid]));
    expect(pids).not.toContain(victim.pid);
    expect(await coordinatorsAt(coordinator(), other.client)).toEqual(["1 GOOD", "2 GOOD", "3 GOOD"]);
    expect((await other.client.get("/_api/document/things/kept")).status).toBe(200);
    await other.client.ok("POST", "/_api/document/things", { _key: "lost" });
  });

  if (options.isTls) {
    test("SIGHUP makes every process read its certificate again", async () => {
      coordinator().process?.signal("SIGHUP");
      await expect.poll(() => coordinator().log.match(/:\d+\/\d".*"msg":"reloaded/g)).toHaveLength(PROCESSES);
    });
  }

  test("SIGTERM lets the open work of every process end, on new connections too", async () => {
    const workers = await workersOf(cluster);
    const transactions = await Promise.all(
      workers.map(({ client }) => TestTransaction.begin(client, { write: "things" })),
    );
    const before = await countOf(cluster.client(1), "things");
    const ended = coordinator().kill("SIGTERM");
    for (const { client } of workers) {
      await expect.poll(async () => (await client.get("/_admin/server/availability")).status).toBe(503);
    }
    for (const transaction of transactions) {
      await transaction.inside(cluster.client().reconnected()).ok("POST", "/_api/document/things", {});
      expect((await transaction.commit(cluster.client().reconnected())).status).toBe(200);
    }
    expect(await ended).toEqual({ code: 0, signal: null });
    expect(workers.filter(({ pid }) => isAlive(pid))).toEqual([]);
    expect(await countOf(cluster.client(1), "things")).toBe(before + PROCESSES);
    for (const number of [1, 2, 3]) expect(coordinator().log).toMatch(new RegExp(`:\\d+/${number}".*"msg":"stopping"`));
  });
});

describe("the parent", () => {
  const cluster = useCluster({ dbservers: 1, coordinators: 0, rootPassword: "secret" });
  const temporary = temporaryDirectory("sockets");
  const args: string[] = [];
  let coordinator: Server;

  beforeAll(async () => {
    coordinator = await cluster.addCoordinator((spec) => {
      args.push(...spec.args, "--server.maximal-queue-size", "6", "--processes", String(PROCESSES));
      return { ...spec, args, env: { ...spec.env, TMPDIR: temporary } };
    });
    await cluster.client().ok("POST", "/_api/collection", { name: "things" });
  });

  test("counts wrong passwords over all processes", async () => {
    const workers = await workersOf(cluster);
    const slowDowns = () => coordinator.log.match(/slowing down logins/g) ?? [];
    for (const { client } of [...workers, ...workers]) {
      expect((await client.post("/_open/auth", { username: "guessed", password: "wrong" })).status).toBe(401);
    }
    await expect.poll(slowDowns).toHaveLength(1);
  });

  test("gives each process its share of a limit", async () => {
    const [{ client }] = await workersOf(cluster);
    const transaction = await TestTransaction.begin(client, { write: "things" });
    await transaction.inside().ok("POST", "/_api/document/things", numbered(1));
    const blocked = Array.from({ length: 12 }, () => cluster.client().post("/_api/document/things", { _key: "k0" }));
    expect((await Promise.race(blocked)).body.errorMessage).toContain("has 2 requests in flight");
    await expect.poll(async () => (await transaction.abort()).status).toBe(200);
    await Promise.all(blocked);
  });

  test("replaces a process that was told to stop, and holds connections while it has none", async () => {
    const [first] = await workersOf(cluster);
    process.kill(first.pid, "SIGTERM");
    await waitFor("it to end", async () => (await connect(cluster)) && !isAlive(first.pid));

    const workers = await workersOf(cluster);
    for (const { pid } of workers) process.kill(pid, "SIGKILL");
    await waitFor("them to end", () => !workers.some(({ pid }) => isAlive(pid)));
    expect((await cluster.client().reconnected().get("/_admin/server/live")).status).toBe(200);
    await expect.poll(() => workersOf(cluster).catch(() => [])).toHaveLength(PROCESSES);
  });

  test("kills a process that hangs, and gives its connection to another", async () => {
    const [hung] = await workersOf(cluster);
    process.kill(hung.pid, "SIGSTOP");
    await Promise.all(Array.from({ length: PROCESSES }, () => connect(cluster)));
    expect(isAlive(hung.pid)).toBe(false);
  });

  test("fails to start if its port is taken", async () => {
    const second = spawnZutano(["coordinator", "--listen", coordinator.address, ...args]);
    expect(await second.ended).toEqual({ code: 1, signal: null });
    expect(second.output).toContain("the port is in use");
  });

  test("leaves nothing behind when it is killed, and may come back with fewer processes", async () => {
    const workers = await workersOf(cluster);
    expect(readdirSync(temporary)).toHaveLength(1);
    await coordinator.kill("SIGKILL");
    await waitFor("its workers to end", () => !workers.some(({ pid }) => isAlive(pid)));
    expect(readdirSync(temporary)).toEqual([]);

    args.push("--processes", "1");
    await coordinator.start();
    expect(await coordinatorsAt(coordinator, cluster.client().reconnected())).toEqual(["only GOOD"]);
  });
});
