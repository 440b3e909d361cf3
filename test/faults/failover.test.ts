/** Clients see no error while servers fail or are restarted, and nothing is lost or made twice. */
import { describe, expect, test } from "vitest";
import { hasEtcd } from "../support/etcd.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";
import { waitFor } from "../support/waiting.ts";
import { LEADER_FAULTS, loseLeader } from "./leader-faults.ts";
import { RoamingClient, underTraffic } from "./traffic.ts";

describe.runIf(await hasEtcd())("under traffic", () => {
  const cluster = useCluster({ store: "etcd", coordinators: 2 });
  const operator = new Operator(cluster);
  const create = (name: string, options: object = {}): Promise<unknown> =>
    operator.client.ok("POST", "/_api/collection", { name, numberOfShards: 6, replicationFactor: 2, ...options });

  test.for(LEADER_FAULTS)("a leader $name", async (fault) => {
    const { problems } = await loseLeader(cluster, `fault${LEADER_FAULTS.indexOf(fault)}`, fault);
    expect(problems).toEqual([]);
  });

  test("SIGTERM makes a DB server hand over first, and it gets its leaderships back", async () => {
    await create("handover");
    const before = await operator.placements("handover");
    const name = before[0]?.leader as string;
    const server = await operator.serverNamed(name);

    const { problems } = await underTraffic(cluster, "handover", async (writers) => {
      // Maintenance rules out a failover, so only a handover can move the leaders.
      await operator.admin("PUT", "maintenance", '"on"');
      expect(await server.kill("SIGTERM")).toEqual({ code: 0, signal: null });
      await writers.progress(100);
      expect((await operator.placements("handover")).filter(({ leader }) => leader === name)).toEqual([]);
      await server.start();
      await operator.admin("PUT", "maintenance", '"off"');
      await operator.settled();
    });
    expect(problems).toEqual([]);
    expect(await operator.placements("handover")).toEqual(before);
  });

  test("SIGTERM makes a coordinator drain, and cut no request", async () => {
    await create("drain");
    const coordinator = cluster.coordinators[1] as Server;
    const drain = async (): Promise<void> => {
      expect(await coordinator.kill("SIGTERM")).toEqual({ code: 0, signal: null });
      await coordinator.start();
    };
    const clients = [new RoamingClient([cluster.client(1), cluster.client(0)])];
    expect((await underTraffic(cluster, "drain", drain, { clients })).problems).toEqual([]);
  });

  test("a job outlives the agency's leader", async () => {
    await create("job", { numberOfShards: 1 });
    const { shard, leader, followers } = await operator.firstShard("job");
    const names = await Promise.all(cluster.dbservers.map((server) => operator.nameOf(server)));
    const toServer = names.find((name) => name !== leader && !followers.includes(name)) as string;
    const [agent, target] = [await operator.leadingAgent(), await operator.serverNamed(toServer)];
    // With its target frozen and excused, the job stays halfway for as long as we like.
    await operator.admin("PUT", `maintenance/${toServer}`, { mode: "maintenance" });

    const { problems } = await underTraffic(cluster, "job", async () => {
      target.pause();
      const id = await operator.startJob("moveShard", {
        database: "_system",
        collection: "job",
        shard,
        fromServer: leader,
        toServer,
      });
      await waitFor("the job to begin", async () => (await operator.job(id)).status === "Pending");
      await agent.kill();
      target.resume();
      await operator.finished(id);
    });
    expect(problems).toEqual([]);
    expect(await operator.firstShard("job")).toEqual({ shard, leader: toServer, followers });
    await operator.admin("PUT", `maintenance/${toServer}`, { mode: "normal" });
    await agent.start();
  });

  test("with the whole agency stopped, reads and writes go on, and its return disturbs nothing", async () => {
    await create("outage");
    const before = await operator.placements("outage");
    const { problems } = await underTraffic(cluster, "outage", async (writers) => {
      await Promise.all([...cluster.agents, ...(cluster.etcd?.members ?? [])].map((each) => each.kill()));
      // The refusal takes five seconds, which outlasts every lease and grace period.
      expect((await operator.client.get("/_admin/cluster/health")).status).toBe(503);
      await writers.progress(200);
      await cluster.startAll();
      await create("afterwards");
    });
    expect(problems).toEqual([]);
    expect(await operator.placements("outage")).toEqual(before);
  });
});
