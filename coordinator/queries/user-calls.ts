/**
 * Calls of user-defined functions. They run in another thread, so an expression gets a stand-in for each at first, and is
 * [evaluated again](database-access.ts) once the calls of a whole batch of rows have been made.
 *
 * Invariant: no function is called with arguments that rest on a stand-in. A document can be fetched on a guess, but
 * `outer(inner(x))` must not run `outer(null)`, which might never return.
 *
 * The first call that an evaluation misses is safe. To stop there would take a round for each element of
 * `list[* RETURN f(CURRENT)]`, so later calls from the same place in the expression are made too. Places are numbered in the
 * order of evaluation, and a result flows only to higher numbers. So those calls are safe until a lower place misses, or
 * something that has no number does.
 */
import { mapChildren } from "../../aql/compile/walk.ts";
import type { Context } from "../../aql/context.ts";
import { ENTRY_BYTES } from "../../aql/functions/cost.ts";
import { isUserFunction } from "../../aql/functions/user-defined.ts";
import type { Expression } from "../../aql/query.ts";
import type { Memory } from "../../aql/run/memory.ts";
import type { Warning } from "../../aql/run/run.ts";
import { LargeMap } from "../../common/large-map.ts";
import type { DatabaseRecord } from "../../common/plan/records.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";

export interface UserCall {
  /** In upper case. */
  readonly name: string;
  /** The JSON text of an array. */
  readonly args: string;
  /** Set once it has been made. An error counts only if an evaluation gets as far as this call. */
  outcome?: { readonly value: Value; readonly warnings: readonly Warning[] } | { readonly error: Error };
}

/** Gives each call its outcome. It serves one statement, which sees one version of each function. */
export type UserCaller = (calls: readonly UserCall[], memory: Memory, stopped: AbortSignal) => Promise<void>;

export interface UserCallers {
  callerIn(database: DatabaseRecord): UserCaller;
}

const NUMBERED = /^(.*)#(\d+)$/s;

/** Turns each `MY::F(…)` into `MY::F#1(…)`, and so on. */
export function withNumberedCalls(expression: Expression): Expression {
  let places = 0;
  const number = (part: Expression): Expression => {
    const mapped = mapChildren(part, number);
    return mapped.kind === "call" && isUserFunction(mapped.name)
      ? { ...mapped, name: `${mapped.name}#${++places}` }
      : mapped;
  };
  return number(expression);
}

/** The calls of one row, through all its attempts. */
export class RowCalls {
  /** A function may be random, so a call that is repeated is made again. */
  readonly #made = new LargeMap<{ readonly calls: UserCall[]; attempt: number; used: number }>();
  readonly #memory: Memory;
  readonly #wanted: UserCall[];
  #attempt = 0;
  /** The place whose calls are still safe, though this attempt has had a stand-in. */
  #safePlace: number | undefined;

  /** Calls that are to be made are added to `wanted`. */
  constructor(memory: Memory, wanted: UserCall[]) {
    this.#memory = memory;
    this.#wanted = wanted;
  }

  beginAttempt(): void {
    this.#attempt++;
    this.#safePlace = undefined;
  }

  /** Something other than a call was given a stand-in. */
  noteMiss(): void {
    this.#safePlace = undefined;
  }

  /** `undefined` if it is not known yet. `hasMissed` says whether this attempt has had a stand-in. */
  resultOf(numbered: string, values: Value[], hasMissed: boolean, context: Pick<Context, "warn">): Value | undefined {
    const [, name = numbered, digits] = NUMBERED.exec(numbered) ?? [];
    const place = digits === undefined ? undefined : Number(digits);
    const args = stringifyJson(values);
    const made = this.#made.get(numbered + args) ?? { calls: [], attempt: this.#attempt, used: 0 };
    if (made.attempt !== this.#attempt) Object.assign(made, { attempt: this.#attempt, used: 0 });
    const outcome = made.calls[made.used++]?.outcome;
    if (outcome !== undefined) {
      if ("error" in outcome) throw outcome.error;
      for (const { code, message } of outcome.warnings) context.warn(code, message);
      return outcome.value;
    }

    if (!hasMissed) this.#safePlace = place;
    else if (place === undefined || place < (this.#safePlace ?? 0)) this.#safePlace = undefined;
    if (!hasMissed || (place !== undefined && place === this.#safePlace)) {
      const call = { name, args };
      this.#memory.hold(4 * ENTRY_BYTES + 2 * args.length);
      this.#made.set(numbered + args, made);
      made.calls.push(call);
      this.#wanted.push(call);
    }
    return undefined;
  }
}
