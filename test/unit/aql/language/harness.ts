import { analyze } from "../../../../aql/analysis/analyze.ts";
import { compileExpression } from "../../../../aql/compile/compile.ts";
import type { Context } from "../../../../aql/context.ts";
import type { Query, Row } from "../../../../aql/query.ts";
import { parse } from "../../../../aql/syntax/parse.ts";
import { refusal } from "../../../../common/errors.ts";
import { MiB } from "../../../../common/limits.ts";
import type { Value, ValueObject } from "../../../../common/values/value.ts";

export const LIMITS = { textBytes: 4 * MiB, nestingLevels: 500 };
export const COLLECTIONS = ["users", "logs", "knows", "likes", "odd-name"];

export function analyzed(text: string, parameters: ValueObject = {}): Query {
  return analyze(
    parse(text, LIMITS),
    parameters,
    (name) => COLLECTIONS.includes(name),
    () => ({ edgeDefinitions: [], orphans: [] }),
  );
}

/** A context that keeps what it is told. */
export class Recorder implements Context {
  readonly parameters: ValueObject;
  readonly warnings: number[] = [];
  spentBytes = 0;
  readonly #limitBytes: number;

  constructor(parameters: ValueObject = {}, limitBytes = 256 * MiB) {
    this.parameters = parameters;
    this.#limitBytes = limitBytes;
  }

  warn(code: number): void {
    this.warnings.push(code);
  }
  spend(bytes: number): void {
    this.spentBytes += bytes;
    if (this.spentBytes > this.#limitBytes) throw refusal("RESOURCE_LIMIT", "out of memory");
  }
  nowMs(): number {
    return 1_700_000_000_000;
  }
  random(): number {
    return 0.5;
  }
  uuid(): string {
    return "00000000-0000-4000-8000-000000000000";
  }
}

/** Runs a query that has only `LET`s and a `RETURN`. */
export function evaluated(text: string, context: Context = new Recorder()): Value {
  const row: Row = [];
  for (const statement of analyzed(text, context.parameters).statements) {
    if (statement.kind === "return") return compileExpression(statement.value)(row, context);
    if (statement.kind === "let") row[statement.variable] = compileExpression(statement.value)(row, context);
    else break;
  }
  throw new Error(`this query needs the executor: ${text}`);
}

/** Freezes a value through and through, so that an attempt to change it throws. */
export function frozen<Frozen extends Value>(value: Frozen): Frozen {
  if (typeof value === "object" && value !== null) for (const part of Object.values(Object.freeze(value))) frozen(part);
  return value;
}
