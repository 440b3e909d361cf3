/**
 * One copy's side of replication. The caller has checked that each request comes from the epoch in this server's
 * Plan; that check is the fence against deposed leaders.
 */
import { invariant, refusal } from "../../common/errors.ts";
import type { GroupId, ServerId } from "../../common/plan/records.ts";
import { LEASE_MARGIN_MS, LEASE_MS } from "../../common/timing.ts";
import type { AppendRequest, CopyReport, Empty, InstallRequest, ProbeRequest } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import { LOG_ENTRY } from "../storage/log.ts";
import { TrimMarks } from "./trim-marks.ts";

/** What a copy has told past leaders, and must keep to if it becomes one. */
export interface Promises {
  /** Monotonic time until which a leader may be serving reads on the strength of our answer. */
  readonly leaseUntilMs: number;
  /** That leader, if this process has answered any. */
  readonly leaseHolder: ServerId | undefined;
  /** The highest timestamp at which a leader may have served a snapshot. */
  readonly reserved: number;
}

export class Follower implements Promises {
  leaseUntilMs: number;
  leaseHolder: ServerId | undefined;
  /** A restart loses this, but the restarted clock is already above it. */
  reserved = 0;
  readonly #context: ServerContext;
  readonly #group: GroupId;
  #session: number | undefined;
  #trimMarks = new TrimMarks();

  /** `startedAtMs` is when this process began. It may have given a lease just before, and forgotten. */
  constructor(context: ServerContext, group: GroupId, startedAtMs: number) {
    this.#context = context;
    this.#group = group;
    this.leaseUntilMs = startedAtMs + LEASE_MS + LEASE_MARGIN_MS;
  }

  async probe(request: ProbeRequest): Promise<CopyReport> {
    const { runtime, clock, disk } = this.#context;
    clock.observe(request.clock);
    const { log, state } = this.#copy;
    const session = Math.floor(runtime.random() * Number.MAX_SAFE_INTEGER);
    this.#session = session;
    this.#trimMarks = new TrimMarks();
    const report = {
      session,
      log: log.head,
      complete: state.complete,
      installing: state.installing,
      clock: clock.now(),
    };
    // A copy that has answered must exist after a loss of power, or it would be made anew and think that it lacks nothing.
    await disk.sync();
    return report;
  }

  async append(request: AppendRequest): Promise<Empty> {
    const { runtime, clock, disk } = this.#context;
    this.#checkSession(request.session);
    this.leaseUntilMs = runtime.clock.monotonicMs() + LEASE_MS + LEASE_MARGIN_MS;
    this.leaseHolder = this.#context.membership.plan.groups.get(this.#group)?.leader;
    this.reserved = Math.max(this.reserved, request.reserved);

    const copy = this.#copy;
    invariant(request.after <= copy.log.position && !copy.state.installing, "an append follows on from the copy's log");
    copy.undoAfter(request.after);
    for (const encoded of request.entries) {
      const entry = LOG_ENTRY.decode(encoded);
      copy.apply(entry, encoded);
      clock.observe(entry.timestamp);
    }
    if (!copy.state.complete && copy.log.position >= request.acknowledged) copy.setState({ complete: true });
    copy.safeToTrim = this.#trimMarks.advance(request, copy.log.position) ?? copy.safeToTrim;

    const reserved = clock.reserve(request.reserved);
    await (request.sync ? disk.sync() : disk.flushed());
    await reserved;
    return {};
  }

  /** Progress is written in the same batch as each chunk, so a transfer resumes even after a restart. */
  async install({ session, snapshot, fromKey, rows, nextKey }: InstallRequest): Promise<Empty> {
    const { copies, disk, clock } = this.#context;
    this.#checkSession(session);
    if (fromKey === "") copies.create(this.#group, { complete: false, installing: { snapshot, nextKey: "" } });
    const copy = this.#copy;
    const { installing } = copy.state;
    invariant(installing?.snapshot === snapshot && installing.nextKey === fromKey, "a snapshot arrives in order");

    for (const { key, value } of rows) disk.put(copy.keys.all + key, value);
    copy.setState({ installing: nextKey === undefined ? undefined : { snapshot, nextKey } });
    if (nextKey === undefined) clock.observe(copies.reopen(copy).log.head.timestamp);
    await disk.flushed();
    return {};
  }

  get #copy(): Copy {
    const copy = this.#context.copies.get(this.#group);
    invariant(copy !== undefined, "a member of a group has a copy");
    return copy;
  }

  #checkSession(session: number): void {
    if (session !== this.#session) throw refusal("CLUSTER_NOT_FOLLOWER", "the session has ended");
  }
}
