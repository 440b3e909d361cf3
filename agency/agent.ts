/** One agency process. It stands by until it wins the seat, leads until it loses it, and starts over. */
import { createHash } from "node:crypto";
import { refusal } from "../common/errors.ts";
import { gauge, type Metric, type MonitoredRole } from "../common/monitoring/metric.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { inBackground, Signal } from "../common/runtime/waiting.ts";
import { LOOK_AGAIN_MS, PROMPT_ANSWER_MS } from "../common/timing.ts";
import { VERSION } from "../common/version.ts";
import type { Agent as AgentInfo } from "../proto/generated/messages.ts";
import { CallMeter } from "../proto/rpc/call-meter.ts";
import { Channel } from "../proto/rpc/channel.ts";
import { ignoreCallFailure } from "../proto/rpc/failure.ts";
import type { Listener, Network } from "../proto/rpc/network.ts";
import { type Handlers, serve } from "../proto/rpc/server.ts";
import { Elected } from "./elected.ts";
import { Ledger } from "./ledger.ts";
import { type Continuity, type Store, StoreUnavailable } from "./store/store.ts";

export interface AgentOptions {
  readonly runtime: Runtime;
  readonly network: Network;
  readonly store: Store;
  readonly listen: string;
  readonly advertise: string;
  readonly replaceAfterMs: number;
}

export async function runAgent(options: AgentOptions): Promise<MonitoredRole> {
  const agent = new Agent(options);
  const { runtime, network, listen } = options;
  const listener = await serve({
    runtime,
    network,
    address: listen,
    id: "",
    handlers: agent.handlers(),
    meter: agent.meter,
  });
  return agent.start(listener);
}

class Agent {
  readonly meter = new CallMeter();
  readonly #options: AgentOptions;
  readonly #self: AgentInfo;
  readonly #changed: Signal;
  #elected: Elected | undefined;
  /** To the process that has the seat, while this one stands by. */
  #toLeader: Channel | undefined;
  #storeIsDown = false;
  #stopped = false;

  constructor(options: AgentOptions) {
    this.#options = options;
    this.#self = { id: agentId(options.advertise), address: options.advertise, version: VERSION };
    this.#changed = new Signal(options.runtime.clock);
  }

  handlers(): Handlers {
    return {
      Register: (request) => this.#leading().register(request),
      Heartbeat: (request) => this.#leading().heartbeat(request),
      WatchPlan: (request) => this.#leading().watchPlan(request),
      ChangePlan: (request) => this.#leading().changePlan(request),
      CompareUsers: (request) => this.#leading().compareUsers(request),
      SetInSync: (request) => this.#leading().setInSync(request),
      Abdicate: (request) => this.#leading().abdicate(request),
      Disband: (request) => this.#leading().disband(request),
      StampHistory: (request) => this.#leading().stampHistory(request),
      ReportReshard: (request) => this.#leading().reportReshard(request),
      Health: () => this.#leading().health(),
      Announce: (request) => this.#leading().announce(request),
    };
  }

  start(listener: Listener): MonitoredRole {
    const running = this.#run();
    inBackground(this.#options.runtime, running);
    return {
      ready: this.#changed.until(() => this.#elected !== undefined || this.#toLeader !== undefined).then(() => {}),
      obstacle: () => this.#obstacle(),
      metrics: () => this.#metrics(),
      stop: async () => {
        this.#stopped = true;
        this.#elected?.resign("it is stopping");
        this.#changed.notify();
        await running;
        this.#toLeader?.close("this process is stopping");
        listener.close();
        this.#options.store.close();
      },
    };
  }

  /** One that stands by is ready: it could take over. */
  #obstacle(): string | undefined {
    if (this.#elected !== undefined) return undefined;
    if (this.#storeIsDown) return "it waits for its store";
    return this.#toLeader === undefined ? "no agency process is elected" : undefined;
  }

  #metrics(): Metric[] {
    return [
      gauge("zutano_agency_elected", "1 on the agency process that supervises.", Number(this.#elected !== undefined)),
      ...this.meter.metrics(),
      ...(this.#elected?.metrics() ?? []),
    ];
  }

  #leading(): Elected {
    if (this.#elected !== undefined) return this.#elected;
    const extra = { standby: true, leader: this.#toLeader?.address };
    throw refusal("CLUSTER_AGENCY_COMMUNICATION_FAILED", "this agency process stands by", { extra });
  }

  async #run(): Promise<void> {
    while (!this.#stopped) {
      try {
        await this.#campaign();
        this.#storeIsDown = false;
      } catch (error) {
        if (!(error instanceof StoreUnavailable)) throw error;
        if (!this.#storeIsDown) this.#options.runtime.log.warn({ reason: error.message }, "waiting for the store");
        this.#storeIsDown = true;
      }
      await this.#changed.until(() => this.#stopped, LOOK_AGAIN_MS);
    }
  }

  async #campaign(): Promise<void> {
    let seated = true;
    const claim = await this.#options.store.claimSeat(this.#self.address, () => {
      this.#elected?.resign("its seat has run out");
      seated = false;
    });
    if (claim.kind === "taken") return this.#standBy(claim.by);
    this.#follow(undefined);
    try {
      const ledger = await Ledger.takeOver(this.#options.runtime, this.#options.store);
      if (ledger === undefined) return;
      const { plan } = ledger;
      const past = await this.#options.store.continuity(plan.databases.size === 0 ? undefined : plan.cluster.storeMark);
      if (seated && !this.#stopped) await this.#lead(ledger, past);
    } finally {
      await claim.release();
    }
  }

  async #lead(ledger: Ledger, past: Continuity): Promise<void> {
    const { runtime, replaceAfterMs } = this.#options;
    runtime.log.info({ revision: ledger.feed.revision }, "this process leads the agency");
    this.#elected = new Elected(runtime, ledger, this.#self, replaceAfterMs, past);
    this.#changed.notify();
    await this.#elected.run();
    this.#elected = undefined;
    if (!this.#stopped) runtime.log.warn({ reason: ledger.closedBecause }, "this process no longer leads the agency");
  }

  #standBy(leader: string): void {
    // The seat may be our own, from before a restart. It will run out.
    this.#follow(leader === this.#self.address ? undefined : leader);
    void this.#toLeader?.call("Announce", this.#self, { timeoutMs: PROMPT_ANSWER_MS }).catch(ignoreCallFailure);
  }

  #follow(leader: string | undefined): void {
    if (this.#toLeader?.address === leader) return;
    const { runtime, network } = this.#options;
    this.#toLeader?.close("the seat has changed hands");
    this.#toLeader = leader === undefined ? undefined : new Channel(runtime, network, leader, "");
    this.#changed.notify();
  }
}

/** An agency process keeps nothing of its own, so its address is all the identity that it has. */
function agentId(address: string): string {
  const hex = createHash("sha256").update(address).digest("hex");
  return `AGNT-${hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5")}`;
}
