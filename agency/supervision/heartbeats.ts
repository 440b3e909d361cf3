import type { Clock } from "../../common/runtime/runtime.ts";
import { BAD_AFTER_MS, FAILED_AFTER_MS, HEARTBEAT_EVERY_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";

export type Status = "GOOD" | "BAD" | "FAILED";

/** When each server was last heard from. Silence counts only while this process was there to listen. */
export class Heartbeats {
  readonly #clock: Clock;
  readonly #beats = new Map<string, { readonly lastMs: number; readonly sinceMs: number }>();
  readonly #startedAtMs: number;
  #listeningSinceMs: number;
  #tickedAtMs: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#startedAtMs = clock.monotonicMs();
    this.#tickedAtMs = this.#startedAtMs;
    // Servers need a moment to find the process that has taken over.
    this.#listeningSinceMs = this.#startedAtMs + PROMPT_ANSWER_MS;
  }

  record(id: string): void {
    const nowMs = this.#clock.monotonicMs();
    const before = this.#beats.get(id);
    const unbroken = before !== undefined && nowMs - before.lastMs < FAILED_AFTER_MS;
    this.#beats.set(id, { lastMs: nowMs, sinceMs: unbroken ? before.sinceMs : nowMs });
  }

  /** Called several times a second. A longer gap means that we were the ones who stalled. */
  tick(): void {
    const nowMs = this.#clock.monotonicMs();
    if (nowMs - this.#tickedAtMs > PROMPT_ANSWER_MS) this.#listeningSinceMs = nowMs;
    this.#tickedAtMs = nowMs;
  }

  silentMs(id: string): number {
    return this.#clock.monotonicMs() - (this.#beats.get(id)?.lastMs ?? this.#startedAtMs);
  }

  status(id: string): Status {
    const silentMs = this.silentMs(id);
    if (silentMs < BAD_AFTER_MS && this.#beats.has(id)) return "GOOD";
    return Math.min(silentMs, this.#clock.monotonicMs() - this.#listeningSinceMs) < FAILED_AFTER_MS ? "BAD" : "FAILED";
  }

  isSteady(id: string): boolean {
    const beat = this.#beats.get(id);
    return beat !== undefined && this.status(id) === "GOOD" && beat.lastMs - beat.sinceMs >= HEARTBEAT_EVERY_MS;
  }
}
