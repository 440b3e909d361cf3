/** A SmartGraph is walked on DB servers whose Plan is older than the coordinator's, and stays so. */
import { expect, test } from "vitest";
import { runStory } from "./story.ts";
import { aql } from "./workloads/aql.ts";

test("a walk goes on while its DB servers do not hear from the agency", async () => {
  await runStory({}, async (cluster, world) => {
    const edgeDefinitions = [{ collection: "knows", from: ["people"], to: ["people"] }];
    const sharding = { numberOfShards: 3, replicationFactor: 1, writeConcern: 1, smartGraphAttribute: "region" };
    const spec = { database: 1, name: "social", edgeDefinitions, orphans: [], ...sharding };
    await cluster.command({ kind: "createGraph", spec, members: { satellites: [] } });
    const { send } = await cluster.connect();
    await send((c) => aql(c, `FOR region IN ["a", "b"] INSERT { _key: CONCAT(region, ":1"), region } INTO people`));
    await send((c) => aql(c, `INSERT { _from: "people/a:1", _to: "people/b:1" } INTO knows`));

    const servers = cluster.all("db").map(({ name }) => name);
    cluster.network.partition((from, to) => from.startsWith("agent") && servers.includes(to), 60_000);
    world.spawn(cluster.createCollection({ name: "unheardOf", replicationFactor: 1 }));
    await world.sleep(100);
    expect(await send((c) => aql(c, `FOR v IN OUTBOUND "people/a:1" knows RETURN v._key`))).toEqual(["b:1"]);
  });
});
