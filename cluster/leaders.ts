/**
 * Calls the leader of a group, whoever that is by now. Through a failover, the caller sees a pause.
 *
 * It repeats a call that got no answer, so whatever is sent through it must be safe to repeat. If it says that a shard has
 * moved, the Plan has the reshard's switch by then, so the caller can route afresh at once.
 */
import { BusyMap } from "../common/busy-map.ts";
import { ArangoError, refusal } from "../common/errors.ts";
import { unheardHolders } from "../common/plan/group-records.ts";
import { type PlanEdit, shardName } from "../common/plan/plan.ts";
import type { CollectionRecord, GroupId, GroupRecord, ServerId, ShardRecord } from "../common/plan/records.ts";
import { currentGroups, hasSwitched } from "../common/plan/reshards.ts";
import type { Clock } from "../common/runtime/runtime.ts";
import { nextTurn } from "../common/runtime/waiting.ts";
import { FAILED_AFTER_MS, FAILOVER_PATIENCE_MS } from "../common/timing.ts";
import type { Method, ReplyOf, RequestOf } from "../proto/codec.ts";
import type { ShardTarget, Target } from "../proto/generated/messages.ts";
import { isMoved, isNotLeader, outcomeUnknown } from "../proto/refusals.ts";
import { Cancellation } from "../proto/rpc/channel.ts";
import { NoAnswer } from "../proto/rpc/failure.ts";
import type { Membership } from "./membership.ts";
import type { Peers } from "./peers.ts";

const MIN_RETRY_MS = 20;
const MAX_RETRY_MS = 250;

export interface LeaderCallOptions {
  /** For one try. A leader that has died is noticed sooner, by the Plan or by its link. */
  readonly timeoutMs?: number;
  /** How long to keep trying after the first failure. */
  readonly patienceMs?: number;
  /** The call changes data, so if it fails after it may have arrived, the outcome is reported as unknown. */
  readonly writes?: boolean;
}

/** The share of one group in a call to a server. */
export interface Part {
  readonly shard: Pick<ShardRecord, "group">;
}

/** A call for several parts. `request` builds each try. */
export interface SharedCall<M extends Method, P extends Part> {
  readonly method: M;
  request(parts: readonly P[], targets: readonly Target[], server: ServerId): RequestOf<M>;
}

/** What one server has replied, and the places of the parts that it was asked about. */
export interface Answer<M extends Method> {
  readonly places: readonly number[];
  readonly reply: ReplyOf<M>;
}

/** The parts whose groups one server leads. Those whose groups are gone have no server. */
interface Share<P extends Part> {
  readonly server: ServerId | undefined;
  readonly parts: P[];
  readonly places: number[];
}

export function shardTarget({ group, epoch }: Target, collection: CollectionRecord, shard: ShardRecord): ShardTarget {
  return { group, epoch, shard: shard.id, version: collection.version };
}

const READ_CLOCK: SharedCall<"ReadClock", Part> = {
  method: "ReadClock",
  request: (_, targets) => ({ targets, inPassing: false }),
};

export class Leaders {
  readonly #clock: Clock;
  readonly #membership: Membership;
  readonly #peers: Peers;
  /** The calls under way to each group. They are given up when its epoch ends: a frozen leader would never answer. */
  readonly #calls = new Map<GroupId, { readonly epoch: number; readonly cancellation: Cancellation }>();
  readonly #clockReadings = new BusyMap<string, Promise<number>>();

  constructor(clock: Clock, membership: Membership, peers: Peers) {
    this.#clock = clock;
    this.#membership = membership;
    this.#peers = peers;
    membership.onPlanChange((edits) => this.#cancelEnded(edits));
  }

  /** `request` builds each try. `attempt` counts them from 1. */
  async call<M extends Method>(
    id: GroupId,
    method: M,
    request: (target: Target, attempt: number) => RequestOf<M>,
    { timeoutMs = FAILOVER_PATIENCE_MS, patienceMs = FAILOVER_PATIENCE_MS, writes = false }: LeaderCallOptions = {},
  ): Promise<ReplyOf<M>> {
    const { plan, planChanged } = this.#membership;
    let failed: { readonly epoch: number; readonly sinceMs: number } | undefined;
    let maybeApplied = false;
    for (let attempt = 1; ; attempt++) {
      const group = plan.groups.get(id);
      if (group === undefined) throw groupIsGone();
      const startedAtMs = this.#clock.monotonicMs();
      try {
        const options = { timeoutMs, cancellations: [this.#cancellationFor(group)] };
        return await this.#peers.call(
          group.leader,
          method,
          request({ group: id, epoch: group.epoch }, attempt),
          options,
        );
      } catch (error) {
        if (isMoved(error)) await this.#whenSwitched(error.extra.reshard, patienceMs);
        if (!(error instanceof NoAnswer || isNotLeader(error))) throw error;
        maybeApplied ||= error instanceof ArangoError ? error.extra?.untouched !== true : error.maybeDelivered;
        const nowMs = this.#clock.monotonicMs();
        // A call that ran for a while under a later leader has met a new failover, not more of the last one.
        if (failed === undefined || (failed.epoch !== group.epoch && nowMs - startedAtMs > FAILED_AFTER_MS)) {
          failed = { epoch: group.epoch, sinceMs: nowMs };
        }
        const failingMs = nowMs - failed.sinceMs;
        if (failingMs >= patienceMs || nowMs - startedAtMs >= timeoutMs || this.#membership.isClosed) {
          const why = this.#explain(group, error);
          throw writes && maybeApplied ? outcomeUnknown(why) : refusal("CLUSTER_BACKEND_UNAVAILABLE", why);
        }
        const retryMs = Math.min(MIN_RETRY_MS + failingMs / 4, MAX_RETRY_MS);
        await planChanged.until(() => plan.groups.get(id)?.epoch !== group.epoch, retryMs);
      }
    }
  }

  /**
   * Makes one call to each server, for all the parts whose groups it leads. If a server fails to answer, its parts go on
   * by themselves, since their groups may now have different leaders.
   */
  callAll<M extends Method, P extends Part>(parts: readonly P[], call: SharedCall<M, P>): Promise<Answer<M>[]> {
    return new Promise((resolve, reject) => {
      const answers: Answer<M>[] = [];
      let unanswered = parts.length;
      const add = (places: readonly number[], reply: ReplyOf<M>): void => {
        answers.push({ places, reply });
        unanswered -= places.length;
        if (unanswered === 0) resolve(answers);
      };
      if (unanswered === 0) resolve(answers);
      for (const share of this.#byLeader(parts)) {
        const goOnAlone = (error: unknown): void => {
          for (const place of share.places)
            this.#callAlone(error, parts[place] as P, call).then((reply) => add([place], reply), reject);
        };
        this.#callServer(share, call).then((reply) => add(share.places, reply), goOnAlone);
      }
    });
  }

  /** As `callAll`, but no part waits for the others. `replyFor` takes one part's share of a reply. */
  callEach<M extends Method, P extends Part, Result>(
    parts: readonly P[],
    call: SharedCall<M, P>,
    replyFor: (reply: ReplyOf<M>, index: number) => Result,
  ): Promise<Result>[] {
    const results = new Array<Promise<Result>>(parts.length);
    for (const share of this.#byLeader(parts)) {
      const replying = this.#callServer(share, call);
      for (const [index, place] of share.places.entries()) {
        results[place] = replying.then(
          (reply) => replyFor(reply, index),
          async (error: unknown) => replyFor(await this.#callAlone(error, parts[place] as P, call), 0),
        );
      }
    }
    return results;
  }

  /** How many calls these two would make. */
  countLeaders(parts: readonly Part[]): number {
    const { groups } = this.#membership.plan;
    const leaders: (ServerId | undefined)[] = [];
    for (const { shard } of parts) {
      const leader = groups.get(shard.group)?.leader;
      if (!leaders.includes(leader)) leaders.push(leader);
    }
    return leaders.length;
  }

  /**
   * The highest clock among the leaders of these groups, or of their heirs. All who ask about the same ones in one turn share the calls,
   * which are made after the last of them asked, so the answer is fresh for each.
   */
  readClocks(groups: readonly GroupId[]): Promise<number> {
    const key = groups.join();
    let reading = this.#clockReadings.get(key);
    if (reading === undefined) {
      reading = nextTurn(this.#clock).then(() => {
        this.#clockReadings.delete(key);
        return this.#highestClock(groups);
      });
      this.#clockReadings.set(key, reading);
    }
    return reading;
  }

  async #highestClock(groups: readonly GroupId[]): Promise<number> {
    const { plan } = this.#membership;
    const asked = currentGroups(plan, groups);
    try {
      const answers = await this.callAll(
        asked.map((group) => ({ shard: { group } })),
        READ_CLOCK,
      );
      return answers.reduce((most, { reply }) => Math.max(most, reply.timestamp), 0);
    } catch (error) {
      if (!isMoved(error) || currentGroups(plan, asked) === asked) throw error;
      return this.#highestClock(asked);
    }
  }

  async #whenSwitched(reshard: number, patienceMs: number): Promise<void> {
    const { plan, planChanged } = this.#membership;
    if (await planChanged.until(() => hasSwitched(plan, reshard), patienceMs)) return;
    throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "the collection has been resharded, but the agency has not said how");
  }

  #byLeader<P extends Part>(parts: readonly P[]): Share<P>[] {
    const { groups } = this.#membership.plan;
    const shares: Share<P>[] = [];
    for (let place = 0; place < parts.length; place++) {
      const part = parts[place] as P;
      const server = groups.get(part.shard.group)?.leader;
      const share = shares.find((each) => each.server === server);
      if (share === undefined) shares.push({ server, parts: [part], places: [place] });
      share?.parts.push(part);
      share?.places.push(place);
    }
    return shares;
  }

  /** A request that cannot be built fails like one that is refused. */
  #callServer<M extends Method, P extends Part>(
    { server, parts }: Share<P>,
    call: SharedCall<M, P>,
  ): Promise<ReplyOf<M>> {
    if (server === undefined) return Promise.reject(groupIsGone());
    const groups = parts.map(({ shard }) => this.#membership.plan.groups.get(shard.group) as GroupRecord);
    const targets = groups.map(({ id, epoch }) => ({ group: id, epoch }));
    const cancellations = groups.map((group) => this.#cancellationFor(group));
    try {
      const options = { timeoutMs: FAILOVER_PATIENCE_MS, cancellations };
      return this.#peers.call(server, call.method, call.request(parts, targets, server), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Goes on after a shared call has failed with `error`, unless that is final. */
  #callAlone<M extends Method, P extends Part>(error: unknown, part: P, call: SharedCall<M, P>): Promise<ReplyOf<M>> {
    if (!(error instanceof NoAnswer || isNotLeader(error) || isMoved(error))) return Promise.reject(error);
    const { group } = part.shard;
    const leader = (): ServerId => this.#membership.plan.groups.get(group)?.leader ?? "";
    return this.call(group, call.method, (target) => call.request([part], [target], leader()));
  }

  #cancellationFor({ id, epoch }: GroupRecord): Cancellation {
    let calls = this.#calls.get(id);
    if (calls === undefined) {
      calls = { epoch, cancellation: new Cancellation() };
      this.#calls.set(id, calls);
    }
    return calls.cancellation;
  }

  #cancelEnded(edits: readonly PlanEdit[]): void {
    for (const { table, id } of edits) {
      const calls = table === "groups" ? this.#calls.get(Number(id)) : undefined;
      if (calls === undefined || calls.epoch === this.#membership.plan.groups.get(Number(id))?.epoch) continue;
      this.#calls.delete(Number(id));
      calls.cancellation.cancel("the leader has changed");
    }
  }

  #explain(group: GroupRecord, error: Error): string {
    const { plan } = this.#membership;
    const leader = plan.servers.get(group.leader);
    const placed = plan.storedIn(group.id).find(({ collection }) => collection.mirrorOf === undefined);
    const what = placed
      ? `shard ${shardName(placed.shard.id)} of '${placed.collection.name}'`
      : `shard group ${group.id}`;
    const unheard = unheardHolders(plan, group).map((id) => plan.servers.get(id)?.shortName);
    if (unheard.length > 0) return `${what} waits for ${unheard.join(", ")}, since the agency's store was set back`;
    const why =
      leader?.failedAtMs === undefined
        ? error.message
        : `its leader, ${leader.shortName}, has failed, and no in-sync copy has been able to take over`;
    return `${what} is unavailable: ${why}`;
  }
}

function groupIsGone(): ArangoError {
  return refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
}
