import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { ReshardRecord } from "../../common/plan/records.ts";
import { SOURCES_KEPT_MS } from "../../common/plan/reshards.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { Signal, sleep } from "../../common/runtime/waiting.ts";
import type { Ledger } from "../ledger.ts";
import type { Heartbeats } from "./heartbeats.ts";
import { PASSES } from "./supervise.ts";
import type { Facts } from "./survey.ts";

const TICK_MS = 200;
/** Lets edits that come in a burst share a pass. */
const REST_MS = 10;
/** With no news, only the passing of time can give a pass something to do. */
const IDLE_PASS_EVERY_MS = 1000;

/** The loop around supervision: gathers the facts, and hands the decisions to the ledger. */
export class Supervisor {
  readonly #runtime: Runtime;
  readonly #ledger: Ledger;
  readonly #heartbeats: Heartbeats;
  readonly #replaceAfterMs: number;
  readonly #news: Signal;
  readonly #firstSeenAtMs = new WeakMap<ReshardRecord, number>();

  constructor(runtime: Runtime, ledger: Ledger, heartbeats: Heartbeats, replaceAfterMs: number) {
    this.#runtime = runtime;
    this.#ledger = ledger;
    this.#heartbeats = heartbeats;
    this.#replaceAfterMs = replaceAfterMs;
    this.#news = new Signal(runtime.clock);
  }

  wake(): void {
    this.#news.notify();
  }

  /** Runs until the ledger closes. */
  async run(): Promise<void> {
    const { clock } = this.#runtime;
    const ledger = this.#ledger;
    let last = { version: -1, health: "", atMs: 0 };
    while (ledger.closedBecause === undefined) {
      this.#heartbeats.tick();
      const facts = this.#gather();
      const health = JSON.stringify([[...facts.heard], [...facts.steady], [...facts.silent]]);
      const now = { version: ledger.version, health, atMs: clock.monotonicMs() };
      if (now.version !== last.version || health !== last.health || now.atMs - last.atMs >= IDLE_PASS_EVERY_MS) {
        last = now;
        for (const pass of PASSES) for (const edits of pass(ledger.plan, facts)) this.#apply(edits);
        await sleep(clock, REST_MS);
      }
      if (ledger.version === last.version) await this.#news.wait(TICK_MS);
    }
  }

  #gather(): Facts {
    const heartbeats = this.#heartbeats;
    const ids = [...this.#ledger.plan.servers.keys()];
    const reshards = [...this.#ledger.plan.reshards.values()];
    return {
      nowMs: this.#runtime.clock.wallMs(),
      heard: new Set(ids.filter((id) => heartbeats.status(id) === "GOOD")),
      steady: new Set(ids.filter((id) => heartbeats.isSteady(id))),
      silent: new Set(ids.filter((id) => heartbeats.status(id) === "FAILED")),
      replaceAfterMs: this.#replaceAfterMs,
      unreadReshards: new Set(reshards.filter((each) => this.#ageOf(each) > SOURCES_KEPT_MS).map(({ id }) => id)),
    };
  }

  #ageOf(reshard: ReshardRecord): number {
    const nowMs = this.#runtime.clock.monotonicMs();
    const sinceMs = this.#firstSeenAtMs.get(reshard) ?? nowMs;
    this.#firstSeenAtMs.set(reshard, sinceMs);
    return nowMs - sinceMs;
  }

  #apply(edits: readonly PlanEdit[]): void {
    for (const edit of edits) this.#explain(this.#ledger.plan, edit);
    this.#ledger.edit(edits);
  }

  #explain(plan: Plan, { table, record }: PlanEdit): void {
    const { log } = this.#runtime;
    if (record === undefined) return;
    if (table === "servers" && record.failedAtMs !== plan.servers.get(record.id)?.failedAtMs) {
      if (record.failedAtMs === undefined) log.info({ server: record.shortName }, "a server is back");
      else log[record.stopping ? "info" : "warn"]({ server: record.shortName }, "a server has stopped answering");
    } else if (table === "groups" && record.leader !== plan.groups.get(record.id)?.leader) {
      log.info(
        { group: record.id, epoch: record.epoch, leader: plan.shortNameOf(record.leader) },
        "a shard group changes leader",
      );
    } else if (table === "jobs" && record.endedAtMs !== undefined) {
      log.info(
        { job: record.id, type: record.task.type, status: record.status, reason: record.reason },
        "a job has ended",
      );
    }
  }
}
