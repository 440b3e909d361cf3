/**
 * Slows down the guessing of passwords.
 *
 * Failures are counted for each source, and for each account at each source. Past an allowance, attempts go one at a
 * time, with a pause after each failure that doubles up to a limit. An attempt that is under way counts as a failure
 * until it ends, so sending many at once gains nothing. The pause comes before the password is looked at, so giving up
 * on a slow answer tells nothing either.
 *
 * Nothing is counted for an account as a whole: anybody could then keep its owner out. Nor does it matter whether the
 * account exists, which the pauses would give away.
 */
import { createHash } from "node:crypto";
import { isIPv6 } from "node:net";
import { type ArangoError, refusal } from "../../common/errors.ts";
import { LruCache } from "../../common/lru-cache.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { sleep } from "../../common/runtime/waiting.ts";

const ALLOWANCE_OF_ACCOUNT = 5;
const ALLOWANCE_OF_SOURCE = 50;
const PAUSES_MS = [125, 250, 500, 1000, 2000];
const FORGIVE_ONE_EVERY_MS = 60_000;
const MAX_WAIT_MS = 10_000;
const MAX_WAITING_PER_SOURCE = 256;
const MAX_TALLIES = 10_000;
const POLL_MS = 50;

class Tally {
  readonly #allowance: number;
  #failures = 0;
  #failedAtMs = 0;
  running = 0;
  waiting = 0;

  constructor(allowance: number) {
    this.#allowance = allowance;
  }

  /** How long until it is worth asking again, or 0 if an attempt may begin. */
  waitMs(nowMs: number): number {
    const failures = this.#failuresAt(nowMs);
    if (failures + this.running < this.#allowance) return 0;
    if (this.running > 0) return POLL_MS;
    return Math.max(0, this.#failedAtMs + (PAUSES_MS[failures - this.#allowance] ?? 0) - nowMs);
  }

  /** Says whether this one used the allowance up. */
  fail(nowMs: number): boolean {
    this.#failures = Math.min(this.#failuresAt(nowMs) + 1, this.#allowance + PAUSES_MS.length - 1);
    this.#failedAtMs = nowMs;
    return this.#failures === this.#allowance;
  }

  #failuresAt(nowMs: number): number {
    return Math.max(0, this.#failures - Math.floor((nowMs - this.#failedAtMs) / FORGIVE_ONE_EVERY_MS));
  }
}

export type Throttle = Pick<LoginThrottle, "attempt">;

export function tooManyAttempts(): ArangoError {
  return refusal("RESOURCE_LIMIT", "too many attempts to log in from this address; try later", { code: 429 });
}

export class LoginThrottle {
  readonly #runtime: Pick<Runtime, "clock" | "log">;
  readonly #sources = new LruCache<string, Tally>(MAX_TALLIES);
  readonly #accounts = new LruCache<string, Tally>(MAX_TALLIES);

  constructor(runtime: Pick<Runtime, "clock" | "log">) {
    this.#runtime = runtime;
  }

  /** Calls `verify` when its turn comes. Throws a 429 if that would take too long. */
  async attempt(account: string, address: string, verify: () => Promise<boolean>): Promise<boolean> {
    const { clock, log } = this.#runtime;
    const source = sourceOf(address);
    const ofSource = tallyIn(this.#sources, source, ALLOWANCE_OF_SOURCE);
    // A name is as long as the caller likes, and may be a password in the wrong field.
    const pair = createHash("sha256").update(`${source} ${account}`).digest("base64");
    const tallies = [ofSource, tallyIn(this.#accounts, pair, ALLOWANCE_OF_ACCOUNT)];

    const deadlineMs = clock.monotonicMs() + MAX_WAIT_MS;
    for (;;) {
      const nowMs = clock.monotonicMs();
      const waitMs = Math.max(...tallies.map((tally) => tally.waitMs(nowMs)));
      if (waitMs === 0) break;
      if (nowMs + waitMs > deadlineMs || ofSource.waiting >= MAX_WAITING_PER_SOURCE) throw tooManyAttempts();
      ofSource.waiting++;
      await sleep(clock, waitMs);
      ofSource.waiting--;
    }

    for (const tally of tallies) tally.running++;
    try {
      if (await verify()) return true;
      const usedUp = tallies.map((tally) => tally.fail(clock.monotonicMs()));
      if (usedUp.includes(true))
        log.warn({ topic: "authentication", source }, "slowing down logins after repeated failures");
      return false;
    } finally {
      for (const tally of tallies) tally.running--;
    }
  }
}

function tallyIn(tallies: LruCache<string, Tally>, key: string, allowance: number): Tally {
  const tally = tallies.get(key) ?? new Tally(allowance);
  tallies.set(key, tally);
  return tally;
}

/** An IPv6 host has a whole /64 to choose its addresses from. `address` is as a socket gives it. */
function sourceOf(address: string): string {
  if (!isIPv6(address) || address.includes(".")) return address;
  const [head = [], tail = []] = address.split("::").map((part) => (part === "" ? [] : part.split(":")));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return `${groups.slice(0, 4).join(":")}::/64`;
}
