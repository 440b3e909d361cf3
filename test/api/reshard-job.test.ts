/** A reshard as its operator sees it: the route, its refusals, the job, and the commands over them. */
import { join } from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import type { JobList, Proposal, ReshardProposal } from "../../cli/cluster/replies.ts";
import { ROOT } from "../../scripts/dev/compile.mjs";
import { basicAuthorization, type Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { importDocuments, person } from "../support/people.ts";
import { resultsOf } from "../support/queries.ts";
import { ANY_TEXT } from "./stories.ts";

const PASSWORD = "secret";
const ROUTE = "/_admin/cluster/reshard";
const DOCUMENTS = 500;

const cluster = useCluster({
  rootPassword: PASSWORD,
  flags: { coordinator: ["--cluster.max-number-of-shards", "20"] },
});
const operator = new Operator(cluster);
const tools = new DataTools(cluster, PASSWORD);

const shardsOf = async (name: string): Promise<string[]> => (await operator.placements(name)).map(({ shard }) => shard);
const create = (name: string, options: Json) => operator.client.ok("POST", "/_api/collection", { name, ...options });

/** Starts a job that maintenance keeps from switching. */
async function heldJob(numberOfShards: number): Promise<string> {
  await operator.admin("PUT", "maintenance", '"on"');
  return operator.startJob("reshard", { collection: "people", numberOfShards });
}

beforeAll(async () => {
  const { client } = operator;
  await create("people", { numberOfShards: 3 });
  await create("pets", { distributeShardsLike: "people" });
  await importDocuments(client, "people", DOCUMENTS, person);
  await client.ok("POST", "/_api/database", { name: "tenant", options: { sharding: "single" } });
  await client.inDatabase("tenant").ok("POST", "/_api/collection", { name: "people" });
  await create("countries", { replicationFactor: "satellite" });
});

afterEach(() => operator.admin("PUT", "maintenance", '"off"'));

describe.each([true, false])("with dryRun %s, it refuses", (dryRun) => {
  test.each([
    { changes: { database: "nowhere" }, status: 404, errorNum: 1228 },
    { changes: { database: 5 }, status: 400, errorNum: 10 },
    { changes: { collection: "nothing" }, status: 404, errorNum: 1203 },
    { changes: { collection: null }, status: 400, errorNum: 10 },
    ...[null, 0, -1, 2.5, "many", [4]].map((numberOfShards) => ({
      changes: { numberOfShards },
      status: 400,
      errorNum: 10,
    })),
    { changes: { numberOfShards: 21 }, status: 400, errorNum: 1450, says: "--cluster.max-number-of-shards" },
    { changes: { numberOfShards: 3 }, status: 400, errorNum: 10, says: "3 shards already" },
    { changes: { dryRun: "yes" }, status: 400, errorNum: 10 },
    { changes: { collection: "countries" }, status: 400, errorNum: 10, says: "satellite" },
    { changes: { database: "tenant" }, status: 400, errorNum: 10, says: "OneShard" },
  ])(
    "$changes",
    async ({
      changes,
      status,
      errorNum,
      says = "",
    }: {
      changes: Json;
      status: number;
      errorNum: number;
      says?: string;
    }) => {
      const { body } = await operator.client.post(ROUTE, {
        collection: "people",
        numberOfShards: 4,
        dryRun,
        ...changes,
      });
      expect(body).toMatchObject({ code: status, errorNum, errorMessage: expect.stringContaining(says) });
      expect((await operator.summary()).jobs).toEqual([]);
    },
  );

  test("to make fewer copies than there are", async () => {
    await create("thrice", { replicationFactor: 3 });
    await operator.admin("PUT", "maintenance/DBServer0001", { mode: "maintenance" });
    const { body } = await operator.client.post(ROUTE, { collection: "thrice", numberOfShards: 2, dryRun });
    await operator.admin("PUT", "maintenance/DBServer0001", { mode: "normal" });
    await operator.client.ok("DELETE", "/_api/collection/thrice");
    expect(body).toMatchObject({ code: 412, errorNum: 1487 });
  });
});

test("a change of numberOfShards among the properties names the command", async () => {
  const { body } = await operator.client.put("/_api/collection/people/properties", { numberOfShards: 4 });
  expect(body).toMatchObject({
    code: 400,
    errorNum: 10,
    errorMessage: expect.stringContaining("zutano cluster reshard"),
  });
});

test("a dry run says what would go where, and the job does just that", async () => {
  const request = { collection: "pets", numberOfShards: 6 };
  const { status, body: proposal } = await operator.client.post<ReshardProposal>(ROUTE, { ...request, dryRun: true });
  expect([status, proposal.id, (await shardsOf("people")).length]).toEqual([200, undefined, 3]);
  expect(proposal).toMatchObject({ collections: ["people", "pets"], oldNumberOfShards: 3, documents: DOCUMENTS });
  expect(proposal.bytes / DOCUMENTS).toBeGreaterThan(JSON.stringify(person(1)).length);
  // All three servers are on one file system, which must take two copies, each with its log.
  expect(proposal.disks).toMatchObject([
    { servers: { length: 3 }, neededBytes: expect.closeTo(5 * proposal.bytes, -2) },
  ]);

  const started = await operator.client.post<ReshardProposal>(ROUTE, request);
  expect(started.status).toBe(202);
  const job = await operator.finished(started.body.id as string);
  const progress = { done: DOCUMENTS, total: DOCUMENTS };
  expect(job).toMatchObject({ type: "reshard", database: "_system", ...request, progress, timeFinished: ANY_TEXT });
  expect((await operator.admin<JobList>("GET", "jobs")).jobs[0]).toMatchObject({ job: job.job, type: "reshard" });
  expect(await operator.placements("people")).toMatchObject(proposal.shards.map(({ bytes, ...copies }) => copies));
  const { result } = await operator.admin<Proposal>("POST", "rebalance", {
    version: 1,
    moveLeaders: true,
    moveFollowers: true,
  });
  expect(result.moves).toEqual([]);
  expect((await operator.client.post("/_admin/cluster/cancelAgencyJob", { id: job.job })).status).toBe(400);
});

test("shardIds from before a reshard are refused, also in a query whose plan is cached", async () => {
  const query = "FOR p IN people RETURN 1";
  const countIn = async (shard: string) =>
    (await resultsOf(operator.client, query, { options: { shardIds: [shard] } })).length;
  const [old = ""] = await shardsOf("people");
  expect(await countIn(old)).toBeGreaterThan(0);
  await operator.reshard("people", 3);
  await expect(countIn(old)).rejects.toThrow(`'shardIds' has '${old}'`);
  const counts = await Promise.all((await shardsOf("people")).map(countIn));
  expect(counts.reduce((sum, count) => sum + count)).toBe(DOCUMENTS);
});

test("only the groups in service are counted, while a job copies and after it", async () => {
  const census = async () => {
    const { groups, servers } = await operator.summary();
    const { result } = await operator.admin<{ result: { leader: { totalShards: number } } }>("GET", "rebalance");
    return {
      groups: Object.values(groups).reduce((sum, count) => sum + count),
      leaders: servers.reduce((sum, { leaders }) => sum + leaders, 0),
      verified: (await operator.admin<{ groups: unknown[] }>("GET", "verify")).groups.length,
      shards: result.leader.totalShards,
    };
  };
  // Besides those of people and pets, the satellite and the tenant have one group each.
  const censusAt = (shards: number) => ({
    groups: shards + 2,
    leaders: shards + 2,
    verified: shards + 2,
    shards: 2 * shards + 1,
  });
  const id = await heldJob(5);
  expect(await census()).toEqual(censusAt(3));
  expect(await tools.ok("cluster status")).toMatch(new RegExp(`${id} +reshard +people to 5 shards +\\d+%`));
  await operator.admin("PUT", "maintenance", '"off"');
  await operator.finished(id);
  expect(await census()).toEqual(censusAt(5));
  expect(await tools.ok("cluster verify")).toContain("7 of 7 shard groups");
});

test("a job says what it waits for, admits no second one, and can be cancelled", async () => {
  const before = await operator.placements("people");
  const id = await heldJob(2);
  await expect
    .poll(() => operator.job(id))
    .toMatchObject({ status: "Pending", reason: expect.stringContaining("maintenance") });
  const second = await operator.client.post(ROUTE, { collection: "pets", numberOfShards: 4 });
  expect(second.body).toMatchObject({ code: 409, errorMessage: expect.stringContaining(`job ${id}`) });

  expect(await operator.admin("POST", "cancelAgencyJob", { id })).toMatchObject({ job: id, status: "aborted" });
  await operator.admin("PUT", "maintenance", '"off"');
  expect(await operator.job(id)).toMatchObject({ status: "Failed", reason: "aborted on request" });
  expect(await operator.placements("people")).toEqual(before);
  await operator.reshard("people", 2);
  expect(await operator.countAgreed("people")).toBe(DOCUMENTS);
});

test("it takes write access to every collection that goes along", async () => {
  const root = operator.client;
  await root.ok("POST", "/_api/user", { user: "ann", passwd: "pw" });
  await root.ok("PUT", "/_api/user/ann/database/_system", { grant: "ro" });
  const ann = new Operator(cluster, root.with(basicAuthorization("ann", "pw")));
  const statusOf = async (collection: string) =>
    (await ann.client.post(ROUTE, { collection, numberOfShards: 4, dryRun: true })).status;
  const roots = await operator.reshard("people", 3);
  expect([await statusOf("pets"), await statusOf("nothing")]).toEqual([403, 403]);
  expect((await ann.client.get(`/_admin/cluster/queryAgencyJob?id=${roots.job}`)).status).toBe(403);
  await root.ok("PUT", "/_api/user/ann/database/_system/pets", { grant: "rw" });
  expect(await statusOf("pets")).toBe(403);
  await root.ok("PUT", "/_api/user/ann/database/_system/people", { grant: "rw" });
  expect(await ann.reshard("pets", 4)).toMatchObject({ status: "Finished" });
});

describe("from four shards", () => {
  const script = ["--javascript.execute", join(ROOT, "scripts", "reshard.js"), "--"];
  const evaluate = (code: string) => ["--javascript.execute-string", `print(JSON.stringify(${code}))`];
  test.each([
    { line: "cluster reshard people many", code: 1, says: /a whole number, not 'many'/, shards: 4 },
    { line: "cluster reshard people 2 --server.database tenant", code: 1, says: /OneShard/, shards: 4 },
    {
      line: "cluster reshard people 2 --dry-run",
      says: /DISK OF[^$]*Would take people, pets from 4 shards to 2, with 500 documents/,
      shards: 4,
    },
    { line: "cluster reshard people 2", says: /as job \d+[^$]*Done/, shards: 2 },
    { line: "cluster reshard people 3 --detach", says: /as job \d+\.\n$/, shards: 3 },
    { line: "shell", more: [...script, "people"], code: 1, says: /name the collection and the number/, shards: 3 },
    {
      line: "shell",
      more: [...script, "people", "1", "dry-run"],
      says: /Would take people, pets from 3 to 1/,
      shards: 3,
    },
    { line: "shell", more: [...script, "people", "1"], says: /Done/, shards: 1 },
    { line: "shell", more: evaluate("db.pets.reshard(2, { dryRun: true })"), says: /"documents":500/, shards: 1 },
    { line: "shell", more: evaluate("db.pets.reshard(2)"), says: /"id":"\d+"/, shards: 2 },
  ])("zutano $line says $says", async ({ line, more, code = 0, says, shards }) => {
    expect(await tools.run(line, more)).toEqual({ code, output: expect.stringMatching(says) });
    await operator.settled();
    expect(await shardsOf("people")).toHaveLength(shards);
  });
});
