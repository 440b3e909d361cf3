/**
 * What a copy does between being named leader and leading.
 *
 * It must be sure of two things. First, that its log holds every acknowledged write. An in-sync copy's does, unless
 * its machine went down and took the end of the WAL along; such a copy is not `complete`, and compares logs.
 * Second, that no earlier leader still serves. One that answers our probe has seen our epoch and stopped. For one
 * that does not, we wait out the lease that we gave it, and start our clock above what it had reserved.
 */
import type { GroupRecord, ServerId } from "../../common/plan/records.ts";
import { sleep } from "../../common/runtime/waiting.ts";
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { CopyReport } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import type { Promises } from "./follower.ts";
import { compareLogs } from "./log-match.ts";

const RETRY_AFTER_MS = 100;

type Holding = Pick<CopyReport, "log" | "complete">;

export type Verdict =
  | { readonly kind: "lead" }
  | { readonly kind: "abdicate"; readonly heir: ServerId }
  | { readonly kind: "wait"; readonly silent: readonly ServerId[] };

/** `others` has each other in-sync copy, with its report if it answered. */
export function decideTakeover(own: Holding, others: ReadonlyMap<ServerId, Holding | undefined>): Verdict {
  if (own.complete) return { kind: "lead" };
  const answered = [...others].flatMap(([server, holding]) => (holding === undefined ? [] : [{ server, holding }]));
  const complete = answered.find(({ holding }) => holding.complete);
  if (complete !== undefined) return { kind: "abdicate", heir: complete.server };
  // Any of those that are silent might be the one that kept everything.
  if (answered.length < others.size)
    return { kind: "wait", silent: [...others.keys()].filter((id) => !others.get(id)) };
  // Every copy lost power. What was synced is in all of them; of the rest, the longest log saves the most.
  const [best] = answered.sort((a, b) => compareLogs(b.holding.log, a.holding.log));
  return best !== undefined && compareLogs(best.holding.log, own.log) > 0
    ? { kind: "abdicate", heir: best.server }
    : { kind: "lead" };
}

export interface Takeover {
  readonly group: GroupRecord;
  readonly copy: Copy;
  readonly promises: Promises;
  /** False once the epoch has ended. */
  isCurrent(): boolean;
  /** Says why the group does not serve yet. */
  report(obstacle: string): void;
}

/** Resolves when this server may lead, or when the epoch has ended. */
export async function takeOver(context: ServerContext, takeover: Takeover): Promise<void> {
  const { runtime, membership, clock, disk } = context;
  const { group, copy, promises } = takeover;
  const target = { group: group.id, epoch: group.epoch };
  const nameOf = (id: ServerId): string => membership.plan.servers.get(id)?.shortName ?? id;

  // Such a server is no longer among the copies that we probe, and yet may be running.
  const wasWrittenOff = (id: ServerId | undefined): boolean => id !== undefined && !group.inSync.includes(id);

  for (; takeover.isCurrent(); await sleep(runtime.clock, RETRY_AFTER_MS)) {
    const [reports] = await Promise.all([probeOthers(context, group, copy.state.complete), disk.sync()]);
    if (!takeover.isCurrent()) return;
    const verdict = decideTakeover({ log: copy.log.head, complete: copy.state.complete }, reports);
    if (verdict.kind === "wait") {
      takeover.report(`its leader lost power, and waits to compare logs with ${verdict.silent.map(nameOf).join(", ")}`);
    } else if (verdict.kind === "abdicate") {
      await membership.agency
        .call("Abdicate", { ...target, heir: verdict.heir }, PROMPT_ANSWER_MS)
        .catch(ignoreCallFailure);
    } else if ([...reports.values()].includes(undefined) || wasWrittenOff(promises.leaseHolder)) {
      const remainingMs = promises.leaseUntilMs - runtime.clock.monotonicMs();
      // Asking again may spare us the rest of the wait, which matters when the whole cluster is starting.
      if (remainingMs > 0) continue;
      clock.observe(promises.reserved);
      return;
    } else {
      for (const report of reports.values()) clock.observe(report?.clock ?? 0);
      return;
    }
  }
}

async function probeOthers(
  { membership, peers, clock }: ServerContext,
  group: GroupRecord,
  skipFailed: boolean,
): Promise<Map<ServerId, CopyReport | undefined>> {
  const request = { target: { group: group.id, epoch: group.epoch }, clock: clock.now() };
  const probe = async (server: ServerId): Promise<[ServerId, CopyReport | undefined]> => {
    if (skipFailed && membership.plan.servers.get(server)?.failedAtMs !== undefined) return [server, undefined];
    const report = await peers.call(server, "Probe", request, { timeoutMs: PROMPT_ANSWER_MS }).catch(ignoreCallFailure);
    return [server, report];
  };
  return new Map(await Promise.all(group.inSync.filter((server) => server !== membership.id).map(probe)));
}
