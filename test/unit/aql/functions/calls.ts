/** Runs tables of function calls against a small context with a memory limit and one collection. */
import { expect, test } from "vitest";
import type { Context, DatabaseAccess } from "../../../../aql/context.ts";
import { findFunction } from "../../../../aql/functions/registry.ts";
import { ArangoError, refusal } from "../../../../common/errors.ts";
import { MiB } from "../../../../common/limits.ts";
import type { Value } from "../../../../common/values/value.ts";

class Outcome {
  readonly result: Value | undefined;
  readonly warnings: readonly number[];
  readonly errorNum: number | undefined;

  constructor(result: Value | undefined, warnings: readonly number[] = [], errorNum?: number) {
    this.result = result;
    this.warnings = warnings;
    this.errorNum = errorNum;
  }
}

/** A plain value is a result without warnings. */
export type Case = readonly [name: string, args: readonly Value[], want: Value | Outcome];

export const NOW_MS = 1_700_000_000_000;
export const ADA = { _id: "people/ada", _key: "ada" };

export const warns = (code: number, result: Value = null): Outcome => new Outcome(result, [code]);
export const fails = (errorNum: number): Outcome => new Outcome(undefined, [], errorNum);
export const about = (number: number, digits = 9): Value => expect.closeTo(number, digits) as Value;

const database: DatabaseAccess = {
  name: "shop",
  user: "root",
  collections: () => [{ id: "7", name: "people" }],
  document: (collection, key) => (`${collection}/${key}` === ADA._id ? ADA : null),
  documents: (items, locate) =>
    items
      .flatMap((item) => locate(item) ?? [])
      .flatMap(({ collection, key }) => database.document(collection, key) ?? []),
  count: () => 1,
  schema: (collection) => ({ message: `schema of ${collection}` }),
  catalog: (name) => [{ _id: `${name}/1` }],
  shardOf: (collection, keys) => `${collection}:${Object.keys(keys)}`,
  sleep: () => {},
  callUserFunction: (name, args) => [name, ...args],
};

export function call(name: string, args: readonly Value[], limitBytes = 64 * MiB): Outcome {
  const warnings: number[] = [];
  let spentBytes = 0;
  const context: Context = {
    parameters: {},
    warn: (code) => void warnings.push(code),
    spend(bytes) {
      if (!(bytes >= 0)) throw new Error(`${name} spent ${bytes} bytes`);
      spentBytes += bytes;
      if (spentBytes > limitBytes) throw refusal("RESOURCE_LIMIT", "out of memory");
    },
    nowMs: () => NOW_MS,
    random: () => 0.5,
    uuid: () => "an id",
    database,
  };
  const found = findFunction(name);
  if (found === undefined || args.length < found.minArgs || args.length > found.maxArgs) {
    throw new Error(`no function ${name} of ${args.length} arguments`);
  }
  try {
    return new Outcome(found.call(context, args), warnings);
  } catch (error) {
    if (error instanceof ArangoError) return new Outcome(undefined, warnings, error.errorNum);
    throw error;
  }
}

export function testCalls(cases: readonly Case[]): void {
  test.each(cases)("%s %o", (name, args, want) => {
    expect(call(name, args)).toEqual(want instanceof Outcome ? want : new Outcome(want));
  });
}
