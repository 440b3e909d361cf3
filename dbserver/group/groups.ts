/** Keeps this server's copies and roles in step with the Plan, and finds the one that a request is meant for. */
import { refusal } from "../../common/errors.ts";
import { groupsIn, holdersOf, type Plan, type PlanEdit } from "../../common/plan/plan.ts";
import type { GroupId, GroupRecord, ReshardRecord } from "../../common/plan/records.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { FillReply, FillRequest, ShardTarget, Target } from "../../proto/generated/messages.ts";
import { notLeader } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import { isRetired } from "../documents/requests.ts";
import type { Heir } from "../reshard/heir.ts";
import type { Identity } from "../storage/identity.ts";
import { Member, type MemberOptions } from "./member.ts";
import type { Term } from "./term.ts";

/** How long a request waits here for this server's Plan to catch up with the caller's, or for a takeover. */
const CATCH_UP_MS = PROMPT_ANSWER_MS;

/** A group's target, which may also name a shard and the version of its collection. */
export type AnyTarget = Target & Partial<ShardTarget>;

export class Groups {
  readonly #context: ServerContext;
  readonly #identity: Identity;
  readonly #memberOptions: MemberOptions;
  readonly #members = new Map<GroupId, Member>();
  readonly #changed: Signal;
  #coordinators = "";
  #closed = false;

  constructor(options: Omit<MemberOptions, "onServing">, identity: Identity) {
    this.#context = options.context;
    this.#identity = identity;
    this.#changed = new Signal(options.context.runtime.clock);
    this.#memberOptions = { ...options, onServing: () => this.#changed.notify() };
    options.context.membership.onPlanChange((edits) => this.#followPlan(edits));
  }

  terms(): Term[] {
    return [...this.#members.values()].flatMap(({ serving }) => serving ?? []);
  }

  /** The term that the target names, if it serves right now. */
  termAt(target: AnyTarget): Term | undefined {
    const member = this.#members.get(target.group);
    const term = member?.epoch === target.epoch && this.#knowsShard(target) ? member.serving : undefined;
    return term?.succession.isOpen ? term : undefined;
  }

  /** Runs `work` on the leader, in this very turn if it can. */
  lead<T>(target: AnyTarget, work: (term: Term) => T | Promise<T>): T | Promise<T> {
    const term = this.termAt(target);
    if (term !== undefined) return work(term);
    const isSettled = (): boolean => this.termAt(target) !== undefined || this.#hasEnded(target);
    return this.#changed.until(isSettled, CATCH_UP_MS).then(() => {
      const ready = this.termAt(target);
      if (ready !== undefined) return work(ready);
      if (this.#isDropped(target)) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
      throw this.#notServing(target);
    });
  }

  /** The one request that the heir of a reshard takes before it is open. */
  async fill(request: FillRequest): Promise<FillReply> {
    const { target, planRevision } = request;
    const heir = (): Heir | undefined => {
      const member = this.#members.get(target.group);
      const isInformed = member?.epoch === target.epoch && this.#context.membership.plan.revision >= planRevision;
      return isInformed ? member.serving?.heir : undefined;
    };
    await this.#changed.until(() => heir() !== undefined || this.#hasEnded(target), CATCH_UP_MS);
    const reply = await heir()?.fill(request);
    if (reply === undefined) throw this.#notServing(target);
    if (request.opening !== undefined) this.#changed.notify();
    return reply;
  }

  /**
   * Runs `work` on our copy, if the target's epoch is the current one. This is the fence against deposed leaders.
   * It waits for our Plan to reach `planRevision`.
   */
  follow<T>(target: AnyTarget, work: (member: Member) => T | Promise<T>, planRevision = 0): T | Promise<T> {
    const current = (): Member | undefined => {
      if (this.#context.membership.plan.revision < planRevision) return undefined;
      const member = this.#members.get(target.group);
      return member?.epoch === target.epoch && this.#knowsShard(target) ? member : undefined;
    };
    const member = current();
    if (member !== undefined) return work(member);
    return this.#changed
      .until(() => current() !== undefined || this.#hasEnded(target), CATCH_UP_MS)
      .then(() => {
        const ready = current();
        if (ready === undefined) throw refusal("CLUSTER_NOT_FOLLOWER", `this server is not in epoch ${target.epoch}`);
        return work(ready);
      });
  }

  close(): void {
    this.#closed = true;
    for (const member of this.#members.values()) member.leave();
    this.#members.clear();
    this.#changed.notify();
  }

  #notServing({ group }: Target): Error {
    const member = this.#members.get(group);
    if (member?.serving?.succession.isOpen === false) return notLeader("it is taking over from a reshard's old shards");
    return notLeader(member?.obstacle || "this server does not know of it yet");
  }

  #knowsShard({ shard, version = 0 }: AnyTarget): boolean {
    if (!shard) return true;
    const { plan } = this.#context.membership;
    const collection = plan.shard(shard)?.collection;
    return collection !== undefined && collection.version >= version && !plan.history.unannounced.has(collection.id);
  }

  #isDropped({ group, shard }: AnyTarget): boolean {
    const { plan } = this.#context.membership;
    return shard ? plan.hasDropped(shard) : plan.hasIssued(group) && !plan.groups.has(group);
  }

  #hasEnded(target: AnyTarget): boolean {
    const epoch = this.#context.membership.plan.groups.get(target.group)?.epoch ?? 0;
    return this.#closed || epoch > target.epoch || this.#isDropped(target);
  }

  #followPlan(edits: readonly PlanEdit[]): void {
    const { membership, copies, lastKnownGroups } = this.#context;
    const { plan } = membership;
    if (this.#closed) return;
    this.#identity.save({ cluster: plan.cluster.id, planMark: membership.mark });

    // A change to any server, or a drop, may concern every group that we lead. The first Plan has such changes.
    const groups = new Set(edits.filter(({ table }) => table === "groups").map(({ id }) => Number(id)));
    if (edits.some(({ table, record }) => table === "servers" || (table !== "groups" && record === undefined)))
      for (const { group } of copies.all()) groups.add(group);
    for (const id of groups) {
      const group = plan.groups.get(id);
      const isOurs = group !== undefined && holdersOf(group).includes(membership.id);
      if (group !== undefined && (isOurs || copies.get(id) !== undefined)) lastKnownGroups.remember(group);
      if (isOurs) this.#join(group);
      else if (plan.hasIssued(id)) this.#leave(id);
    }
    const altered = new Set(edits.flatMap((edit) => groupsAlteredBy(plan, edit)));
    for (const id of altered) this.#members.get(id)?.serving?.indexes.followPlan();
    this.#forgetWhatIsGone(edits);
    if (this.#identity.mayLackCopies) this.#identity.save({ mayLackCopies: undefined });
    this.#changed.notify();
  }

  #join(group: GroupRecord): void {
    const { copies } = this.#context;
    if (copies.get(group.id) === undefined) {
      copies.create(group.id, { complete: group.reshapes === undefined && !this.#identity.mayLackCopies });
    }
    const member = this.#members.get(group.id) ?? new Member(this.#memberOptions, group);
    this.#members.set(group.id, member);
    member.followPlan(group);
  }

  #leave(id: GroupId): void {
    this.#members.get(id)?.leave();
    this.#members.delete(id);
    this.#context.copies.discard(id);
  }

  #forgetWhatIsGone(edits: readonly PlanEdit[]): void {
    const { membership, copies, lastKnownGroups } = this.#context;
    const { plan } = membership;
    const isFirst = this.#coordinators === "";
    const coordinators = JSON.stringify(plan.serversIn("Coordinator").map(({ incarnation }) => incarnation));
    const usable = copies.all().filter(({ state }) => state.installing === undefined);
    if (coordinators !== this.#coordinators) {
      for (const term of this.terms()) term.requests.forgetRetired();
      for (const copy of usable) copy.slots.forget((client) => isRetired(plan, client));
    }
    this.#coordinators = coordinators;
    if (isFirst || edits.some(({ table, record }) => table === "groups" && record === undefined)) {
      for (const { id } of lastKnownGroups.all())
        if (plan.hasIssued(id) && !plan.groups.has(id)) lastKnownGroups.forget(id);
    }
    const dropsShards = ({ table, record }: PlanEdit): boolean =>
      (table === "collections" && record === undefined) || table === "reshards";
    if (isFirst || edits.some(dropsShards)) {
      for (const copy of usable) copy.forgetShards((shard) => plan.hasDropped(shard));
    }
  }
}

function groupsAlteredBy(plan: Plan, { table, record }: PlanEdit): GroupId[] {
  const heirsOf = (reshard: ReshardRecord | undefined): GroupId[] => reshard?.to.map(({ group }) => group) ?? [];
  if (table === "reshards") return heirsOf(record);
  if (table === "collections") {
    const groups = record?.shards.map(({ group }) => group) ?? [];
    return [...groups, ...heirsOf(plan.reshardOutOf(groups[0] ?? 0))];
  }
  return table === "history" && record?.tick !== undefined ? groupsIn(record) : [];
}
