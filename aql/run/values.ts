/** The values that a condition compares with, for one row, as routing and index look-ups need them. */
import type { Value } from "../../common/values/value.ts";
import type { Values } from "../../indexes/conditions.ts";
import { compileList } from "../compile/compile.ts";
import { compileKey } from "../compile/muted.ts";
import { toInteger } from "../compile/operators.ts";
import { endsOfRange } from "../compile/walk.ts";
import type { Row } from "../query.ts";
import type { Run } from "./run.ts";

/** The values of a range, in ascending order. They are never built. */
export class WholeNumbers {
  readonly length: number;
  /** Past 2^53, counting on from the least no longer gives each of them. */
  readonly isExact: boolean;
  readonly #least: number;

  constructor(from: number, to: number) {
    this.#least = Math.min(from, to);
    this.length = Math.abs(to - from) + 1;
    this.isExact = [from, to, this.length].every(Number.isSafeInteger);
  }

  at(index: number): number {
    return this.#least + index;
  }
}

export type Candidates = readonly Value[] | WholeNumbers;

/** `x IN y` is false if y is no array, so that gives no values. Ids are left as they are: see `keyOfId`. */
export function compileValues({ expression, isList }: Values): (row: Row, run: Run) => Candidates {
  const ends = isList ? endsOfRange(expression)?.map((end) => compileKey(end)) : undefined;
  if (ends !== undefined) {
    return (row, run) => new WholeNumbers(...(ends.map((end) => toInteger(end(row, run))) as [number, number]));
  }
  const evaluate = isList ? compileKey(expression, compileList) : compileKey(expression);
  return (row, run) => {
    const value = evaluate(row, run);
    return !isList ? [value] : Array.isArray(value) ? value : [];
  };
}

export function keyOfId(id: Value | undefined): string | undefined {
  return typeof id === "string" ? id.slice(id.indexOf("/") + 1) : undefined;
}
