/** Measures the cluster's balance, and proposes or starts the moves that improve it. */

import { FailureDomains } from "../../../common/plan/failure-domains.ts";
import { type MoveTask, unfinishedJobs } from "../../../common/plan/placement.ts";
import { type PlacedShard, type Plan, shardName } from "../../../common/plan/plan.ts";
import type { JobStatus } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { type Inventory, prototypeShard, takeInventory } from "../../rebalancer/inventory.ts";
import type { Move } from "../../rebalancer/layout.ts";
import { rebalance } from "../../rebalancer/rebalance.ts";
import { describeImbalance } from "./imbalance.ts";
import { startJobs } from "./jobs.ts";
import { MAX_MOVES, moveTask, requireVersion } from "./moves.ts";
import { bodyOf, strings } from "./parameters.ts";
import type { ProposedMove } from "./replies.ts";

const DEFAULT_MAX_MOVES = 1000;
const DEFAULT_PI_FACTOR = 256e6;

const SWITCHES = [
  { name: "leaderChanges", kind: "swap", byDefault: true },
  { name: "moveLeaders", kind: "leader", byDefault: false },
  { name: "moveFollowers", kind: "follower", byDefault: false },
] as const;

export const REBALANCE_ROUTES: readonly Route[] = [
  route("GET", "/_admin/cluster/rebalance", "admin", imbalance),
  route("POST", "/_admin/cluster/rebalance", "admin", async (request) => success((await propose(request)).reply)),
  route("PUT", "/_admin/cluster/rebalance", "admin", proposeAndStart),
  route("POST", "/_admin/cluster/rebalanceShards", "admin", rebalanceDatabase),
];

async function imbalance(request: ApiRequest): Promise<Reply> {
  const { plan } = request;
  const inventory = await inventoryOf(request, () => true);
  const moves = unfinishedJobs(plan).filter(({ task }) => task.type === "moveShard");
  const count = (wanted: JobStatus): number => moves.filter(({ status }) => status === wanted).length;
  const backlog = { pendingMoveShards: count("Pending"), todoMoveShards: count("ToDo") };
  // ArangoDB's manual shows the backlog inside the result, and its schema has it outside.
  return success({ result: { ...describeImbalance(plan, inventory, DEFAULT_PI_FACTOR), ...backlog }, ...backlog });
}

async function propose(request: ApiRequest): Promise<{ readonly reply: ValueObject; readonly tasks: MoveTask[] }> {
  const { plan } = request;
  const body = bodyOf(request);
  requireVersion(body);
  const kinds = SWITCHES.filter(({ name, byDefault }) => body.boolean(name) ?? byDefault).map(({ kind }) => kind);
  const maxMoves = Math.min(body.integer("maximumNumberOfMoves", 0) ?? DEFAULT_MAX_MOVES, MAX_MOVES);
  const piFactor = body.amount("piFactor") ?? DEFAULT_PI_FACTOR;
  const skipsSystem = body.boolean("excludeSystemCollections") ?? false;
  const excluded = new Set(strings(body, "databasesExcluded")?.map((name) => plan.databaseNamed(name)?.id));

  const before = await inventoryOf(
    request,
    ({ collection }) => !excluded.has(collection.database) && !(skipsSystem && collection.isSystem),
  );
  const options = { kinds, maxMoves, spreadsLeaders: piFactor > 0, domains: FailureDomains.of(plan) };
  const { moves, groups } = rebalance(before.servers, before.groups, options);
  const result = {
    imbalanceBefore: describeImbalance(plan, before, piFactor),
    imbalanceAfter: describeImbalance(plan, { ...before, groups }, piFactor),
    moves: moves.map((move) => describeMove(plan, move)),
  };
  return { reply: { result }, tasks: moves.map((move) => taskFor(plan, move)) };
}

async function proposeAndStart(request: ApiRequest): Promise<Reply> {
  const { reply, tasks } = await propose(request);
  return success({ ...reply, jobs: await startJobs(request, tasks) }, 202);
}

/** The other databases stay where they are, but count: it is the servers that should be even. */
async function rebalanceDatabase(request: ApiRequest): Promise<Reply> {
  const { plan, database } = request;
  const { servers, groups } = await inventoryOf(request, () => true);
  const ours = groups.map((group) =>
    prototypeShard(plan, group.id).collection.database === database.id ? group : { ...group, pinned: true },
  );
  const kinds = SWITCHES.map(({ kind }) => kind);
  const options = { kinds, maxMoves: DEFAULT_MAX_MOVES, spreadsLeaders: true, domains: FailureDomains.of(plan) };
  const { moves } = rebalance(servers, ours, options);
  const tasks = moves.map((move) => taskFor(plan, move));
  const jobs = await startJobs(request, tasks);
  return success({ result: { operations: jobs.length }, jobs }, jobs.length > 0 ? 202 : 200);
}

async function inventoryOf({ api, plan }: ApiRequest, includes: (shard: PlacedShard) => boolean): Promise<Inventory> {
  const bytes = new Map((await api.cluster.agency.groupHealth()).map(({ group, bytes }) => [group, bytes]));
  return takeInventory(plan, { nowMs: api.runtime.clock.wallMs(), bytes, includes });
}

function taskFor(plan: Plan, { kind, group, from, to }: Move): MoveTask {
  return moveTask(plan, prototypeShard(plan, group.id), { from, to, remainsFollower: kind === "swap" });
}

function describeMove(plan: Plan, { kind, group, from, to }: Move): ValueObject {
  const { collection, shard } = prototypeShard(plan, group.id);
  return {
    from,
    to,
    shard: shardName(shard.id),
    collection: String(collection.id),
    database: plan.databases.get(collection.database)?.name ?? "",
    isLeader: kind !== "follower",
    collectionName: collection.name,
    isSwap: kind === "swap",
    bytes: kind === "swap" ? 0 : group.bytes,
  } satisfies ProposedMove;
}
