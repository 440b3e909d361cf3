/**
 * What a copy does between being named leader and leading.
 *
 * It must be sure of two things. First, that its copy is sound and holds every acknowledged write. An in-sync copy does,
 * unless it is damaged, or has lost the end of its WAL and is not `complete`. Then it compares logs with the others.
 * Second, that no earlier leader still serves. One that answers our probe has seen our epoch and stopped. For one
 * that does not, we wait out the lease that we gave it, and start our clock above what it had reserved.
 */
import { leadershipOf } from "../../common/plan/group-records.ts";
import type { GroupRecord, ServerId } from "../../common/plan/records.ts";
import { sleep } from "../../common/runtime/waiting.ts";
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import { type CopyReport, Damage, type LogHead } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import type { Promises } from "./follower.ts";
import type { Leader } from "./leader.ts";
import { compareLogs } from "./log-match.ts";

const RETRY_AFTER_MS = 100;
const NO_LOG: LogHead = { trimmed: 0, trimmedTimestamp: 0, position: 0, timestamp: 0, bytes: 0, epochs: [] };

type Holding = Pick<CopyReport, "log" | "complete" | "damaged">;

type Report = Holding & Pick<CopyReport, "clock" | "displaced">;

/** `undefined` for a copy that does not answer. */
type Reports = ReadonlyMap<ServerId, Holding | undefined>;

export interface OwnHolding extends Holding {
  /** Since the process started, nobody has checked the copy. Its files may have been cut short or put back meanwhile. */
  readonly isUnchecked: boolean;
  /** Nothing of it could be salvaged. */
  readonly isLost: boolean;
}

export type Verdict =
  | { readonly kind: "lead" }
  | { readonly kind: "abdicate"; readonly heir: ServerId }
  | { readonly kind: "wait"; readonly silent: readonly ServerId[] };

/** `inSync` has each other in-sync copy, and `lagging` the rest. */
export function decideTakeover(own: OwnHolding, inSync: Reports, lagging: Reports = new Map()): Verdict {
  const others = answered(inSync);
  if (isWhole(own)) return bestOf(own, own.isUnchecked ? others.filter(({ damaged }) => !damaged) : []);
  const whole = others.find(isWhole);
  if (whole !== undefined) return { kind: "abdicate", heir: whole.server };
  // No copy is whole, so the longest log saves the most. That of a lagging copy may now be longer than a cut one.
  const rivals = own.complete || own.isLost ? inSync : new Map([...inSync, ...lagging]);
  // Any of those that are silent might be the one that kept everything.
  const silent = [...rivals.keys()].filter((id) => rivals.get(id) === undefined);
  if (silent.length > 0) return { kind: "wait", silent };
  const verdict = bestOf(own, answered(rivals));
  return verdict.kind === "lead" && own.isLost ? { kind: "wait", silent: [] } : verdict;
}

function isWhole({ complete, damaged }: Holding): boolean {
  return complete && !damaged;
}

function answered(reports: Reports): (Holding & { readonly server: ServerId })[] {
  return [...reports].flatMap(([server, holding]) =>
    holding === undefined ? [] : [{ server, log: holding.log, complete: holding.complete, damaged: holding.damaged }],
  );
}

/** A tie stays where it is. */
function bestOf(own: Holding, rivals: ReturnType<typeof answered>): Verdict {
  const compare = (a: Holding, b: Holding): number =>
    compareLogs(a.log, b.log) || Number(b.damaged) - Number(a.damaged);
  const [best] = rivals.toSorted((a, b) => compare(b, a));
  return best !== undefined && compare(best, own) > 0 ? { kind: "abdicate", heir: best.server } : { kind: "lead" };
}

export interface Takeover {
  readonly group: GroupRecord;
  readonly copy: Copy;
  readonly promises: Promises;
  readonly isUnchecked: boolean;
  /** False once the epoch has ended. */
  isCurrent(): boolean;
  /** Says why the group does not serve yet. */
  report(obstacle: string): void;
}

/** Resolves when this server may lead, or when the epoch has ended. It gives the branches that the last leader had open. */
export async function takeOver(context: ServerContext, takeover: Takeover): Promise<string[]> {
  const { runtime, membership, clock, disk } = context;
  const { group, copy, promises, isUnchecked } = takeover;
  const target = { group: group.id, epoch: group.epoch };

  // Such a server is no longer among the copies that we probe, and yet may be running.
  const wasWrittenOff = (id: ServerId | undefined): boolean => id !== undefined && !group.inSync.includes(id);

  for (; takeover.isCurrent(); await sleep(runtime.clock, RETRY_AFTER_MS)) {
    const { complete, damage } = copy.state;
    const own = { log: copy.log.head, complete, damaged: copy.isDamaged, isUnchecked, isLost: damage === Damage.LOST };
    // Under `--durability background`, to lose the last writes with the power is no reason to wait for a lagging copy.
    // Nor is one that has left the group meanwhile, and will never answer.
    const { servers = [] } = membership.plan.groups.get(group.id) ?? {};
    const behind =
      complete || context.durability === "background"
        ? []
        : group.servers.filter((server) => servers.includes(server) && !group.inSync.includes(server));
    const [reports, lagging] = await Promise.all([
      probe(context, group, group.inSync, isWhole(own)),
      probe(context, group, behind, false),
      disk.sync(),
    ]);
    if (!takeover.isCurrent()) break;
    // A group that only waits to be removed needs nothing of what its copy held.
    const verdict = decideTakeover(
      { ...own, isLost: own.isLost && membership.plan.isLive(group.id) },
      reports,
      lagging,
    );
    if (verdict.kind === "wait") {
      const trouble = own.damaged ? "its leader's copy is damaged" : "its leader may have lost writes";
      const awaited = verdict.silent.map((id) => membership.plan.shortNameOf(id)).join(", ");
      takeover.report(`${trouble}, and ${awaited ? `waits to compare logs with ${awaited}` : "no other is in sync"}`);
    } else if (verdict.kind === "abdicate") {
      await membership.agency
        .call("Abdicate", { ...target, heir: verdict.heir, isLagging: lagging.has(verdict.heir) }, PROMPT_ANSWER_MS)
        .catch(ignoreCallFailure);
    } else if ([...reports.values()].includes(undefined) || wasWrittenOff(promises.leaseHolder)) {
      const remainingMs = promises.leaseUntilMs - runtime.clock.monotonicMs();
      // Asking again may spare us the rest of the wait, which matters when the whole cluster is starting.
      if (remainingMs > 0) continue;
      clock.observe(promises.reserved);
      return displacedIn(reports);
    } else {
      for (const report of reports.values()) clock.observe(report?.clock ?? 0);
      return displacedIn(reports);
    }
  }
  return [];
}

function displacedIn(reports: ReadonlyMap<ServerId, Report | undefined>): string[] {
  return [...reports.values()].flatMap((report) => report?.displaced ?? []);
}

/**
 * For a leader whose copy is damaged: ends its epoch once a follower has all that was acknowledged. The next epoch is
 * ours again, and begins with a takeover, which finds that follower to be the better copy.
 */
export async function giveWay({ membership }: ServerContext, leader: Leader): Promise<void> {
  await leader.whenCommitted().catch(ignoreCallFailure);
  for (;;) {
    await leader.changed.until(() => !leader.isActive || leader.inSync.size > 1);
    if (!leader.isActive || !leader.copy.isDamaged) return;
    const request = { ...leader.target, heir: membership.id };
    await membership.agency.call("Abdicate", request, PROMPT_ANSWER_MS).catch(ignoreCallFailure);
    await membership.agency.pause();
  }
}

async function probe(
  { membership, peers, clock }: ServerContext,
  group: GroupRecord,
  servers: readonly ServerId[],
  skipFailed: boolean,
): Promise<Map<ServerId, Report | undefined>> {
  const request = {
    target: { group: group.id, epoch: group.epoch },
    clock: clock.now(),
    leadership: leadershipOf(group),
  };
  const ask = async (server: ServerId): Promise<[ServerId, Report | undefined]> => {
    if (skipFailed && membership.plan.servers.get(server)?.failedAtMs !== undefined) return [server, undefined];
    const report = await peers.call(server, "Probe", request, { timeoutMs: PROMPT_ANSWER_MS }).catch(ignoreCallFailure);
    // Half a snapshot is nothing to lead from.
    return [
      server,
      report?.installing
        ? { log: NO_LOG, complete: false, damaged: false, clock: report.clock, displaced: [] }
        : report,
    ];
  };
  return new Map(await Promise.all(servers.filter((server) => server !== membership.id).map(ask)));
}
