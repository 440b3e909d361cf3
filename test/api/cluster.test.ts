/** The administration routes, and the `zutano cluster` commands over them. Later tests build on the earlier ones. */
import { beforeAll, describe, expect, test } from "vitest";
import type { Proposal } from "../../cli/cluster/replies.ts";
import { basicAuthorization, Client, type Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { importDocuments, person } from "../support/people.ts";
import { spawnZutano } from "../support/zutano.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";

const PASSWORD = "secret";
const DOCUMENTS = 2000;
const A = "/_admin/cluster";
const [DB1, DB2, DB3, DB4] = ["DBServer0001", "DBServer0002", "DBServer0003", "DBServer0004"];

const cluster = useCluster({ coordinators: 2, rootPassword: PASSWORD });
const operator = new Operator(cluster);

beforeAll(async () => {
  const { client } = operator;
  await client.ok("POST", "/_api/collection", { name: "people", numberOfShards: 12, replicationFactor: 2 });
  await client.ok("POST", "/_api/collection", { name: "pets", distributeShardsLike: "people" });
  await importDocuments(client, "people", DOCUMENTS, person);
});

async function leadersAndCopies(): Promise<string[]> {
  const { servers } = await operator.settled();
  return servers.filter(({ role }) => role === "DBServer").map(({ leaders, copies }) => `${leaders}/${copies}`);
}

/** A move of the first shard's leader to the server that has no copy of it. */
async function firstMove(collection: string) {
  const { shard, leader, followers } = await operator.firstShard(collection);
  const toServer = [DB1, DB2, DB3].find((name) => name !== leader && !followers.includes(name)) as string;
  return { body: { database: "_system", collection, shard, fromServer: leader, toServer }, follower: followers[0] };
}

async function zutano(...args: string[]): Promise<{ code: number | null; output: string }> {
  const env = {
    ZUTANO_SERVER_ENDPOINT: operator.client.url,
    ZUTANO_SERVER_PASSWORD: PASSWORD,
    ZUTANO_DRY_RUN: "false",
  };
  const run = spawnZutano(["cluster", ...args], { env });
  return { code: (await run.ended).code, output: run.output };
}

describe("settings", () => {
  const bad = (send: string, body: unknown, status = 400): Step => ({ send, body, status, has: { error: true } });
  tell(cluster, [
    {
      name: "maintenance of the cluster",
      steps: [
        { send: `PUT ${A}/maintenance`, body: '"on"', status: 200, says: "no shard fails over" },
        { send: `GET ${A}/maintenance`, status: 200, has: { result: "Maintenance", until: ANY_TEXT } },
        { send: `PUT ${A}/maintenance`, body: '"7200"', status: 200 },
        { send: `PUT ${A}/maintenance`, body: '"off"', status: 200 },
        { send: `GET ${A}/maintenance`, status: 200, has: { result: "Normal" } },
        ...['"ON"', '"0"', "-1", "{}", '"99999999999999999"'].map((body) => bad(`PUT ${A}/maintenance`, body)),
      ],
    },
    {
      name: "maintenance of one server",
      steps: [
        { send: `PUT ${A}/maintenance/${DB1}`, body: { mode: "maintenance", timeout: 600 }, status: 200 },
        { send: `GET ${A}/maintenance/${DB1}`, status: 200, has: { result: { Mode: "maintenance", Until: ANY_TEXT } } },
        { send: `PUT ${A}/maintenance/${DB1}`, body: { mode: "normal" }, status: 200 },
        { send: `GET ${A}/maintenance/${DB1}`, status: 200, is: { error: false, code: 200 } },
        bad(`PUT ${A}/maintenance/${DB1}`, {}),
        bad(`PUT ${A}/maintenance/Coordinator0001`, { mode: "normal" }),
        bad(`GET ${A}/maintenance/nobody`, undefined, 404),
      ],
    },
    {
      name: "numberOfServers",
      steps: [
        { send: `PUT ${A}/numberOfServers`, body: { numberOfDBServers: 5, numberOfCoordinators: 2 }, status: 200 },
        { send: `PUT ${A}/numberOfServers`, body: { numberOfCoordinators: null }, status: 200 },
        {
          send: `GET ${A}/numberOfServers`,
          status: 200,
          has: { numberOfDBServers: 5, numberOfCoordinators: null, cleanedServers: [] },
        },
        bad(`PUT ${A}/numberOfServers`, { numberOfDBServers: "five" }),
        bad(`PUT ${A}/numberOfServers`, { cleanedServers: [1] }),
      ],
    },
    {
      name: "bad requests change nothing",
      steps: [
        bad(`POST ${A}/cleanOutServer`, {}),
        bad(`POST ${A}/cleanOutServer`, { server: "nobody" }, 404),
        bad(`POST ${A}/resignLeadership`, { server: "Coordinator0001" }),
        bad(`POST ${A}/resignLeadership`, { server: DB1, undoMoves: true }, 501),
        bad(`POST ${A}/removeServer`, `"${DB1}"`, 412),
        bad(`GET ${A}/queryAgencyJob`, undefined),
        bad(`GET ${A}/queryAgencyJob?id=1`, undefined, 404),
        bad(`POST ${A}/cancelAgencyJob`, { id: "1" }, 404),
        bad(`POST ${A}/rebalance`, { version: 2 }),
        bad(`PUT ${A}/rebalance`, { version: 1, moveLeaders: "yes" }),
        bad(`POST ${A}/rebalance/execute`, { version: 1, moves: [5] }),
        bad(`GET ${A}/shardStatistics`, undefined, 501),
        { send: `POST ${A}/rebalance/execute`, body: { version: 1, moves: [] }, status: 200 },
        { send: `POST ${A}/rebalance`, body: { version: 1, piFactor: 0.5 }, status: 200 },
        { send: `POST ${A}/rebalanceShards`, status: 200, has: { result: { operations: 0 } } },
      ],
    },
  ]);
});

describe("moveShard", () => {
  test.each([
    { changes: { database: "nowhere" }, status: 404 },
    { changes: { collection: "nothing" }, status: 404 },
    { changes: { shard: "s1" }, status: 404 },
    { changes: { toServer: "nobody" }, status: 404 },
    { changes: { collection: "pets" }, status: 403 },
    { changes: { toServer: null }, status: 400 },
  ])("refuses $changes", async ({ changes, status }) => {
    const { body } = await firstMove("people");
    expect((await operator.client.post(`${A}/moveShard`, { ...body, ...changes })).status).toBe(status);
  });

  test("moves a leader with the shards distributed like it, and swaps it with a follower", async () => {
    const { body, follower } = await firstMove("people");
    const job = await operator.runJob("moveShard", body);
    expect(job).toMatchObject({
      type: "moveShard",
      remainsFollower: false,
      progress: { done: 1, total: 1 },
      timeFinished: ANY_TEXT,
    });
    expect(await operator.firstShard("pets")).toMatchObject({ leader: body.toServer, followers: [follower] });
    expect((await operator.client.post(`${A}/moveShard`, body)).status).toBe(404);
    expect((await operator.client.post(`${A}/cancelAgencyJob`, { id: job.job })).status).toBe(400);

    await operator.runJob("moveShard", { ...body, fromServer: body.toServer, toServer: follower });
    expect(await operator.firstShard("pets")).toMatchObject({ leader: follower, followers: [body.toServer] });
  });

  test("says what it waits for, and can be cancelled", async () => {
    const before = await operator.placements("people");
    await operator.admin("PUT", "maintenance", '"on"');
    const id = await operator.startJob("moveShard", (await firstMove("people")).body);
    await expect
      .poll(() => operator.job(id))
      .toMatchObject({ status: "ToDo", reason: expect.stringContaining("maintenance") });
    expect(await operator.admin("GET", "rebalance")).toMatchObject({
      result: { todoMoveShards: 1, pendingMoveShards: 0 },
    });
    expect((await zutano("status")).output).toMatch(
      new RegExp(`${id} +moveShard +people/s\\d+ +0% +waiting for maintenance`),
    );

    expect(await operator.admin("POST", "cancelAgencyJob", { id })).toMatchObject({ job: id, status: "aborted" });
    await operator.admin("PUT", "maintenance", '"off"');
    expect(await operator.job(id)).toMatchObject({ status: "Failed" });
    expect(await operator.placements("people")).toEqual(before);
  });

  test("moves a OneShard database through any of its collections", async () => {
    await operator.client.ok("POST", "/_api/database", {
      name: "tenant",
      options: { sharding: "single", replicationFactor: 1 },
    });
    const tenant = new Operator(
      cluster,
      new Client(`${operator.client.url}/_db/tenant`, basicAuthorization("root", PASSWORD)),
    );
    await tenant.client.ok("POST", "/_api/collection", { name: "first" });
    await tenant.client.ok("POST", "/_api/collection", { name: "second", distributeShardsLike: "first" });
    const { shard, leader } = await tenant.firstShard("second");
    const to = leader === DB1 ? DB2 : DB1;
    expect(await zutano("move", "second", shard, leader, to, "--server.database", "tenant")).toMatchObject({ code: 0 });
    expect(await tenant.firstShard("first")).toMatchObject({ leader: to, followers: [] });
    await operator.client.ok("DELETE", "/_api/database/tenant");
  });

  test("needs write access to the collection, and the rest an administrator", async () => {
    const root = operator.client;
    await root.ok("POST", "/_api/user", { user: "ann", passwd: "pw" });
    await root.ok("PUT", "/_api/user/ann/database/_system", { grant: "ro" });
    const ann = new Operator(cluster, new Client(root.url, basicAuthorization("ann", "pw")));
    const { body } = await firstMove("people");
    const sends = [
      ..."moveShard cleanOutServer resignLeadership removeServer cancelAgencyJob"
        .split(" ")
        .map((name) => `POST ${name}`),
      ..."rebalance rebalance/execute rebalanceShards".split(" ").map((name) => `POST ${name}`),
      ...["rebalance", "numberOfServers", "maintenance", `maintenance/${DB1}`].map((name) => `PUT ${name}`),
      "GET summary",
    ];
    for (const [method = "", route] of sends.map((send) => send.split(" "))) {
      expect((await ann.client.request(method, `${A}/${route}`, body)).status, route).toBe(403);
    }
    await root.ok("PUT", "/_api/user/ann/database/_system/people", { grant: "rw" });
    expect(await ann.runJob("moveShard", body)).toMatchObject({ status: "Finished" });
  });
});

describe("reshaping", () => {
  const propose = (options: Json): Promise<Proposal> => operator.admin("POST", "rebalance", { version: 1, ...options });
  const EVERYTHING = { moveLeaders: true, moveFollowers: true };

  test("after resignLeadership, a rebalance brings the leaders back by swaps", async () => {
    await operator.admin("POST", "rebalanceShards");
    expect(await leadersAndCopies()).toEqual(["4/8", "4/8", "4/8"]);
    await operator.runJob("resignLeadership", { server: DB1 });
    expect((await leadersAndCopies())[0]).toBe("0/8");

    const { status, body } = await operator.client.put<Proposal>(`${A}/rebalance`, { version: 1 });
    expect([status, body.result.moves.filter(({ isSwap }) => !isSwap)]).toEqual([202, []]);
    expect(body.result).toMatchObject({
      imbalanceBefore: { leader: { totalShards: 24 } },
      imbalanceAfter: { leader: { weightUsed: [8, 8, 8], imbalance: 0 } },
    });
    expect(await leadersAndCopies()).toEqual(["4/8", "4/8", "4/8"]);
  });

  test("a new server is filled by executing a proposal, once", async () => {
    await cluster.addDbServer();
    await operator.untilStatus(DB4, "GOOD");
    for (const options of [{}, { ...EVERYTHING, databasesExcluded: ["_system"] }]) {
      expect((await propose(options)).result.moves).toEqual([]);
    }
    expect((await propose({ ...EVERYTHING, maximumNumberOfMoves: 2 })).result.moves).toHaveLength(2);
    expect((await zutano("rebalance", "--dry-run")).output).toMatch(/Would make \d+ moves/);

    const { moves } = (await propose(EVERYTHING)).result;
    const execute = (list: readonly object[]) =>
      operator.client.post(`${A}/rebalance/execute`, { version: 1, moves: list });
    expect((await execute(moves.map((move) => ({ ...move, isLeader: !move.isLeader })))).status).toBe(412);
    expect((await execute(moves.map((move) => ({ ...move, isSwap: !move.isSwap })))).status).toBe(412);
    expect((await execute(moves)).status).toBe(202);
    expect(await leadersAndCopies()).toEqual(["3/6", "3/6", "3/6", "3/6"]);
    expect((await execute(moves)).status).toBe(404);
  });

  test("a cleaned server takes no shards until it is struck off the list", async () => {
    expect(await zutano("clean-out", DB4)).toMatchObject({ code: 0, output: expect.stringContaining("holds nothing") });
    expect((await zutano("status")).output).toMatch(/DBServer0004 +\S+ +\S+ +GOOD +0 +0 +0 B +cleaned out/);
    const { cleanedServers } = await operator.admin<{ cleanedServers: string[] }>("GET", "numberOfServers");
    expect(cleanedServers).toHaveLength(1);
    expect((await propose(EVERYTHING)).result.moves.filter(({ to }) => cleanedServers.includes(to))).toEqual([]);

    await operator.admin("PUT", "numberOfServers", { cleanedServers: [] });
    expect(await zutano("rebalance")).toMatchObject({ code: 0 });
    expect(await leadersAndCopies()).toEqual(["3/6", "3/6", "3/6", "3/6"]);
  });

  test("a failed server that holds copies is removed only by force", async () => {
    await operator.admin("PUT", `maintenance/${DB4}`, { mode: "maintenance" });
    await (await operator.serverNamed(DB4)).kill();
    await operator.untilStatus(DB4, "FAILED");
    expect(await zutano("remove", DB4)).toMatchObject({ code: 1, output: expect.stringContaining("still holds") });
    expect(await zutano("remove", DB4, "--force")).toMatchObject({ code: 0 });
    expect(await leadersAndCopies()).toHaveLength(3);
    expect(await operator.countAgreed("people")).toBe(DOCUMENTS);
  });

  test("a clean-out that cannot succeed is refused at once, and a wrong password too", async () => {
    await operator.client.ok("POST", "/_api/collection", { name: "everywhere", replicationFactor: 3 });
    expect(await zutano("clean-out", DB1)).toEqual({
      code: 1,
      output: expect.stringContaining("'everywhere' has replicationFactor 3"),
    });
    expect(await zutano("status", "--server.password", "wrong")).toEqual({
      code: 1,
      output: expect.stringContaining("not authorized"),
    });
  });
});
