/** A server whose disk is full, or holds the wrong data, stays out and harms nothing. */
import { randomBytes } from "node:crypto";
import { mkdirSync, renameSync } from "node:fs";
import { afterAll, describe, expect, test } from "vitest";
import type { TestCluster } from "../support/cluster.ts";
import { hasEtcd } from "../support/etcd.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { Namespace } from "../support/namespace.ts";
import { Operator } from "../support/operator.ts";
import { importDocuments, person } from "../support/people.ts";
import { Server } from "../support/server.ts";
import { waitFor } from "../support/waiting.ts";
import { underTraffic } from "./traffic.ts";

/** Gives a server little room, and says how to give it more. */
type SmallDisk = (directory: string) => Promise<{ readonly launcher: readonly string[]; enlarge(): Promise<void> }>;

const smallTmpfs: SmallDisk = async (directory) => {
  const namespace = await Namespace.create("mount");
  namespaces.push(namespace);
  await namespace.shell(`mount -t tmpfs -o size=4m tmpfs '${directory}'`);
  return { launcher: namespace.launcher, enlarge: () => namespace.shell(`mount -o remount,size=1g '${directory}'`) };
};

const fileSizeLimit: SmallDisk = async (directory) => {
  const script = `[ -e '${directory}.enlarged' ] || ulimit -f 4096; exec "$@"`;
  return { launcher: ["sh", "-c", script, "sh"], enlarge: async () => mkdirSync(`${directory}.enlarged`) };
};

const namespaces: Namespace[] = [];

async function addSmallServer(cluster: TestCluster, disk: SmallDisk) {
  let enlarge!: () => Promise<void>;
  const server = await cluster.addDbServer(async (spec) => {
    mkdirSync(spec.directory as string);
    const small = await disk(spec.directory as string);
    enlarge = small.enlarge;
    return { ...spec, launcher: small.launcher };
  });
  return { server, enlarge };
}

const canMount = await Namespace.isAvailable("mount", "mount -t tmpfs tmpfs /mnt");
const disks = [
  {
    name: "a full disk",
    disk: smallTmpfs,
    isAvailable: canMount,
  },
  { name: "a limit on the size of files", disk: fileSizeLimit, isAvailable: !canMount },
];

describe.runIf(await hasEtcd())("disks", () => {
  const cluster = useCluster({ store: "etcd", dbservers: 2 });
  const operator = new Operator(cluster);
  afterAll(() => Promise.all(namespaces.map((namespace) => namespace.close())));

  test.each(disks.filter(({ isAvailable }) => isAvailable))(
    "$name stops a leader, and loses nothing",
    async ({ disk }) => {
      const { server, enlarge } = await addSmallServer(cluster, disk);
      const [traffic, bulk] = [`traffic-${disk.name}`, `bulk-${disk.name}`];
      for (const name of [traffic, bulk]) {
        await operator.client.ok("POST", "/_api/collection", { name, replicationFactor: 2 });
        await operator.makeLead(server, name);
      }

      const run = server.process;
      let stored = 0;
      const { problems } = await underTraffic(cluster, traffic, async () => {
        await waitFor("the disk to fill up", async () => {
          await operator.client.ok("POST", `/_api/document/${bulk}`, { text: randomBytes(100_000).toString("hex") });
          stored++;
          return run?.exit;
        });
        expect(run?.exit).toEqual({ code: 1, signal: null });
        expect(run?.output).toMatch(/No space left|File too large/);
        await enlarge();
        await server.start();
      });
      expect(problems).toEqual([]);
      expect(await operator.countAgreed(bulk)).toBe(stored);
    },
  );

  test.runIf(canMount)("a reshard is refused while a disk lacks room for it", async () => {
    const own = await clusterForTest({ dbservers: 1 });
    const admin = new Operator(own);
    await admin.client.ok("POST", "/_api/collection", { name: "people", replicationFactor: 1 });
    await importDocuments(admin.client, "people", 20_000, person);
    const { server, enlarge } = await addSmallServer(own, smallTmpfs);
    await admin.untilStatus(await admin.nameOf(server), "GOOD");

    const { body } = await admin.client.post("/_admin/cluster/reshard", { collection: "people", numberOfShards: 2 });
    const figures = /the disk of DBServer0002 needs \d\.\d MiB and has \d\.\d MiB free$/;
    expect(body).toMatchObject({ code: 412, errorMessage: expect.stringMatching(figures) });
    await enlarge();
    await admin.reshard("people", 2);
    expect(await admin.countAgreed("people")).toBe(20_000);
  });

  test("a data directory of another cluster is refused, and left as it was", async () => {
    const home = await clusterForTest({ dbservers: 1 });
    await home.client().ok("POST", "/_api/collection", { name: "precious" });
    await home.client().ok("POST", "/_api/document/precious", { _key: "k" });
    const owner = home.dbservers[0] as Server;
    await owner.kill("SIGTERM");

    const members = (await operator.summary()).servers.length;
    const stray = new Server({
      ...owner.spec,
      args: ["--agency", cluster.agents.map(({ address }) => address).join()],
    });
    await expect(stray.start()).rejects.toThrow("belongs to another cluster");
    expect((await operator.summary()).servers).toHaveLength(members);

    await owner.start();
    expect((await home.client().get("/_api/document/precious/k")).status).toBe(200);
  });
});

test("a running DB server stops if the agency has lost its store, and keeps its data", async () => {
  const cluster = await clusterForTest({ dbservers: 1 });
  await cluster.client().ok("POST", "/_api/collection", { name: "precious" });
  await cluster.client().ok("POST", "/_api/document/precious", { _key: "k" });
  const [agent, run] = [cluster.agents[0] as Server, cluster.dbservers[0]?.process];
  const store = agent.spec.directory as string;

  await Promise.all([agent.kill(), cluster.coordinators[0]?.kill()]);
  renameSync(store, `${store}.kept`);
  await agent.start();
  expect(await run?.ended).toEqual({ code: 1, signal: null });
  expect(run?.output).toContain("lost or set back");

  await agent.wipe();
  renameSync(`${store}.kept`, store);
  await cluster.startAll();
  expect((await cluster.client().get("/_api/document/precious/k")).status).toBe(200);
});
