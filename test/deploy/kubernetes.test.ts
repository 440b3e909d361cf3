import { readdirSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { testEtcdIsClosed } from "./support/etcd-access.ts";
import { KUSTOMIZATION, validateResource } from "./support/files.ts";
import { runWithKubectl } from "./support/kubectl.ts";
import { KubernetesAsProcesses } from "./support/kubernetes.ts";
import type { Pod } from "./support/pod.ts";
import { Client, makeSecrets, tellStory } from "./support/story.ts";

let cluster: KubernetesAsProcesses;
const client = new Client(() => cluster);

beforeAll(async () => {
  cluster = await KubernetesAsProcesses.create(await makeSecrets());
  await cluster.apply();
});
beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(cluster.lan.logs())));
afterAll(() => cluster?.close());

const firstOf = (role: string): Pod => cluster.podsOf(`zutano-${role}`)[0] as Pod;
const dbServers = async () => (await client.summary()).servers.filter(({ role }) => role === "DBServer");

function zutanoCluster(...args: string[]): Promise<string> {
  const password = "--server.password-file=/run/secrets/zutano/root-password";
  return firstOf("coordinator").host.exec(["zutano", "cluster", ...args, password]);
}

const scale = (replicas: number) => cluster.kubectl("scale", "statefulset/zutano-dbserver", `--replicas=${replicas}`);

function scaleDown(replicas: string, env?: Record<string, string>): ReturnType<typeof runWithKubectl> {
  return runWithKubectl(cluster, [join(KUSTOMIZATION, "scale-down.sh"), replicas], env);
}

async function expectCopiesInBothZones(): Promise<void> {
  await client.untilHealthy();
  const zones = new Map((await client.health()).map(({ ShortName, Zone }) => [ShortName, Zone]));
  type Shards = Record<string, { leader: string; followers: string[] }>;
  const { results } = await client.ok<{ results: { orders: { Plan: Shards } } }>(
    "GET",
    "/_admin/cluster/shardDistribution",
  );
  const spread = Object.values(results.orders.Plan).map(({ leader, followers }) =>
    [leader, ...followers].map((name) => zones.get(name)).sort(),
  );
  expect(spread).toEqual(Array(6).fill(["east", "west"]));
}

test("what Kustomize renders fits the Kubernetes API", () => {
  for (const resource of cluster.manifests.resources) {
    expect(resource.metadata.namespace).toBe("zutano");
    validateResource(resource);
  }
});

tellStory(() => cluster, client);

test("a DB server knows its node and its zone, and no shard has both copies in one", async () => {
  expect(await zutanoCluster("status")).toMatch(
    /MACHINE +ZONE.*zutano-dbserver-1\.zutano-dbserver:8530 +node-of-zutano-dbserver-1 +west +GOOD/s,
  );
  await expectCopiesInBothZones();
});

test.each([
  { from: "client-elsewhere", to: "coordinator", port: 8529, isOpen: true },
  { from: "stranger", to: "coordinator", port: 8529, isOpen: false },
  { from: "client", to: "dbserver", port: 8530, isOpen: false },
  { from: "client", to: "agency", port: 8531, isOpen: false },
  { from: "client", to: "etcd", port: 2379, isOpen: false },
  { from: "zutano-coordinator-0", to: "etcd", port: 2379, isOpen: false },
  { from: "prometheus", to: "dbserver", port: 9529, isOpen: true },
  { from: "prometheus", to: "etcd", port: 9529, isOpen: true },
  { from: "prometheus", to: "etcd", port: 2379, isOpen: false },
])("from $from to port $port of $to is open: $isOpen", async ({ from, to, port, isOpen }) => {
  expect(await cluster.lan.host(from).canConnect(firstOf(to).host.ip, port)).toBe(isOpen);
});

testEtcdIsClosed(() => cluster);

test.each(["agency", "dbserver", "coordinator"])(
  "a pod of the %s ends in its grace period, and is replaced",
  async (role) => {
    const pod = firstOf(role);
    expect(await pod.terminate()).toEqual({ code: 0, signal: null });
    await client.writeAndRead();
    await cluster.run([pod]);
    await client.writeAndRead();
  },
);

test("the agency finds etcd again after each member in turn has died and come back at a new address", async () => {
  for (const host of cluster.etcdHosts) {
    await cluster.crash(host);
    await cluster.revive(host);
    await client.createEventually(`after-${host.split(".")[0]}`);
  }
});

test("scaling up and a rebalance give the new servers shards, and keep the zones apart", async () => {
  await scale(5);
  await client.untilHealthy();
  await zutanoCluster("rebalance");
  expect((await dbServers()).map(({ copies }) => copies > 0)).toEqual(Array(5).fill(true));
  await expectCopiesInBothZones();
});

test.each([
  ["apply", "--kustomize", KUSTOMIZATION],
  ["apply", "--server-side", "--force-conflicts", "--kustomize", KUSTOMIZATION],
  ["scale", "statefulset/zutano-dbserver", "--replicas=4"],
  ["scale", "statefulset/zutano-dbserver", "--replicas=0"],
])("kubectl %s %s %s takes no server away", async (...args) => {
  await expect(cluster.kubectl(...args)).rejects.toThrow("without a clean-out: set replicas to 5");
  expect(await cluster.kubectl("get", "statefulset/zutano-dbserver", "-o=jsonpath={.spec.replicas}")).toBe("5");
});

test.each([
  { replicas: "0", says: "usage" },
  { replicas: "6", says: "there are only 5" },
  { replicas: "3", env: { ZUTANO_SERVER_PASSWORD: "an old one" }, says: "not authorized" },
  { replicas: "1", says: "has replicationFactor 2" },
])("scaling down to $replicas changes nothing: $says", async ({ replicas, env, says }) => {
  expect(await scaleDown(replicas, env)).toEqual({ code: 1, output: expect.stringContaining(says) });
  expect((await dbServers()).map(({ retiring }) => retiring)).toEqual(Array(5).fill(false));
  expect(cluster.podsOf("zutano-dbserver")).toHaveLength(5);
});

test("scaling down moves the shards away, and leaves nothing behind", async () => {
  expect(await scaleDown("3")).toEqual({ code: 0, output: expect.stringContaining("There are 3 DB servers now") });
  expect(await dbServers()).toHaveLength(3);
  expect(readdirSync(cluster.claimsDirectory).filter((name) => name.includes("dbserver"))).toHaveLength(3);
  await expectCopiesInBothZones();
  await client.writeAndRead();
});

test("a pod of the same name joins as a new server, and an interrupted scale-down goes on", async () => {
  await scale(4);
  await expect(cluster.kubectl("apply", "--kustomize", KUSTOMIZATION)).rejects.toThrow("without a clean-out");
  const newcomer = (await dbServers()).find(({ address }) => address.startsWith("zutano-dbserver-3."));
  expect(newcomer).toMatchObject({ name: "DBServer0006", cleaned: false });
  await zutanoCluster("clean-out", "DBServer0006");
  const generation = await cluster.kubectl("get", "statefulset/zutano-dbserver", "-o=jsonpath={.metadata.generation}");
  await cluster.kubectl("annotate", "statefulset/zutano-dbserver", "--overwrite", `zutano/scale-down-of=${generation}`);
  await cluster.kubectl("apply", "--kustomize", KUSTOMIZATION);
  expect(await scaleDown("3")).toEqual({ code: 0, output: expect.stringContaining("DBServer0006 was removed") });
  expect(await scaleDown("3")).toEqual({ code: 0, output: "There are 3 DB servers already.\n" });
});
