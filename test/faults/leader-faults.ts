/** Three ways to lose the leader of a shard. The tests check what clients see; the drills also time it. */
import { setTimeout as sleep } from "node:timers/promises";
import type { TestCluster } from "../support/cluster.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";
import { waitFor } from "../support/waiting.ts";
import { type Outcome, underTraffic } from "./traffic.ts";

const FROZEN_MS = 10_000;
const READS_ON_WAKING = 20;

interface Scene {
  /** It has two coordinators. The writers use the first. */
  readonly cluster: TestCluster;
  readonly leader: Server;
  /** Resolves once another server leads. */
  replaced(): Promise<unknown>;
}

export interface LeaderFault {
  readonly name: string;
  /** Gives the problems that it saw for itself. */
  strike(scene: Scene): Promise<string[]>;
}

export const LEADER_FAULTS: readonly LeaderFault[] = [
  {
    name: "is killed",
    async strike({ leader, replaced }) {
      await leader.kill();
      await replaced();
      await leader.start();
      return [];
    },
  },
  { name: "is frozen for 10 s", strike: freeze },
  {
    name: "returns with an empty disk",
    async strike({ cluster, leader, replaced }) {
      const operator = new Operator(cluster);
      const formerSelf = await operator.nameOf(leader);
      await leader.wipe();
      await leader.start();
      await replaced();
      await operator.settled();
      await operator.admin("POST", "removeServer", { server: formerSelf });
      return [];
    },
  },
];

/** A coordinator sleeps with the leader. So both wake with the old Plan, and with reads waiting for a changed document. */
async function freeze({ cluster, leader, replaced }: Scene): Promise<string[]> {
  const [operator, sleeper] = [new Operator(cluster), cluster.coordinators[1] as Server];
  const path = "/_api/document/witness/w";
  const readAll = () => Promise.all(Array.from({ length: READS_ON_WAKING }, () => cluster.client(1).get(path)));
  await operator.client.ok("POST", "/_api/collection", { name: "witness", replicationFactor: 2 });
  await operator.makeLead(leader, "witness");
  await operator.client.ok("POST", "/_api/document/witness", { _key: "w", state: "old" });
  await readAll();

  for (const server of [sleeper, leader]) server.pause();
  await Promise.all([sleep(FROZEN_MS), replaced(), operator.client.ok("PUT", path, { state: "new" })]);
  const reads = readAll();
  await sleep(100);
  for (const server of [sleeper, leader]) server.resume();
  return (await reads).filter(({ body }) => body.state !== "new").map(({ text }) => `on waking, a read gave ${text}`);
}

export async function loseLeader(cluster: TestCluster, collection: string, fault: LeaderFault): Promise<Outcome> {
  const operator = new Operator(cluster);
  await operator.client.ok("POST", "/_api/collection", { name: collection, numberOfShards: 6, replicationFactor: 2 });
  const { leader: name } = await operator.firstShard(collection);
  const leader = await operator.serverNamed(name);
  const replaced = () => waitFor("a new leader", async () => (await operator.firstShard(collection)).leader !== name);

  const seen: string[] = [];
  const outcome = await underTraffic(cluster, collection, async () => {
    seen.push(...(await fault.strike({ cluster, leader, replaced })));
    await operator.settled();
  });
  return { ...outcome, problems: [...seen, ...outcome.problems] };
}
