/** A real etcd for tests. Guard a test that needs one with `describe.runIf(await hasEtcd())`. */
import { join } from "node:path";
import { claimPorts, LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { Client } from "./client.ts";
import { builtEtcd, findEtcd, SHIPPED_ETCD } from "./etcd-finder.ts";
import type { EtcdMember } from "./etcd-members.ts";
import { temporaryDirectory } from "./leftovers.ts";
import { run } from "./test-process.ts";
import { waitFor } from "./waiting.ts";

export interface Etcd {
  /** The client URL of each member. */
  readonly urls: readonly string[];
  readonly members: readonly EtcdMember[];
  /** Starts the members that are down, and waits until all serve. */
  startAll(): Promise<void>;
  /** Saves a snapshot. What it gives replaces the data of every member with that, while they are down. */
  backUp(): Promise<() => Promise<void>>;
  /** Kills the members and removes their data. */
  stop(): Promise<void>;
}

/** Says loudly if there is none. With `CI=true` it throws instead, because CI must skip nothing. */
export async function hasEtcd(): Promise<boolean> {
  return (await findEtcd()) !== undefined;
}

export async function startEtcd(size = 1, isTls = false, flags: readonly string[] = []): Promise<Etcd> {
  const makeMembers = await findEtcd();
  if (makeMembers === undefined) throw new Error("there is no etcd: guard this test with hasEtcd()");
  const firstPort = await claimPorts(2 * size);
  const ports = Array.from({ length: size }, (_, i) => ({ client: firstPort + i, peer: firstPort + size + i }));
  const { members, remove } = await makeMembers(ports, { isTls, flags });
  const urls = ports.map(({ client }) => `${isTls ? "https" : "http"}://${LOOPBACK_HOST}:${client}`);

  const etcd: Etcd = {
    urls,
    members,
    async startAll() {
      await Promise.all(members.map((member) => member.start()));
      for (const url of urls) await waitFor(`etcd at ${url}`, () => isHealthy(url));
    },
    async backUp() {
      const [tools, file] = [await builtEtcd(SHIPPED_ETCD), join(temporaryDirectory("snapshot"), "plan.db")];
      await run(join(tools, "etcdctl"), ["--endpoints", urls[0] as string, "snapshot", "save", file]);
      return async () => {
        for (const member of members) await member.restore(join(tools, "etcdutl"), file);
      };
    },
    async stop() {
      await Promise.all(members.map((member) => member.kill()));
      await remove();
    },
  };
  try {
    await etcd.startAll();
  } catch (cause) {
    await etcd.stop();
    throw new Error(`etcd did not start:\n${members.map((member) => member.log()).join("\n")}`, { cause });
  }
  return etcd;
}

async function isHealthy(url: string): Promise<boolean> {
  const reply = await new Client(url).get("/health").catch(() => undefined);
  return reply?.status === 200;
}
