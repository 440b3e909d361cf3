/**
 * Sets a collection's computed attributes, on the leader. The log holds the results, so followers evaluate nothing and
 * an expression may read the clock. Evaluation cannot yield, so each document has a small budget of memory and time.
 */
import { type CompiledValue, compileComputedValue } from "../../aql/computed-value.ts";
import type { Context } from "../../aql/context.ts";
import { spendOnWalk } from "../../aql/functions/cost.ts";
import { checkContents, checkSize, type DocumentLimits } from "../../common/documents/size.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import { DEFAULT_LIMITS, KiB, MiB } from "../../common/limits.ts";
import type { CollectionRecord, ComputedValue, ComputeEvent } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { assign, type Value, type ValueObject } from "../../common/values/value.ts";

const DOCUMENT_BUDGET_BYTES = 128 * MiB;
/** Well below the silence after which a server is taken for failed. */
const DOCUMENT_BUDGET_MS = 500;
const BATCH_BUDGET_MS = 50;
const BYTES_BETWEEN_CLOCK_READS = 64 * KiB;

const compiled = new WeakMap<ComputedValue, CompiledValue>();

interface NewVersion {
  readonly key: string;
  readonly revision: string;
  readonly body: string;
}

/** Computes for one batch of writes. */
export class Computer {
  readonly #runtime: Runtime;
  readonly #collection: CollectionRecord;
  #busyMs = 0;

  constructor(runtime: Runtime, collection: CollectionRecord) {
    this.#runtime = runtime;
    this.#collection = collection;
  }

  /** If so, the rest of the batch should wait for another turn. */
  get isSpent(): boolean {
    return this.#busyMs > BATCH_BUDGET_MS;
  }

  /** The body with its computed attributes, or why the write fails. No expression sees what another has computed. */
  complete(event: ComputeEvent, { key, revision, body }: NewVersion, limits: DocumentLimits): string | ArangoError {
    const due = this.#collection.computedValues?.filter(({ computeOn }) => computeOn.includes(event)) ?? [];
    if (due.length === 0) return body;
    const tooLarge = checkContents(body, limits);
    if (tooLarge !== undefined) return tooLarge;
    const { clock } = this.#runtime;
    const startedAtMs = clock.monotonicMs();
    const spend = this.#budgetUntil(startedAtMs + DOCUMENT_BUDGET_MS);
    const attributes = parseJson(body) as ValueObject;
    const doc = { _key: key, _id: `${this.#collection.name}/${key}`, _rev: revision, ...attributes };
    try {
      for (const definition of due) {
        if (!definition.overwrite && Object.hasOwn(doc, definition.name)) continue;
        const value = this.#evaluate(definition, doc, spend, limits);
        if (value !== null || definition.keepNull) assign(attributes, definition.name, value);
        else delete attributes[definition.name];
      }
      return stringifyJson(attributes);
    } catch (error) {
      if (error instanceof ArangoError) return error;
      throw error;
    } finally {
      this.#busyMs += clock.monotonicMs() - startedAtMs;
    }
  }

  #evaluate(definition: ComputedValue, doc: ValueObject, spend: Context["spend"], limits: DocumentLimits): Value {
    const runtime = this.#runtime;
    const context: Context = {
      parameters: { doc },
      spend,
      warn(errorNum, errorMessage) {
        if (definition.failOnWarning) throw new ArangoError({ errorNum, code: 400, errorMessage });
      },
      nowMs: () => Math.floor(runtime.clock.wallMs()),
      random: () => runtime.random(),
      uuid: () => runtime.uuid(),
    };
    try {
      const expression = compiled.get(definition) ?? compileComputedValue(definition);
      compiled.set(definition, expression);
      for (const { code, message } of expression.warnings) context.warn(code, message);
      const value = expression.evaluate([], context);
      spendOnWalk(context, value);
      if (typeof value !== "object") return value;
      const text = stringifyJson(value);
      const tooLarge = checkSize(text, limits);
      if (tooLarge !== undefined) throw tooLarge;
      // Otherwise an expression that wraps its own last result would nest deeper with each update.
      parseJson(text, DEFAULT_LIMITS.nestingLevels - 1);
      return value;
    } catch (cause) {
      if (!(cause instanceof ArangoError)) throw cause;
      const errorMessage = `computed value '${definition.name}' failed: ${cause.message}`;
      throw new ArangoError({ errorNum: cause.errorNum, code: cause.code, errorMessage }, { cause });
    }
  }

  #budgetUntil(deadlineMs: number): Context["spend"] {
    let [spent, checkedAt] = [0, 0];
    return (bytes) => {
      spent += bytes;
      if (spent > DOCUMENT_BUDGET_BYTES) {
        throw refusal("RESOURCE_LIMIT", `one document may use ${DOCUMENT_BUDGET_BYTES / MiB} MiB`);
      }
      if (spent - checkedAt < BYTES_BETWEEN_CLOCK_READS) return;
      checkedAt = spent;
      if (this.#runtime.clock.monotonicMs() > deadlineMs) {
        throw refusal("RESOURCE_LIMIT", `one document may take ${DOCUMENT_BUDGET_MS} ms`);
      }
    };
  }
}
