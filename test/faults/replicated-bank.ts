/**
 * The bank, with its kills and moves, as the source of a reader of the feed and of a second cluster, whose servers are
 * killed too. Neither may ever show a state that does not add up, and both must end with what the bank has.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Client, Json } from "../support/client.ts";
import type { ClusterOptions, TestCluster } from "../support/cluster.ts";
import { Replay, tickNow } from "../support/feed.ts";
import { Operator } from "../support/operator.ts";
import { applierState, caughtUp, contentsOf } from "../support/replicas.ts";
import { anyOf, BANK_COLLECTIONS, TOTAL } from "./bank.ts";
import { type BankReport, type BankRun, crash, runBank } from "./bank-run.ts";

export const REPLICA_CLUSTER: ClusterOptions = { dbservers: 2, coordinators: 2 };

const PAUSE_MS = 50;
/** The receipts must explain the balances, so a transaction that is applied twice or in part shows too. */
const AUDIT = `
  LET moved = (FOR r IN receipts COLLECT AGGREGATE sum = SUM((r.to == "account0") * r.amount - (r.from == "account0") * r.amount) RETURN sum)
  RETURN { count: LENGTH(accounts), total: SUM(FOR a IN accounts RETURN a.balance), first: DOCUMENT("accounts/account0").balance - moved[0] }`;

export interface ReplicatedReport extends BankReport {
  readonly replicaKills: number;
  readonly replicaAudits: number;
  readonly changes: number;
}

export async function runReplicatedBank(
  source: TestCluster,
  replica: TestCluster,
  run: BankRun,
): Promise<ReplicatedReport> {
  const anyClientOf = (cluster: TestCluster): Client => cluster.client(anyOf([0, 1]));
  const endpoint = source.urls.slice(0, 2).join(",");
  await replica.client().ok("PUT", "/_api/replication/make-follower", { endpoint, connectionRetryWaitTime: 0.1 });
  const replay = new Replay(await tickNow(source.client()));
  const problems: string[] = [];
  const figures = { replicaKills: 0, replicaAudits: 0, changes: 0 };

  let isRunning = true;
  const repeat = async (work: () => Promise<void>): Promise<void> => {
    for (; isRunning; await sleep(PAUSE_MS)) await work();
  };
  const readFeed = async (): Promise<void> => {
    figures.changes += await replay.advance(anyClientOf(source), "limit=200&wait=1").catch((error: Error) => {
      if (error.message.includes("does not follow on")) throw error;
      return 0;
    });
    const total = replay.sumOf("accounts", "balance") ?? TOTAL;
    if (total !== TOTAL) problems.push(`a page of the feed ends with a total of ${total}`);
  };
  const auditReplica = async (): Promise<void> => {
    const reply = await anyClientOf(replica)
      .post<{ result?: Json[] }>("/_api/cursor", { query: AUDIT })
      .catch(() => undefined);
    const [seen] = reply?.body.result ?? [];
    if (!seen?.count) return;
    figures.replicaAudits++;
    if (seen.total !== TOTAL || seen.first !== TOTAL / Number(seen.count))
      problems.push(`the replica shows ${JSON.stringify(seen)}`);
  };
  // Each coordinator in turn, so that whichever runs the applier is among them.
  const victims = [replica.coordinators[0], replica.dbservers[0], replica.coordinators[1], replica.dbservers[1]];
  const killReplica = async (): Promise<void> => {
    const victim = victims[figures.replicaKills++ % victims.length];
    await sleep(run.periodMs / 2);
    if (victim !== undefined) await crash(victim);
    await new Operator(replica).settled();
  };

  const bank = runBank(source, run).finally(() => (isRunning = false));
  const [report] = await Promise.all([bank, repeat(readFeed), repeat(auditReplica), repeat(killReplica)]);
  for (let count = 1; count > 0; figures.changes += count) count = await replay.advance(source.client());
  await caughtUp(source.client(), replica.client());

  for (const name of BANK_COLLECTIONS) {
    const query = { query: `FOR d IN ${name} RETURN [d._key, d]`, batchSize: 1e6 };
    const { result } = await source.client().ok<{ result: [string, Json][] }>("POST", "/_api/cursor", query);
    if (!isDeepStrictEqual(new Map(result), replay.collections.get(name)))
      problems.push(`the feed does not rebuild ${name}`);
  }
  const [ours, theirs] = await Promise.all([source, replica].map((cluster) => contentsOf(cluster.client())));
  if (!isDeepStrictEqual(ours, theirs))
    problems.push(`the replica has ${JSON.stringify(theirs)}, not ${JSON.stringify(ours)}`);
  const { totalEvents, totalResyncs } = await applierState(replica.client());
  if (totalEvents !== figures.changes || totalResyncs !== 0)
    problems.push(`the applier made ${totalResyncs} new copies and took ${totalEvents} of ${figures.changes} changes`);
  return { ...report, ...figures, problems: [...report.problems, ...problems] };
}
