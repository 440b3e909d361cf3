/** Times the agency's and the rebalancer's decisions for a large cluster, and measures what they write. */
import { pino } from "pino";
import { decide } from "../../agency/commands/decide.ts";
import { put } from "../../agency/edits.ts";
import { Ledger } from "../../agency/ledger.ts";
import { PASSES } from "../../agency/supervision/supervise.ts";
import type { Facts } from "../../agency/supervision/survey.ts";
import { GiB, MiB } from "../../common/limits.ts";
import { systemRuntime } from "../../common/runtime/system.ts";
import { moveTask } from "../../coordinator/api/cluster/moves.ts";
import { prototypeShard, takeInventory } from "../../coordinator/rebalancer/inventory.ts";
import { rebalance } from "../../coordinator/rebalancer/rebalance.ts";
import { MemoryStore } from "../unit/agency/memory-store.ts";
import { collectionSpec, NOW_MS, Scene, serverRecord } from "../unit/agency/scene.ts";
import type { Figure } from "./figure.ts";

const SERVERS = 100;
const NEW_SERVERS = 10;
const SHARDS = 10_000;
const TARGET_MS = 1000;
const ETCD_OPERATIONS = 128;
const ETCD_REQUEST_BYTES = 1.5 * MiB;

export async function* planning(): AsyncIterable<Figure> {
  const stores: MemoryStore[] = [];
  for (const shardsEach of [1000, 10]) {
    for (const [name, newcomers, decision] of [
      ["A failover", 0, failOver],
      [`A rebalance onto ${NEW_SERVERS} new servers`, NEW_SERVERS, fillNewServers],
    ] as const) {
      const store = new MemoryStore();
      stores.push(store);
      const [ledger, facts] = await largeCluster(store, shardsEach, newcomers);
      const startedAtMs = performance.now();
      const result = decision(ledger, facts);
      await ledger.stored();
      const what = `${name}, ${SHARDS / shardsEach} collections of ${shardsEach} shards: ${result}`;
      yield { what, value: performance.now() - startedAtMs, unit: "ms", atMost: TARGET_MS };
    }
  }
  const most = (measure: "changes" | "bytes"): number => Math.max(...stores.map(({ largest }) => largest[measure]));
  yield { what: "Most operations in one write", value: most("changes"), atMost: ETCD_OPERATIONS };
  yield { what: "Largest write", value: most("bytes"), unit: "bytes", atMost: ETCD_REQUEST_BYTES };
}

async function largeCluster(store: MemoryStore, shardsEach: number, newcomers: number): Promise<[Ledger, Facts]> {
  const scene = new Scene({ servers: "" });
  const servers = Array.from({ length: SERVERS }, () => put("servers", serverRecord(`PRMR-${crypto.randomUUID()}`)));
  scene.apply(servers.slice(newcomers));
  for (let i = 0; i < SHARDS / shardsEach; i++) {
    const spec = collectionSpec(`c${i}`, { numberOfShards: shardsEach, replicationFactor: 3 });
    scene.run({ kind: "createCollection", spec });
  }
  scene.apply(servers);
  const ledger = (await Ledger.takeOver(systemRuntime(pino()), store)) as Ledger;
  ledger.edit([...scene.plan.records()]);
  await ledger.stored();
  store.writes.length = 0;
  return [ledger, scene.facts];
}

function supervise(ledger: Ledger, facts: Facts): void {
  for (const pass of PASSES) for (const edits of pass(ledger.plan, facts)) ledger.edit(edits);
}

function failOver(ledger: Ledger, facts: Facts): string {
  const [victim = "", ...rest] = facts.heard;
  supervise(ledger, { ...facts, heard: new Set(rest), steady: new Set(rest), silent: new Set([victim]) });
  return `${[...ledger.plan.groups.values()].filter(({ epoch }) => epoch > 1).length} new leaders`;
}

/** From the Plan to the first step of every job. */
function fillNewServers(ledger: Ledger, facts: Facts): string {
  const { plan } = ledger;
  const bytes = new Map([...plan.groups.keys()].map((id) => [id, Math.round(GiB / (1 + ((id * 7919) % 100)))]));
  const { servers, groups } = takeInventory(plan, { nowMs: NOW_MS, bytes, includes: () => true });
  const options = { kinds: ["swap", "leader", "follower"], maxMoves: 5000, spreadsLeaders: true } as const;
  const tasks = rebalance(servers, groups, options).moves.map(({ kind, group, from, to }) =>
    moveTask(plan, prototypeShard(plan, group.id), { from, to, remainsFollower: kind === "swap" }),
  );
  ledger.edit(decide(plan, { kind: "startJobs", tasks }, NOW_MS).edits);
  supervise(ledger, facts);
  return `${tasks.length} moves`;
}
