/** A leader and a coordinator are cut off together. The rest goes on, and the two tell no lies meanwhile. */
import { describe, expect, onTestFinished, test } from "vitest";
import { hasEtcd } from "../support/etcd.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { canUseNamespaces, namespaceIsland, proxyIsland } from "./islands.ts";
import { underTraffic } from "./traffic.ts";

const hasNamespaces = await canUseNamespaces();
const ways = [
  { name: "between network namespaces", makeIsland: namespaceIsland, isAvailable: hasNamespaces },
  { name: "made by proxies", makeIsland: proxyIsland, isAvailable: !hasNamespaces },
];

describe.runIf(await hasEtcd())("a partition", () => {
  test.each(ways.filter(({ isAvailable }) => isAvailable))("$name", async ({ makeIsland }) => {
    const island = await makeIsland();
    onTestFinished(() => island.close());
    const cluster = await clusterForTest({ store: "etcd", agents: 1, dbservers: 2 });
    const [leader] = await Promise.all([cluster.addDbServer(island.settle), cluster.addCoordinator(island.settle)]);
    const [operator, mainland, islander] = [new Operator(cluster), cluster.client(0), cluster.client(1)];
    await mainland.ok("POST", "/_api/collection", { name: "traffic", numberOfShards: 6, replicationFactor: 2 });
    await mainland.ok("POST", "/_api/collection", { name: "witness", replicationFactor: 2 });
    await operator.makeLead(leader, "witness");
    const path = "/_api/document/witness";
    await islander.ok("POST", path, { _key: "w", state: "old" });
    await islander.ok("GET", `${path}/w`);

    const { problems } = await underTraffic(cluster, "traffic", async (writers) => {
      await island.cut();
      // The old leader applies this, but cannot commit it, and has to undo it later.
      const stranded = islander.post(path, { _key: "stranded" });
      await mainland.ok("PUT", `${path}/w`, { state: "new" });
      const read = islander.get(`${path}/w`);
      await writers.progress(200);
      await island.heal();

      expect((await read).body).toMatchObject({ state: "new" });
      expect((await stranded).status).toBe(202);
      await operator.settled();
    });
    expect(problems).toEqual([]);
    expect(await operator.countAgreed("witness")).toBe(2);
  });
});
