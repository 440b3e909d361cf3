import { refusal } from "../common/errors.ts";
import type { Metric } from "../common/monitoring/metric.ts";
import { planMetrics } from "../common/monitoring/plan-metrics.ts";
import type { Command } from "../common/plan/commands.ts";
import { isServing, type Plan, type PlanEdit, shardName } from "../common/plan/plan.ts";
import { type GroupId, type GroupRecord, PLAN_FORMAT } from "../common/plan/records.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { LOOK_AGAIN_MS } from "../common/timing.ts";
import { parseJson } from "../common/values/json.ts";
import type * as Messages from "../proto/generated/messages.ts";
import { ignoreCallFailure } from "../proto/rpc/failure.ts";
import { compareUsers } from "../proto/user-versions.ts";
import { foundCluster } from "./commands/databases.ts";
import { decide } from "./commands/decide.ts";
import { stamp, withHistory } from "./commands/history.ts";
import { abdicate, disband, setInSync } from "./commands/leadership.ts";
import { completeSwitches, hearDriver } from "./commands/reshards.ts";
import { register } from "./commands/servers.ts";
import { adjustWriteConcerns } from "./commands/write-concern.ts";
import { put } from "./edits.ts";
import { type Ledger, unseated } from "./ledger.ts";
import {
  beginSetBack,
  beginTenure,
  hearServer,
  isLost,
  isUnnoticed,
  showsSetBack,
  supersededCopies,
} from "./set-back.ts";
import type { Continuity } from "./store/store.ts";
import { Heartbeats } from "./supervision/heartbeats.ts";
import { Supervisor } from "./supervision/supervisor.ts";

/** What an agency process does for as long as it holds the ledger: answers the other roles, and supervises. */
export class Elected {
  readonly #runtime: Runtime;
  readonly #ledger: Ledger;
  readonly #self: Messages.Agent;
  readonly #heartbeats: Heartbeats;
  readonly #supervisor: Supervisor;
  /** The revision. */
  readonly #takenOverAt: number;
  readonly #standbys = new Map<string, Messages.Agent>();

  constructor(runtime: Runtime, ledger: Ledger, self: Messages.Agent, replaceAfterMs: number, past: Continuity) {
    this.#runtime = runtime;
    this.#ledger = ledger;
    this.#self = self;
    this.#heartbeats = new Heartbeats(runtime.clock);
    this.#supervisor = new Supervisor(runtime, ledger, this.#heartbeats, replaceAfterMs);
    if (ledger.plan.databases.size === 0) ledger.edit(foundCluster(runtime.uuid()));
    this.#takenOverAt = ledger.feed.revision;
    // Taking the ledger over has raised the revision by one. Watchers are held back until this first unit is stored.
    this.#beginTenure(this.#takenOverAt - 1, completeSwitches(ledger.plan, runtime.clock.wallMs()));
    if (past.isBroken) this.#beginSetBack();
    const { cluster } = ledger.plan;
    if (past.mark !== cluster.storeMark) ledger.edit([put("cluster", { ...cluster, storeMark: past.mark })]);
    if (ledger.plan.cluster.format < PLAN_FORMAT)
      ledger.edit([put("cluster", { ...ledger.plan.cluster, format: PLAN_FORMAT })]);
    if (ledger.plan.cluster.stampsSessionsSinceMs === undefined) {
      ledger.edit([put("cluster", { ...ledger.plan.cluster, stampsSessionsSinceMs: runtime.clock.wallMs() })]);
    }
  }

  /** Resolves when the ledger has closed. */
  run(): Promise<void> {
    return this.#supervisor.run();
  }

  metrics(): Metric[] {
    return planMetrics(this.#ledger.plan);
  }

  resign(because: string): void {
    this.#ledger.close(because);
    this.#supervisor.wake();
  }

  async register(request: Messages.RegisterRequest): Promise<Messages.RegisterReply> {
    const { plan } = this.#ledger;
    const [{ server, superseded }, revision] = await this.#decide(() => {
      this.#checkMark(request.mark);
      if (showsSetBack(plan, request)) this.#beginSetBack();
      const { edits, server } = register(plan, request, this.#runtime.uuid());
      const superseded = supersededCopies(plan, request);
      if (superseded.length > 0) return { server, superseded };
      this.#ledger.edit(edits);
      this.#ledger.edit(hearServer(plan, request));
      this.#heartbeats.record(server.id);
      return { server, superseded };
    });
    const { log } = this.#runtime;
    for (const group of superseded) {
      const fields = { server: server.shortName, group, shards: shardsOf(plan, group) };
      log.warn(fields, "the store was set back, and a shard group has gone on without writes that this server holds");
    }
    if (superseded.length === 0)
      log.info({ server: server.shortName, address: request.address }, "a server has registered");
    return { server: server.id, incarnation: server.incarnation, revision, superseded };
  }

  heartbeat({ server: id, incarnation, stopping }: Messages.HeartbeatRequest): Messages.Empty {
    const server = this.#ledger.plan.servers.get(id);
    if (server?.incarnation !== incarnation) return {};
    this.#heartbeats.record(id);
    if (stopping && !server.stopping) this.#edit(put("servers", { ...server, stopping }));
    return {};
  }

  async watchPlan(request: Messages.WatchRequest): Promise<Messages.PlanUpdate> {
    const { feed } = this.#ledger;
    if (this.#checkMark(request.mark) || request.revision > feed.revision) await this.#refuseWatcherAhead();
    // Nobody may be given a revision of this tenure without being told of it.
    if (feed.revision === this.#takenOverAt) await this.#ledger.stored();
    const update = await feed.watch(request);
    if (this.#ledger.closedBecause !== undefined) throw unseated(this.#ledger.closedBecause);
    return update;
  }

  async changePlan({ request, command }: Messages.ChangeRequest): Promise<Messages.ChangeReply> {
    const ledger = this.#ledger;
    const [id, revision] = await this.#decide(() => {
      const earlier = ledger.receiptFor(request);
      if (earlier !== undefined) return earlier.id;
      const { edits, id = 0 } = decide(
        ledger.plan,
        parseJson(command) as unknown as Command,
        this.#runtime.clock.wallMs(),
      );
      ledger.edit(edits, { request, id });
      return id;
    });
    const coordinators = (): string[] =>
      ledger.plan
        .serversIn("Coordinator")
        .filter(isServing)
        .map((server) => server.id);
    await ledger.feed.whenSeen(revision, coordinators, LOOK_AGAIN_MS);
    if (ledger.closedBecause !== undefined) throw unseated(ledger.closedBecause);
    return { id, revision };
  }

  /** It counts as a heartbeat, so a coordinator that is awaited now stays so for as long as it takes to fail. */
  compareUsers(request: Messages.UsersRequest): Messages.UsersReply {
    const { plan, feed } = this.#ledger;
    const server = plan.servers.get(request.server);
    const isAwaited = isServing(server) && server.incarnation === request.incarnation;
    if (isAwaited) this.#heartbeats.record(server.id);
    return { ...compareUsers(plan, request, feed.revision), isAwaited };
  }

  async setInSync(request: Messages.InSyncRequest): Promise<Messages.InSyncReply> {
    const [group] = await this.#decide(() => this.#putGroup(setInSync(this.#ledger.plan, request)));
    return { servers: group.inSync };
  }

  async abdicate(request: Messages.AbdicateRequest): Promise<Messages.Empty> {
    await this.#decide(() => this.#putGroup(abdicate(this.#ledger.plan, request)));
    return {};
  }

  async disband(target: Messages.Target): Promise<Messages.Empty> {
    await this.#decide(() => this.#ledger.edit(disband(this.#ledger.plan, target)));
    return {};
  }

  async stampHistory(request: Messages.StampRequest): Promise<Messages.Empty> {
    await this.#decide(() => this.#ledger.edit(stamp(this.#ledger.plan, request)));
    return {};
  }

  async reportReshard(report: Messages.ReshardReport): Promise<Messages.Empty> {
    await this.#decide(() => this.#ledger.edit(hearDriver(this.#ledger.plan, report, this.#runtime.clock.wallMs())));
    return {};
  }

  announce(agent: Messages.Agent): Messages.Empty {
    this.#standbys.set(agent.id, agent);
    this.#heartbeats.record(agent.id);
    return {};
  }

  health(): Messages.HealthReply {
    const heartbeats = this.#heartbeats;
    const servers = [...this.#ledger.plan.servers.values()].map(({ id, failedAtMs }) => {
      // FAILED is what the Plan says, since that is what other routes act on.
      const status = failedAtMs !== undefined ? "FAILED" : heartbeats.status(id) === "GOOD" ? "GOOD" : "BAD";
      return { id, status, silentMs: heartbeats.silentMs(id) };
    });
    const standbys = [...this.#standbys.values()].map((agent) => ({
      agent,
      leading: false,
      status: heartbeats.status(agent.id),
      silentMs: heartbeats.silentMs(agent.id),
    }));
    const agents = [{ agent: this.#self, leading: true, status: "GOOD", silentMs: 0 }, ...standbys];
    return { servers, agents, setBacks: this.#ledger.plan.cluster.lostAfter?.length ?? 0 };
  }

  /**
   * A server has a later Plan than ours. Either we have been deposed, which a write will show, or the store was lost or
   * set back. Our revisions would then overtake the server's in time, and it would mix two histories.
   */
  async #refuseWatcherAhead(): Promise<never> {
    this.#ledger.edit([put("cluster", this.#ledger.plan.cluster)]);
    await this.#ledger.stored();
    throw refusal("CLUSTER_SERVER_UNKNOWN", "this server has a later Plan than the agency's store");
  }

  /** Says whether the store has lost the marked Plan. If we have only been deposed, none of these edits is stored. */
  #checkMark(mark: Messages.PlanMark | undefined): boolean {
    const { plan, feed } = this.#ledger;
    if (mark === undefined || !isLost(plan, feed.revision, mark)) return false;
    // This very process was set back with its store, and is about to reach the lost revisions again.
    if (mark.tenures.at(-1) === plan.cluster.tenures?.at(-1)?.id) this.#beginTenure(feed.revision);
    if (isUnnoticed(plan, mark)) this.#beginSetBack();
    return true;
  }

  #beginTenure(after: number, further: readonly PlanEdit[] = []): void {
    this.#ledger.edit([...beginTenure(this.#ledger.plan, this.#runtime.uuid().slice(0, 8), after), ...further]);
  }

  #beginSetBack(): void {
    const warn = (): void =>
      this.#runtime.log.warn({}, "the store has been set back; each shard group waits until all its servers are heard");
    this.#ledger.edit(beginSetBack(this.#ledger.plan));
    this.#ledger.stored().then(warn, ignoreCallFailure);
  }

  #putGroup(group: GroupRecord): GroupRecord {
    const ledger = this.#ledger;
    ledger.edit([put("groups", group)]);
    const following = { edits: adjustWriteConcerns(ledger.plan, group) };
    ledger.edit(withHistory(ledger.plan, following, this.#runtime.clock.wallMs()).edits);
    return group;
  }

  #edit(edit: PlanEdit): void {
    this.#ledger.edit([edit]);
    this.#supervisor.wake();
  }

  /** Holds back the result, or the refusal, until all that it rests on is stored. */
  async #decide<T>(decision: () => T): Promise<[result: T, revision: number]> {
    let result: T;
    try {
      result = decision();
    } catch (error) {
      await this.#ledger.stored();
      throw error;
    }
    this.#supervisor.wake();
    return [result, await this.#ledger.stored()];
  }
}

function shardsOf(plan: Plan, group: GroupId): string[] {
  const shown = plan.storedIn(group).filter(({ collection }) => collection.mirrorOf === undefined);
  return shown.map(({ shard, collection }) => {
    const database = plan.databases.get(collection.database)?.name;
    return `${shardName(shard.id)} of ${database}/${collection.name}`;
  });
}
