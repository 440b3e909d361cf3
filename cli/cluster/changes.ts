/** The commands that change where shards are, and which servers there are. */
import { setTimeout as sleep } from "node:timers/promises";
import { formatBytes } from "../../common/limits.ts";
import { FAILED_AFTER_MS, LOOK_AGAIN_MS } from "../../common/timing.ts";
import { CommandFailed, type Connection } from "../client/connection.ts";
import { counted, table } from "./format.ts";
import { awaitJobs } from "./jobs.ts";
import type { Health, Proposal, ProposedMove, ReshardProposal, Summary } from "./replies.ts";
import { nameIn } from "./status.ts";

export interface Waiting {
  /** Returns once the jobs have started. */
  readonly detach?: boolean;
}

export async function cleanOut(connection: Connection, server: string, { detach }: Waiting): Promise<void> {
  const { id } = await connection.request<{ id: string }>("POST", "/_admin/cluster/cleanOutServer", { server });
  console.log(`Cleaning out ${server}, as job ${id}.`);
  if (detach) return;
  await awaitJobs(connection, [id]);
  console.log(`${server} holds nothing now. Stop it, and then run:\n  zutano cluster remove ${server}`);
}

export interface ShardMove {
  readonly database: string;
  readonly collection: string;
  readonly shard: string;
  readonly fromServer: string;
  readonly toServer: string;
}

export async function move(connection: Connection, wanted: ShardMove, { detach }: Waiting): Promise<void> {
  const { id } = await connection.request<{ id: string }>("POST", "/_admin/cluster/moveShard", wanted);
  console.log(`Moving ${wanted.shard} from ${wanted.fromServer} to ${wanted.toServer}, as job ${id}.`);
  if (detach) return;
  await awaitJobs(connection, [id]);
  console.log("Done.");
}

export interface Rebalancing extends Waiting {
  readonly leadersOnly?: boolean;
  readonly dryRun?: boolean;
  readonly maxMoves: number;
}

export async function rebalance(connection: Connection, options: Rebalancing): Promise<void> {
  const { leadersOnly, dryRun, maxMoves, detach } = options;
  const body = { version: 1, moveLeaders: !leadersOnly, moveFollowers: !leadersOnly, maximumNumberOfMoves: maxMoves };
  const { result, jobs } = await connection.request<Proposal>(
    dryRun ? "POST" : "PUT",
    "/_admin/cluster/rebalance",
    body,
  );
  const { moves } = result;
  if (moves.length === 0) return console.log("No move would make the cluster more even.");

  console.log(moveTable(await connection.request<Summary>("GET", "/_admin/cluster/summary"), moves));
  const bytes = formatBytes(moves.reduce((sum, move) => sum + move.bytes, 0));
  console.log(`\n${dryRun ? "Would make" : "Making"} ${counted(moves.length, "move")}, with ${bytes} to copy.`);
  if (jobs === undefined || detach) return;
  await awaitJobs(connection, jobs);
  const next = await connection.request<Proposal>("POST", "/_admin/cluster/rebalance", body);
  console.log(next.result.moves.length === 0 ? "Done." : "Done. Another run would even the cluster out further.");
}

function moveTable(summary: Summary, moves: readonly ProposedMove[]): string {
  const rows = moves.map(({ database, collectionName, shard, isSwap, isLeader, from, to, bytes }) => [
    `${database}/${collectionName}/${shard}`,
    isSwap ? "leadership" : isLeader ? "leader" : "follower",
    nameIn(summary, from),
    nameIn(summary, to),
    isSwap ? "" : formatBytes(bytes),
  ]);
  return table(["SHARD", "MOVES", "FROM", "TO", "DATA"], rows, ["DATA"]);
}

export interface Resharding extends Waiting {
  readonly database: string;
  readonly dryRun?: boolean;
}

export async function reshard(
  connection: Connection,
  collection: string,
  shards: string,
  options: Resharding,
): Promise<void> {
  if (!/^\d+$/.test(shards)) throw new CommandFailed(`the number of shards must be a whole number, not '${shards}'`);
  const { database, dryRun, detach } = options;
  const body = { database, collection, numberOfShards: Number(shards), dryRun };
  const proposal = await connection.request<ReshardProposal>("POST", "/_admin/cluster/reshard", body);
  const { id, collections, oldNumberOfShards, numberOfShards, documents, bytes } = proposal;
  const change = `${collections.join(", ")} from ${counted(oldNumberOfShards, "shard")} to ${numberOfShards}`;
  const work = `${counted(documents, "document")} (${formatBytes(bytes)}) to copy`;
  if (id === undefined) return console.log(`${reshardTables(proposal)}\n\nWould take ${change}, with ${work}.`);
  console.log(`Taking ${change}, with ${work}, as job ${id}.`);
  if (detach) return;
  await awaitJobs(connection, [id]);
  console.log("Done.");
}

function reshardTables({ shards, disks }: ReshardProposal): string {
  const places = shards.map(({ leader, followers, bytes }, i) => [
    i + 1,
    leader,
    followers.join(", "),
    formatBytes(bytes),
  ]);
  const needs = disks.map(({ servers, neededBytes, freeBytes }) => [
    servers.join(", "),
    formatBytes(neededBytes),
    formatBytes(freeBytes),
  ]);
  return [
    table(["SHARD", "LEADER", "FOLLOWERS", "DATA"], places, ["SHARD", "DATA"]),
    table(["DISK OF", "NEEDS", "FREE"], needs, ["NEEDS", "FREE"]),
  ].join("\n\n");
}

export async function remove(connection: Connection, server: string, force: boolean): Promise<void> {
  // A server that was stopped a moment ago does not count as failed yet.
  const deadlineMs = performance.now() + 2 * FAILED_AFTER_MS;
  while ((await isAlive(connection, server)) && performance.now() < deadlineMs) await sleep(LOOK_AGAIN_MS);
  await connection.request("POST", "/_admin/cluster/removeServer", { server, force });
  console.log(`${server} was removed.`);
}

async function isAlive(connection: Connection, server: string): Promise<boolean> {
  const { Health } = await connection.request<Health>("GET", "/_admin/cluster/health");
  const health = Health[server] ?? Object.values(Health).find(({ ShortName }) => ShortName === server);
  return health !== undefined && health.Status !== "FAILED";
}
