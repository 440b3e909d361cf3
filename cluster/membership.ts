/**
 * A DB server's or coordinator's place in the cluster: it registers, sends heartbeats, and follows the Plan.
 *
 * `ready` resolves only on a Plan at least as new as the registration. A DB server relies on that: having seen that
 * Plan, it knows of every epoch that it may have promised to honour before it restarted.
 */
import { ArangoError, invariant, isRefusal, StartupError } from "../common/errors.ts";
import { descendsFrom } from "../common/plan/group-records.ts";
import { Plan, type PlanEdit } from "../common/plan/plan.ts";
import type { GroupId, GroupRecord, Incarnation, ServerId, ServerRecord } from "../common/plan/records.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { inBackground, Signal } from "../common/runtime/waiting.ts";
import { HEARTBEAT_EVERY_MS, PROMPT_ANSWER_MS } from "../common/timing.ts";
import { VERSION } from "../common/version.ts";
import type {
  HeartbeatRequest,
  PlanMark,
  PlanUpdate,
  RegisterReply,
  RegisterRequest,
} from "../proto/generated/messages.ts";
import { decodeEdit } from "../proto/plan-records.ts";
import { ignoreCallFailure } from "../proto/rpc/failure.ts";
import type { Network } from "../proto/rpc/network.ts";
import { AgencyClient, isAgencyAbsent } from "./agency-client.ts";

const REGISTER_TIMEOUT_MS = 3000;
/** Longer than the agency holds a watch. */
const WATCH_TIMEOUT_MS = 30_000;
const COMPLAIN_AFTER_MS = 3000;

const STORE_SET_BACK = "The agency's store was lost or set back. This server stops, and leaves its data as it is.";

export type Applicant = Omit<RegisterRequest, "version">;

/** What only a DB server has to say or do. */
export interface Duties {
  /** While it says no, the server keeps silent, so that the agency gives its work to others. */
  mayBeat(beat: HeartbeatRequest): boolean;
  /** Gives up the copies of groups that have [gone on without them](../agency/set-back.ts). */
  setAside(groups: readonly GroupId[]): Promise<void>;
  /** Whether the record has another past than the server knows of. It may know more than its Plan. */
  contradicts(group: GroupRecord): boolean;
}

export class Membership {
  readonly plan = new Plan();
  readonly agency: AgencyClient;
  /** Notified after each update of the Plan. */
  readonly planChanged: Signal;
  readonly ready: Promise<void>;
  readonly #runtime: Runtime;
  readonly #applicant: () => Applicant;
  readonly #duties: Duties | undefined;
  readonly #listeners: ((edits: readonly PlanEdit[]) => void)[] = [];
  readonly #beatNow: Signal;
  #self: ServerRecord | undefined;
  #registration = { server: "", incarnation: 0, revision: Number.POSITIVE_INFINITY };
  #stopping = false;
  #closed = false;
  #contact: { atMs: number; complained: boolean };

  constructor(
    runtime: Runtime,
    network: Network,
    addresses: readonly string[],
    applicant: () => Applicant,
    duties?: Duties,
  ) {
    this.#runtime = runtime;
    this.#duties = duties;
    this.#applicant = applicant;
    this.agency = new AgencyClient(runtime, network, addresses);
    this.planChanged = new Signal(runtime.clock);
    this.#beatNow = new Signal(runtime.clock);
    this.#contact = { atMs: runtime.clock.monotonicMs(), complained: false };
    this.ready = this.#join();
  }

  get self(): ServerRecord {
    invariant(this.#self !== undefined, "a server is ready before it asks who it is");
    return this.#self;
  }

  get id(): ServerId {
    return this.#registration.server;
  }

  get incarnation(): Incarnation {
    return this.#registration.incarnation;
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  /** There is none before the first Plan. */
  get mark(): PlanMark | undefined {
    const { revision } = this.plan;
    if (revision === 0) return undefined;
    const { id: cluster, tenures = [], lostAfter = [] } = this.plan.cluster;
    return { cluster, revision, tenures: tenures.map(({ id }) => id), setBacks: lostAfter.length };
  }

  /** How long ago the agency last answered. */
  get agencySilentMs(): number {
    return this.#runtime.clock.monotonicMs() - this.#contact.atMs;
  }

  /** Listeners run before anything else can see the new Plan. The first call covers every record. */
  onPlanChange(listener: (edits: readonly PlanEdit[]) => void): void {
    this.#listeners.push(listener);
  }

  /** Asks the supervisor to move this server's work elsewhere. */
  announceStop(): void {
    this.#stopping = true;
    this.#beatNow.notify();
  }

  close(): void {
    this.#closed = true;
    this.agency.close();
    this.#beatNow.notify();
  }

  async #join(): Promise<void> {
    await this.#register();
    inBackground(this.#runtime, this.#sendHeartbeats());
    inBackground(this.#runtime, this.#followPlan());
    await this.planChanged.until(() => this.#self !== undefined);
  }

  async #register(): Promise<void> {
    while (!this.#closed) {
      const reply = await this.#askToRegister();
      if (reply === undefined) {
        await this.agency.pause();
      } else if (reply.superseded.length === 0) {
        this.#registration = reply;
        return;
      } else {
        // Copies that are in use cannot be given up. The next start will be told again.
        if (this.plan.revision > 0) throw new StartupError(STORE_SET_BACK);
        await this.#duties?.setAside(reply.superseded);
      }
    }
  }

  /** Resolves to nothing if the agency is absent. */
  async #askToRegister(): Promise<RegisterReply | undefined> {
    try {
      return await this.agency.call("Register", { ...this.#applicant(), version: VERSION }, REGISTER_TIMEOUT_MS);
    } catch (error) {
      if (!isAgencyAbsent(error)) throw error instanceof ArangoError ? new StartupError(error.message) : error;
      this.#noteSilence(error);
      return undefined;
    }
  }

  async #sendHeartbeats(): Promise<void> {
    while (!this.#closed) {
      try {
        const beat = { server: this.id, incarnation: this.incarnation, stopping: this.#stopping };
        if (this.#duties?.mayBeat(beat) ?? true) await this.#beat(beat);
        await this.#beatNow.wait(HEARTBEAT_EVERY_MS);
      } catch (error) {
        this.#noteSilence(error);
        await this.agency.pause();
      }
    }
  }

  async #beat(beat: HeartbeatRequest): Promise<void> {
    await this.agency.call("Heartbeat", beat, PROMPT_ANSWER_MS);
    if (this.#contact.complained) this.#runtime.log.info({ topic: "agencycomm" }, "the agency answers");
    this.#contact = { atMs: this.#runtime.clock.monotonicMs(), complained: false };
  }

  #noteSilence(error: unknown): void {
    ignoreCallFailure(error);
    if (this.#closed || this.#contact.complained || this.agencySilentMs < COMPLAIN_AFTER_MS) return;
    this.#contact.complained = true;
    this.#runtime.log.warn({ topic: "agencycomm", reason: (error as Error).message }, "waiting for the agency");
  }

  async #followPlan(): Promise<void> {
    while (!this.#closed) {
      const request = { server: this.id, revision: this.plan.revision, mark: this.mark };
      const update = await this.agency.call("WatchPlan", request, WATCH_TIMEOUT_MS).catch((error: unknown) => {
        if (isRefusal(error, "CLUSTER_SERVER_UNKNOWN")) throw new StartupError(STORE_SET_BACK);
        return ignoreCallFailure(error);
      });
      if (this.#closed) return;
      // A deposed agency process may still offer an old Plan.
      if (update === undefined || update.revision < this.#leastRevision()) await this.agency.pause();
      else if (update.revision > this.plan.revision) await this.#adopt(update);
    }
  }

  #leastRevision(): number {
    return Math.max(this.plan.revision, this.#registration.revision);
  }

  async #adopt(update: PlanUpdate): Promise<void> {
    const edits = update.records.map(decodeEdit);
    const isFork = (edit: PlanEdit): boolean =>
      forksFrom(this.plan, edit) ||
      (edit.table === "groups" && !!edit.record && !!this.#duties?.contradicts(edit.record));
    if (this.plan.revision > 0 && edits.some(isFork)) throw new StartupError(STORE_SET_BACK);
    if (update.whole) edits.push(...recordsMissingFrom(this.plan, edits));
    this.plan.apply(update.revision, edits);
    const record = this.plan.servers.get(this.id);
    if (record?.incarnation === this.incarnation) this.#self = record;
    for (const listener of this.#listeners) listener(edits);
    this.planChanged.notify();
    const isAwaited = record?.role === "DBServer" && this.plan.cluster.heard?.includes(this.id) === false;
    if (record?.incarnation === this.incarnation && !isAwaited) return;

    // We were removed while out of touch, or a delayed registration of ours took effect, or the agency's store has been
    // set back and waits to hear what we remember.
    if (record !== undefined && record.address !== this.#applicant().address) {
      throw new StartupError(`the server at ${record.address} runs on a copy of this data directory`);
    }
    await this.#register();
  }
}

/** A DB server deletes whatever the Plan does not list, so it must never follow one with another past. */
function forksFrom({ cluster, groups }: Plan, { table, record }: PlanEdit): boolean {
  if (table === "groups" && record !== undefined) return !descendsFrom(record, groups.get(record.id) ?? record);
  if (table !== "cluster") return false;
  // A set-back skips many ids, so what counts is how far the store had come before that.
  const lastId = record?.lostAfter?.[cluster.lostAfter?.length ?? 0] ?? record?.lastId ?? 0;
  return record?.id !== cluster.id || lastId < cluster.lastId;
}

function recordsMissingFrom(plan: Plan, whole: readonly PlanEdit[]): PlanEdit[] {
  const present = new Set(whole.map(({ table, id }) => `${table}/${id}`));
  return [...plan.records()]
    .filter(({ table, id }) => !present.has(`${table}/${id}`))
    .map(({ table, id }) => ({ table, id }));
}
