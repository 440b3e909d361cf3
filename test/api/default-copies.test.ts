/** What a cluster gives where nobody chooses `replicationFactor` or `writeConcern`. */
import { describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { type Step, tell } from "./stories.ts";

const copies = (replicationFactor: number | string, writeConcern: number): Json => ({
  replicationFactor,
  writeConcern,
});
const edgeDefinitions = [{ collection: "$c-e", from: ["$c-v"], to: ["$c-v"] }];

describe("with three DB servers", () => {
  const cluster = useCluster();
  const made = (options: Json, has: Json, prefix = ""): Step => ({
    send: `POST ${prefix}/_api/collection`,
    body: { name: "$c", ...options },
    status: 200,
    has,
  });
  const changed = (body: Json, has: Json): Step => ({
    send: "PUT /_api/collection/$c/properties",
    body,
    status: 200,
    has,
  });
  const shows = (name: string, has: Json): Step => ({
    send: `GET /_api/collection/${name}/properties`,
    status: 200,
    has,
  });
  const database = (options: Json, result: Json): Step[] => [
    { send: "POST /_api/database", body: { name: "$c", options }, status: 201 },
    { send: "GET /_db/$c/_api/database/current", status: 200, has: { result } },
  ];

  tell(
    cluster,
    [
      { options: {}, want: copies(2, 1) },
      { options: { replicationFactor: 1 }, want: copies(1, 1) },
      { options: { replicationFactor: 3 }, want: copies(3, 2) },
      { options: { replicationFactor: 3, writeConcern: 1 }, want: copies(3, 1) },
      { options: { replicationFactor: "satellite" }, want: copies("satellite", 2) },
    ].map(({ options, want }) => ({
      name: `a collection and a graph with ${JSON.stringify(options)} get ${JSON.stringify(want)}`,
      steps: [
        made(options, want),
        {
          send: "POST /_api/gharial",
          body: { name: "$c", edgeDefinitions, options },
          status: 202,
          has: { graph: want },
        },
        { send: "POST /_api/gharial/$c/vertex", body: { collection: "$c-later" }, status: 202 },
        ...["$c-v", "$c-e", "$c-later"].map((name) => shows(name, want)),
      ],
    })),
  );

  tell(cluster, [
    {
      name: "a database reports what its collections get",
      steps: [
        { send: "GET /_api/database/current", status: 200, has: { result: copies(2, 1) } },
        ...database({ replicationFactor: 3 }, copies(3, 2)),
        made({}, copies(3, 2), "/_db/$c"),
        made({ name: "single", replicationFactor: 1 }, copies(1, 1), "/_db/$c"),
      ],
    },
    {
      name: "a database's own choice stays",
      steps: [...database(copies(3, 1), copies(3, 1)), made({}, copies(3, 1), "/_db/$c")],
    },
    {
      name: "a OneShard database goes by the copies of its one group",
      steps: [
        ...database({ sharding: "single" }, copies(2, 1)),
        made({ replicationFactor: 3 }, copies(2, 1), "/_db/$c"),
      ],
    },
    {
      name: "the write concern follows the replication factor, in collections that are distributed alike too",
      steps: [
        made({}, copies(2, 1)),
        made({ name: "$c-like", distributeShardsLike: "$c" }, copies(2, 1)),
        changed({ replicationFactor: 3 }, copies(3, 2)),
        shows("$c-like", copies(3, 2)),
        changed({ replicationFactor: 1 }, copies(1, 1)),
        shows("$c-like", copies(1, 1)),
      ],
    },
    {
      name: "a write concern that was chosen later stays",
      steps: [
        made({}, copies(2, 1)),
        changed({ writeConcern: 1 }, copies(2, 1)),
        changed({ replicationFactor: 3 }, copies(3, 1)),
      ],
    },
  ]);

  test("the write concern rises only once there are copies for it, so no write is refused", async () => {
    const client = cluster.client();
    await client.ok("POST", "/_api/collection", { name: "growing", replicationFactor: 1 });
    await client.ok("PUT", "/_admin/cluster/maintenance", '"on"');
    expect(await client.ok("PUT", "/_api/collection/growing/properties", { replicationFactor: 3 })).toMatchObject(
      copies(3, 1),
    );
    await client.ok("POST", "/_api/document/growing", {});
    await client.ok("PUT", "/_admin/cluster/maintenance", '"off"');
    await expect.poll(() => propertiesOf(client, "growing")).toMatchObject(copies(3, 2));
  });
});

test("the defaults follow the DB servers that the cluster has, whether or not they are up", async () => {
  const cluster = await clusterForTest({ dbservers: 1 });
  const [client, operator] = [cluster.client(), new Operator(cluster)];
  const create = (name: string, options?: Json): Promise<Json> =>
    client.ok("POST", "/_api/collection", { name, ...options });
  expect(await create("alone")).toMatchObject(copies(1, 1));
  await client.ok("DELETE", "/_api/collection/alone");

  const second = await cluster.addDbServer();
  const name = await operator.nameOf(second);
  await second.kill();
  await operator.untilStatus(name, "FAILED");
  expect(await create("meanwhile")).toMatchObject(copies(2, 1));
  await client.ok("POST", "/_api/gharial", { name: "g", orphanCollections: ["v"] });
  await client.ok("POST", "/_api/database", { name: "one", options: { sharding: "single" } });
  await client.ok("POST", "/_api/document/meanwhile", {});
  expect((await client.post("/_api/collection", { name: "strict", replicationFactor: 2 })).status).toBe(400);
  await second.start();
  for (const collection of ["meanwhile", "v"]) {
    await expect.poll(async () => (await operator.firstShard(collection)).followers).toHaveLength(1);
  }

  expect(await create("everywhere", { replicationFactor: "satellite" })).toMatchObject(copies("satellite", 1));
  await cluster.addDbServer();
  await expect.poll(() => propertiesOf(client, "everywhere")).toMatchObject(copies("satellite", 2));
});

function propertiesOf(client: Client, collection: string): Promise<Json> {
  return client.ok("GET", `/_api/collection/${collection}/properties`);
}
