import { compileComputedValue } from "../../../aql/computed-value.ts";
import { refusal } from "../../../common/errors.ts";
import { KiB } from "../../../common/limits.ts";
import type { ComputedValue, ComputeEvent } from "../../../common/plan/records.ts";
import { attributeOf } from "../../../common/sharding/shard-keys.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { Options } from "../../http/options.ts";

const EVENTS: readonly ComputeEvent[] = ["insert", "update", "replace"];
const SYSTEM_ATTRIBUTES = ["_key", "_id", "_rev", "_from", "_to"];
/** They are part of the Plan, like a schema. */
const MAX_BYTES = 64 * KiB;

/** `null` and `[]` both mean none. */
export function readComputedValues(body: Options, shardKeys: readonly string[]): ComputedValue[] {
  const entries = body.array("computedValues") ?? [];
  if (Buffer.byteLength(stringifyJson(entries)) > MAX_BYTES) {
    throw body.invalid("computedValues", `at most ${MAX_BYTES} bytes`);
  }
  const values = entries.map((entry) => readEntry(entry, [...SYSTEM_ATTRIBUTES, ...shardKeys.map(attributeOf)]));
  const targets = values.flatMap(({ name, computeOn }) => computeOn.map((event) => `${event} ${name}`));
  if (new Set(targets).size < targets.length) {
    throw refusal("BAD_PARAMETER", "'computedValues' must not set an attribute twice in one kind of write");
  }
  // The DB servers compile them for use. This is so that a bad expression never reaches them.
  for (const value of values) compileComputedValue(value);
  return values;
}

function readEntry(entry: Value, reserved: readonly string[]): ComputedValue {
  if (!isObject(entry)) throw refusal("BAD_PARAMETER", "'computedValues' must be an array of objects");
  const options = new Options(entry);
  const [name, expression] = [options.string("name"), options.string("expression")];
  const overwrite = options.boolean("overwrite");
  const asked = options.array("computeOn") ?? EVENTS;
  const computeOn = EVENTS.filter((event) => asked.includes(event));
  if (!name || reserved.includes(name)) {
    throw options.invalid("name", "that of an attribute which is neither a system attribute nor a shard key");
  }
  if (expression === undefined) throw options.invalid("expression", "a RETURN operation");
  if (overwrite === undefined) throw options.invalid("overwrite", "true or false");
  if (computeOn.length === 0 || computeOn.length < new Set(asked).size) {
    throw options.invalid("computeOn", 'some of "insert", "update" and "replace"');
  }
  const keepNull = options.boolean("keepNull") ?? true;
  return { name, expression, overwrite, computeOn, keepNull, failOnWarning: options.boolean("failOnWarning") ?? false };
}
