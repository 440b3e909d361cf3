import { expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { batchesOf, type CursorReply, resultsOf } from "../support/queries.ts";
import { waitFor } from "../support/waiting.ts";

const DOCUMENTS = 50;
const GROUPS = 20_000;
const ROWS = 40_000;

test("a shard that passes its groups on in parts counts each row once, through a failover", async () => {
  const operator = new Operator(await clusterForTest());
  const { client } = operator;
  await client.ok("POST", "/_api/collection", { name: "numbers", numberOfShards: 2, replicationFactor: 2 });
  await resultsOf(client, `FOR n IN 1..${DOCUMENTS} INSERT { n } INTO numbers`);
  const victim = await operator.serverNamed((await operator.firstShard("numbers")).leader);
  const running = () => client.ok<{ peakMemoryUsage: number }[]>("GET", "/_api/query/current");

  const query = `FOR d IN numbers FOR i IN 1..${GROUPS} COLLECT k = i WITH COUNT INTO rows
    COLLECT each = rows WITH COUNT INTO groups RETURN { each, groups }`;
  const answer = resultsOf(client, query, { options: { memoryLimit: 16 * MiB } });
  // The shard holds an eighth of the limit, so more than that is on the coordinator.
  await waitFor("groups to arrive", async () => (await running()).some((query) => query.peakMemoryUsage > 3 * MiB));
  await victim.kill();
  expect(await running()).toHaveLength(1);
  expect(await answer).toEqual([{ each: DOCUMENTS, groups: GROUPS }]);
});

test("a shard that repeats its work after a failover adds to fullCount and to the warnings once", async () => {
  const operator = new Operator(await clusterForTest());
  const { client } = operator;
  await client.ok("POST", "/_api/collection", { name: "numbers", numberOfShards: 2, replicationFactor: 2 });
  await resultsOf(client, `FOR n IN 0..${ROWS - 1} INSERT { n } INTO numbers`);
  const victim = await operator.serverNamed((await operator.firstShard("numbers")).leader);

  type Reply = CursorReply<number> & { extra: { stats: { fullCount: number }; warnings: unknown[] } };
  const query = `FOR d IN numbers FILTER (1 / (d.n % 1000)) != 2 SORT d.n LIMIT ${ROWS / 2} RETURN d.n`;
  const options = { stream: true, fullCount: true, maxWarningCount: 100 };
  let reply = await client.ok<Reply>("POST", "/_api/cursor", { query, options });
  const numbers = [...reply.result];
  await victim.kill();
  while (reply.hasMore) {
    reply = await client.ok<Reply>("POST", `/_api/cursor/${reply.id}`);
    numbers.push(...reply.result);
  }
  expect(numbers).toEqual(Array.from({ length: ROWS / 2 }, (_, n) => n));
  expect([reply.extra.stats.fullCount, reply.extra.warnings.length]).toEqual([ROWS, ROWS / 1000]);
});

test("a long bound list follows a query to the next leader", async () => {
  const operator = new Operator(await clusterForTest());
  const { client } = operator;
  await client.ok("POST", "/_api/collection", { name: "numbers", replicationFactor: 2 });
  await resultsOf(client, `FOR n IN 0..${ROWS - 1} INSERT { n } INTO numbers`);
  const victim = await operator.serverNamed((await operator.firstShard("numbers")).leader);

  const even = Array.from({ length: ROWS }, (_, n) => 2 * n);
  const query = "FOR d IN numbers FILTER d.n IN @even SORT d.n RETURN d.n";
  const batches = batchesOf<number>(client, query, { bindVars: { even }, options: { stream: true } });
  const numbers: number[] = [];
  for await (const batch of batches) {
    if (numbers.length === 0) await victim.kill();
    numbers.push(...batch);
  }
  expect(numbers).toEqual(even.slice(0, ROWS / 2));
});
