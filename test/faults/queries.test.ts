import { expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { resultsOf } from "../support/queries.ts";
import { waitFor } from "../support/waiting.ts";

const DOCUMENTS = 50;
const GROUPS = 20_000;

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
