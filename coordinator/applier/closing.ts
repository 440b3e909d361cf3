/**
 * Waits until no client's write to a replica can commit any more.
 *
 * The Plan closes a replica, and both a coordinator and a shard's leader check a write against theirs. Any number of
 * coordinators may be cut off from the agency, so it is the leaders that must be known to have the news. A later leader
 * cannot know less, since only a later Plan can name it.
 */
import { refusal } from "../../common/errors.ts";
import { isReplicated } from "../../common/plan/appliers.ts";
import type { DatabaseId, GroupId } from "../../common/plan/records.ts";
import { allEnded, sleep } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS, LOOK_AGAIN_MS } from "../../common/timing.ts";
import { isCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";
import { groupsOf } from "../queries/statement-run.ts";

/** This coordinator's Plan has closed the databases. */
export async function whenClosed(links: Links, databases: readonly DatabaseId[]): Promise<void> {
  const { plan } = links.membership;
  const collections = databases.flatMap((id) => plan.collectionsIn(id)).filter((each) => isReplicated(plan, each));
  const close = (group: GroupId): Promise<void> =>
    whenLeaderKnows(links, group, plan.revision).catch((error: unknown) => {
      if (!isCallFailure(error)) throw error;
      // A collection that was dropped meanwhile takes no writes either.
      if (!plan.isLive(group)) return;
      const message = `the applier is started, but waits, and clients may still write: ${error.message}`;
      throw refusal("CLUSTER_TIMEOUT", message, { cause: error });
    });
  await allEnded([...groupsOf(collections)].map(close));
}

async function whenLeaderKnows({ leaders, runtime }: Links, group: GroupId, revision: number): Promise<void> {
  const settle = async (): Promise<number> => {
    const timestamp = await leaders.readClocks([group]);
    return (await leaders.call(group, "SettleHistory", (target) => ({ target, timestamp }))).revision;
  };
  const deadlineMs = runtime.clock.monotonicMs() + FAILOVER_PATIENCE_MS;
  while ((await settle()) < revision) {
    if (runtime.clock.monotonicMs() > deadlineMs)
      throw refusal("CLUSTER_TIMEOUT", `the leader of shard group ${group} has yet to hear of it from the agency`);
    await sleep(runtime.clock, LOOK_AGAIN_MS);
  }
  // This waits out the transactions that it prepared before it knew.
  await settle();
}
