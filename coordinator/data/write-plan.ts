/** Turns a client's operations into one batch per shard, and the shards' results back into the client's order. */
import { checkSize } from "../../common/documents/size.ts";
import { isLegalKey, SYSTEM_ATTRIBUTES, withId } from "../../common/documents/stored.ts";
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { attributeOf, mustSearchShards, shardOf } from "../../common/sharding/shard-keys.ts";
import { crossesGroups, hasSmartKeys } from "../../common/sharding/smart-keys.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { hasOutline, stringifyInSlices } from "../../common/values/json-slices.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import {
  OperationKind,
  type OperationOptions,
  type OperationResult,
  OverwriteMode,
  type ShardOperation,
} from "../../proto/generated/messages.ts";
import type { Operation, Outcome, WriteOptions } from "../services.ts";
import { checkEdge, checkKey, checkUserKey } from "./document-checks.ts";
import { runInTurns } from "./in-turns.ts";
import type { KeySupply } from "./key-supply.ts";
import type { Links } from "./links.ts";
import type { Search } from "./lookup.ts";
import { checkSmartWrite, smartKeyFor } from "./smart-documents.ts";

const KINDS = {
  insert: OperationKind.INSERT,
  replace: OperationKind.REPLACE,
  update: OperationKind.UPDATE,
  remove: OperationKind.REMOVE,
} as const;

const OVERWRITE_MODES = {
  conflict: OverwriteMode.CONFLICT,
  ignore: OverwriteMode.IGNORE,
  replace: OverwriteMode.OVERWRITE,
  update: OverwriteMode.MERGE,
} as const;

const STATUS_OF = new Map<number, number>(Object.values(ERRORS).map(({ errorNum, code }) => [errorNum, code]));
/** In characters of documents. An operation counts as some more. */
const WORK_PER_TURN = 1024 * 1024;
const OPERATION_WORK = 256;
const NO_ATTRIBUTES: ValueObject = {};

export interface IndexedOperation extends ShardOperation {
  /** Its place in the client's request. */
  readonly index: number;
}

export interface Batch {
  readonly shard: ShardRecord;
  readonly operations: IndexedOperation[];
}

export interface WriteRequest {
  readonly collection: CollectionRecord;
  readonly operations: readonly Operation[];
  readonly options: WriteOptions;
}

/** What a transaction needs in order to write batches: how, and whom to tell what came of them. */
export interface WriteRecorder {
  readonly collection: CollectionRecord;
  readonly options: OperationOptions;
  readonly returnedBytes: number;
  record(operations: readonly IndexedOperation[], results: readonly OperationResult[]): void;
}

/** Stands in for `recorder`, whose replies it counts as its own. */
export function recordingBy(
  recorder: WriteRecorder,
  options: OperationOptions,
  record: WriteRecorder["record"],
): WriteRecorder {
  return {
    collection: recorder.collection,
    options,
    get returnedBytes(): number {
      return recorder.returnedBytes;
    },
    record,
  };
}

export class WritePlan implements WriteRecorder {
  readonly collection: CollectionRecord;
  readonly options: OperationOptions;
  /** Filled in as they become known. */
  readonly outcomes: Outcome[];
  readonly #links: Links;
  readonly #overwrite: OverwriteMode;
  readonly #keepsRevisions: boolean;
  readonly #batches = new Map<ShardRecord, Batch>();
  #returnedBytes = 0;
  #crossesGroups = false;
  /** Since the event loop last had a turn. */
  #work = 0;

  /** `search` finds documents whose key does not tell their shard. Shard keys never change, so the answer keeps. */
  static async of(links: Links, keys: KeySupply, request: WriteRequest, search: Search): Promise<WritePlan> {
    const { collection, operations } = request;
    const plan = new WritePlan(links, request);
    const located = mustSearchShards(collection) ? await locate(request, search) : undefined;
    for (const [index, operation] of operations.entries()) {
      plan.#work += OPERATION_WORK;
      if (plan.#work > WORK_PER_TURN) {
        plan.#work = 0;
        await nextTurn(links.runtime.clock);
      }
      const error = plan.#check(operation);
      if (error !== undefined) {
        plan.outcomes[index] = { error };
        continue;
      }
      let body = (operation.kind === "insert" && operation.body) || "";
      if (operation.kind !== "remove" && body === "") {
        body = hasOutline(operation.document)
          ? await runInTurns(links.runtime.clock, stringifyInSlices(operation.document, SYSTEM_ATTRIBUTES))
          : bodyText(operation.document as ValueObject);
      }
      if (operation.kind !== "insert") {
        const shard = located ? located.get(operation.key) : shardOf(collection, operation.key, NO_ATTRIBUTES);
        plan.#add(index, operation, operation.key, body, shard);
      } else {
        const document = operation.document as ValueObject;
        let key = (document._key as string | undefined) ?? keys.take(collection);
        for (; key === undefined; key = keys.take(collection)) {
          await keys.refill(collection, operations.length - index);
          // Every request that waited for these keys wakes in the same turn.
          if (operations.length > 1) await nextTurn(links.runtime.clock);
        }
        if (hasSmartKeys(collection) && document._key === undefined) {
          key = smartKeyFor(links.membership.plan, collection, document, key);
          if (!isLegalKey(key)) {
            plan.outcomes[index] = { error: refusal("ARANGO_DOCUMENT_KEY_BAD", `illegal document key: ${key}`) };
            continue;
          }
        }
        const shard = shardOf(collection, key, document);
        if ((located?.get(key) ?? shard) === shard) plan.#add(index, operation, key, body, shard);
        else plan.outcomes[index] = { error: takenInAnotherShard(key) };
      }
    }
    return plan;
  }

  private constructor(links: Links, { collection, operations, options }: WriteRequest) {
    this.#links = links;
    this.collection = collection;
    this.outcomes = new Array(operations.length);
    this.#overwrite = OVERWRITE_MODES[options.overwriteMode ?? "conflict"];
    this.#keepsRevisions = options.keepsRevisions ?? false;
    this.options = {
      keepNull: options.keepNull ?? true,
      mergeObjects: options.mergeObjects ?? true,
      versionAttribute: options.versionAttribute,
      returnOld: options.returnOld ?? false,
      returnNew: options.returnNew ?? false,
      limits: links.limits,
      isRestore: options.isRestore,
    };
  }

  get batches(): Batch[] {
    return [...this.#batches.values()];
  }

  /** Whether it writes an edge that has a mirror, and so needs a transaction even for one shard. */
  get crossesGroups(): boolean {
    return this.#crossesGroups;
  }

  get hasFailures(): boolean {
    return this.outcomes.some((outcome) => outcome.error !== undefined);
  }

  /** The size of the old and new documents in the outcomes so far. */
  get returnedBytes(): number {
    return this.#returnedBytes;
  }

  /** `results` are those of the first of `operations`. */
  record(operations: readonly IndexedOperation[], results: readonly OperationResult[]): void {
    const { recentWrites } = this.#links;
    recentWrites.set(this.collection, (recentWrites.get(this.collection) ?? 0) + results.length);
    for (const [i, result] of results.entries()) {
      const { index } = operations[i] as IndexedOperation;
      const outcome = outcomeOf(result, this);
      this.#returnedBytes += returnedLength(outcome) - returnedLength(this.outcomes[index]);
      this.outcomes[index] = outcome;
    }
  }

  #check(operation: Operation): ArangoError | undefined {
    if (operation.kind !== "insert" && !isLegalKey(operation.key)) return notFound();
    if (operation.kind === "remove") return undefined;
    const { document, kind } = operation;
    if (!isObject(document)) return refusal("ARANGO_DOCUMENT_TYPE_INVALID", "invalid document type");
    const keyError = kind === "insert" && document._key !== undefined ? this.#checkKey(document._key) : undefined;
    const error = keyError ?? (this.collection.type === "edge" ? checkEdge(document, kind === "update") : undefined);
    if (error !== undefined || !hasSmartKeys(this.collection)) return error;
    const key = kind === "insert" ? (document._key as string | undefined) : operation.key;
    return checkSmartWrite(this.#links.membership.plan, this.collection, key, document);
  }

  #checkKey(key: Value): ArangoError | undefined {
    return this.options.isRestore ? checkKey(key) : checkUserKey(this.collection, key);
  }

  #add(index: number, operation: Operation, key: string, body: string, shard: ShardRecord | undefined): void {
    const error = shard === undefined ? notFound() : checkSize(body, this.#links.limits, this.options.isRestore);
    this.#work += body.length;
    if (error !== undefined || shard === undefined) {
      this.outcomes[index] = { error: error as ArangoError };
      return;
    }
    const ifRevision = operation.kind === "insert" ? undefined : operation.ifRevision;
    // A generated key that meets one chosen by a user must not overwrite that document.
    const overwrites = operation.kind === "insert" && (operation.document as ValueObject)._key !== undefined;
    const overwrite = overwrites ? this.#overwrite : OverwriteMode.CONFLICT;
    const keeps = this.#keepsRevisions && operation.kind !== "remove";
    const revision = keeps ? ((operation.document as ValueObject)._rev as string) : undefined;
    this.#crossesGroups ||= crossesGroups(this.collection, key);
    const batch = this.#batches.get(shard) ?? { shard, operations: [] };
    this.#batches.set(shard, batch);
    batch.operations.push({ index, kind: KINDS[operation.kind], key, body, ifRevision, overwrite, revision });
  }
}

/** All that a plan reads of a document, besides its system attributes. */
export function plannedAttributes({ type, shardKeys, smartGraphAttribute }: CollectionRecord): string[] {
  return shardKeys.map(attributeOf).concat(smartGraphAttribute ?? [], type === "edge" ? ["_from", "_to"] : []);
}

async function locate({ operations, options }: WriteRequest, search: Search): Promise<Map<string, ShardRecord>> {
  const shards = new Map<string, ShardRecord>();
  const keys = operations.flatMap((operation) => {
    if (operation.kind !== "insert") return operation.key;
    const { document } = operation;
    return options.isRestore && isObject(document) && isLegalKey(document._key) ? document._key : [];
  });
  await search(keys, (key, { shard }) => shards.set(key, shard));
  return shards;
}

function returnedLength(outcome: Outcome | undefined): number {
  return outcome === undefined || outcome.error !== undefined
    ? 0
    : (outcome.old?.length ?? 0) + (outcome.new?.length ?? 0);
}

/** JSON leaves out what is undefined. A copy without those attributes would cost more than the text does. */
function bodyText(document: ValueObject): string {
  const attributes: Record<string, Value | undefined> = document;
  const { _key, _id, _rev } = document;
  if (_key !== undefined) attributes._key = undefined;
  if (_id !== undefined) attributes._id = undefined;
  if (_rev !== undefined) attributes._rev = undefined;
  try {
    return stringifyJson(document);
  } finally {
    if (_key !== undefined) document._key = _key;
    if (_id !== undefined) document._id = _id;
    if (_rev !== undefined) document._rev = _rev;
  }
}

function takenInAnotherShard(key: string): ArangoError {
  const message = `unique constraint violated: a document with other shard key values has the key ${key}`;
  return refusal("ARANGO_UNIQUE_CONSTRAINT_VIOLATED", message);
}

function notFound(): ArangoError {
  return refusal("ARANGO_DOCUMENT_NOT_FOUND", "document not found");
}

/** It leaves out a new document that was fetched only for its mirror. */
export function outcomeOf(result: OperationResult, { collection, options }: WriteRecorder): Outcome {
  const { errorNum, message = "", key, revision, oldRevision } = result;
  if (errorNum === 0) {
    const old = result.old && withId(result.old, collection.name);
    const current = options.returnNew ? result.new && withId(result.new, collection.name) : undefined;
    return { key, revision, oldRevision, old, new: current };
  }
  if (revision === "") {
    return { error: new ArangoError({ errorNum, code: STATUS_OF.get(errorNum) ?? 500, errorMessage: message }) };
  }
  const extra = { _id: `${collection.name}/${key}`, _key: key, _rev: revision };
  return { error: new ArangoError({ errorNum, code: 412, errorMessage: message, extra }) };
}

/** For a companion, whose keys tell their shards. */
export function batchesByKey(collection: CollectionRecord, operations: readonly IndexedOperation[]): Batch[] {
  const batches = new Map<ShardRecord, Batch>();
  for (const operation of operations) {
    const shard = shardOf(collection, operation.key, NO_ATTRIBUTES);
    batches.get(shard)?.operations.push(operation) ?? batches.set(shard, { shard, operations: [operation] });
  }
  return [...batches.values()];
}

const CHUNK_OPERATIONS = 1000;
const CHUNK_BYTES = 512 * 1024;

/** As many operations, from `start`, as one call should carry. */
export function chunkAt<T extends ShardOperation>(operations: readonly T[], start: number): readonly T[] {
  let end = start;
  for (let bytes = 0; end < operations.length && end - start < CHUNK_OPERATIONS && bytes < CHUNK_BYTES; end++) {
    bytes += (operations[end] as T).body.length;
  }
  return end - start === operations.length ? operations : operations.slice(start, end);
}
