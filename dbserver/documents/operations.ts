/** What inserting, replacing, updating and removing mean. It reads through a workspace, and changes nothing itself. */
import { applyPatchToText, isNoNewer } from "../../common/documents/patch.ts";
import { attributePicker } from "../../common/documents/pick.ts";
import { checkContents, checkSize } from "../../common/documents/size.ts";
import { bodyOf, revisionOf, storedDocument } from "../../common/documents/stored.ts";
import { ERRORS, type ErrorName } from "../../common/error-numbers.ts";
import type { ArangoError } from "../../common/errors.ts";
import type { CollectionRecord, ComputeEvent, ShardId } from "../../common/plan/records.ts";
import { attributeOf, changesShardKeys, isShardedByKey } from "../../common/sharding/shard-keys.ts";
import { checkSmartAttribute, hasSmartAttribute } from "../../common/sharding/smart-keys.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { type EntryChange, type GlobalEntries, globalEntriesOf, type Meter } from "../../indexes/global/entries.ts";
import {
  type Change,
  type IdleOperation,
  OperationKind,
  type OperationOptions,
  type OperationResult,
  OverwriteMode,
  type ShardOperation,
} from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { IndexGuard } from "../indexes/guard.ts";
import type { Computer } from "./computed-values.ts";
import { checksSchema, passesSchema } from "./validation.ts";

/** Good for one call of `carryOut`. */
export interface Workspace {
  readonly collection: CollectionRecord;
  readonly shard: ShardId;
  /** The effects count only if the caller can then have `guard.locks` without waiting. */
  readonly guard: IndexGuard;
  readonly computer: Computer;
  /** The stored text, or "" if there is none. */
  document(key: string): string;
  /** The same, without the writes of its own transaction. */
  latest(key: string): string;
  /** Whether another transaction has changed the document since the version that `document` gives. */
  isOutdated(key: string): boolean;
  /** The generator's next key, or `undefined` if it has run out. */
  generateKey(): string | undefined;
  /** Tells the generator of a key that a user chose. */
  noteKey(key: string): void;
  newRevision(): string;
}

/** Each operation that was carried out either made the next change, or is listed as idle. */
export interface Effects {
  readonly changes: readonly Change[];
  readonly idle: readonly IdleOperation[];
  /** What must change in global indexes along with them, by the place of the operation. Absent if nothing must. */
  readonly entries?: ReadonlyMap<number, readonly EntryChange[]>;
}

/**
 * Stops early, though never before the first: once its work has cost more than `maxCost`, when time is up, or after a
 * change whose index entries must go in pieces.
 */
export function carryOut(
  workspace: Workspace,
  operations: readonly ShardOperation[],
  options: OperationOptions,
  maxCost: number,
): Effects {
  const changes: Change[] = [];
  const idle: IdleOperation[] = [];
  const written = new Map<string, string>();
  const read = (key: string): string => written.get(key) ?? workspace.document(key);
  const global = globalEntriesOf(workspace.collection);
  let entries: Map<number, EntryChange[]> | undefined;
  let bytes = 0;
  const meter: Meter = { hashedBytes: 0 };
  for (const [index, operation] of operations.entries()) {
    const cost = bytes + meter.hashedBytes + workspace.guard.cost;
    if (cost > maxCost || workspace.guard.hasDeferred || workspace.computer.isSpent) break;
    const key = operation.key || freshKey(workspace, read);
    const before = operation.key === "" ? "" : read(operation.key);
    let result = key === undefined ? failure("ARANGO_OUT_OF_KEYS", "", "out of keys") : undefined;
    if (key !== undefined && !written.has(key) && canConflict(operation, before) && workspace.isOutdated(key)) {
      result = failure("ARANGO_CONFLICT", key, `write-write conflict: another transaction has changed '${key}'`);
      if (operation.kind === OperationKind.TAKE) result = { ...result, old: before };
    }
    const next = result ?? nextVersion(workspace, operation, options, key ?? "", before);
    const objection =
      typeof next === "string" &&
      operation.kind !== OperationKind.REINDEX &&
      workspace.guard.admit({ key: key ?? "", before, after: next }, options.isRestore);
    const after = objection ? failureFrom(objection, key ?? "") : next;
    const due = global && entriesDue(global, workspace, operation, before, after, meter);
    if (due?.length) {
      entries ??= new Map();
      entries.set(index, due);
      bytes += due.length * KEY_COST;
    }
    if (typeof after === "string") {
      changes.push({ shard: workspace.shard, key: key ?? "", before, after });
      if (operations.length > 1) written.set(key ?? "", after);
      if (before === "") workspace.noteKey(operation.key);
      bytes += before.length + after.length;
    } else {
      idle.push({ index, result: after });
      // It may have been parsed and patched before it was refused.
      bytes += before.length + (after.old?.length ?? 0) + (after.new?.length ?? 0);
    }
  }
  return { changes, idle, entries };
}

function entriesDue(
  global: GlobalEntries,
  workspace: Workspace,
  { kind, key }: ShardOperation,
  before: string,
  after: string | OperationResult,
  meter: Meter,
): EntryChange[] {
  if (typeof after !== "string" && after.errorNum !== 0) return [];
  if (kind === OperationKind.REINDEX) return global.changes(workspace.latest(key), before, true, meter);
  return typeof after === "string" ? global.changes(before, after, false, meter) : [];
}

/** An entry that is the document's own may be newer than the snapshot all the same, if its index is. */
function canConflict({ kind, body }: ShardOperation, before: string): boolean {
  return kind !== OperationKind.RELEASE && (kind !== OperationKind.TAKE || before !== body);
}

/** For a change that was admitted on condition, and has failed it. */
export function withLastRefused({ changes, idle, entries }: Effects, objection: ArangoError): Effects {
  const refused = {
    index: changes.length + idle.length - 1,
    result: failureFrom(objection, changes.at(-1)?.key ?? ""),
  };
  return { changes: changes.slice(0, -1), idle: [...idle, refused], entries };
}

/** What the client is told. A retry gets the same from the log. */
export function resultsOf({ changes, idle, entries }: Effects, options: OperationOptions): OperationResult[] {
  const results = changes.map(({ key, before, after }) => success(key, before, after, options));
  for (const { index, result } of idle) results.splice(index, 0, result);
  for (const [index, changed] of entries ?? []) {
    const result = results[index] as OperationResult;
    if (result.errorNum === 0) results[index] = { ...result, global: { changes: changed } };
  }
  return results;
}

function freshKey(workspace: Workspace, read: (key: string) => string): string | undefined {
  for (;;) {
    const key = workspace.generateKey();
    if (key === undefined || read(key) === "") return key;
  }
}

/** The text to store ("" to remove), or else the result of an operation that changes nothing. */
function nextVersion(
  workspace: Workspace,
  operation: ShardOperation,
  options: OperationOptions,
  key: string,
  before: string,
): string | OperationResult {
  const { kind, overwrite, ifRevision, body, revision } = operation;
  if (kind === OperationKind.MIRROR) return body;
  if (kind === OperationKind.TAKE || kind === OperationKind.RELEASE) return nextEntry(operation, before);
  if (kind === OperationKind.REINDEX) return reindexed(workspace, key, before);
  if (kind === OperationKind.INSERT) {
    if (before === "") return newVersion(workspace, "insert", { key, revision, body }, "", options);
    if (overwrite === OverwriteMode.IGNORE) {
      return { errorNum: 0, key, revision: revisionOf(before), oldRevision: revisionOf(before) };
    }
    if (overwrite === OverwriteMode.CONFLICT) {
      const message = `unique constraint violated - in index primary of type primary over '_key'; conflicting key: ${key}`;
      return failure("ARANGO_UNIQUE_CONSTRAINT_VIOLATED", key, message);
    }
  } else if (before === "") {
    return failure("ARANGO_DOCUMENT_NOT_FOUND", key, "document not found");
  } else if (ifRevision !== undefined && ifRevision !== revisionOf(before)) {
    return { ...failure("ARANGO_CONFLICT", key, "conflict, _rev values do not match"), revision: revisionOf(before) };
  }
  if (kind === OperationKind.REMOVE) return "";

  if (options.versionAttribute !== undefined && isNoNewer(options.versionAttribute, body, before)) {
    return success(key, before, before, options);
  }
  const merges = kind === OperationKind.UPDATE || (kind === OperationKind.INSERT && overwrite === OverwriteMode.MERGE);
  // One that is past the limits was restored, or stored under other limits. To go through it would take too long.
  const tooLarge = merges && !options.isRestore ? checkContents(before, options.limits) : undefined;
  if (tooLarge !== undefined) return failureFrom(tooLarge, key);
  const merged = merges ? applyPatchToText(bodyOf(before), body, options) : body;
  return newVersion(workspace, merges ? "update" : "replace", { key, revision, body: merged }, before, options);
}

function reindexed(workspace: Workspace, key: string, own: string): string | OperationResult {
  const latest = workspace.latest(key);
  const excess = workspace.guard.checkReindex(key, own) ?? workspace.guard.checkReindex(key, latest);
  if (excess !== undefined) return failureFrom(excess, key);
  // To write a document as it is changes nothing, but holds its lock until the commit, through failovers too.
  return own === latest ? own : idleSuccess(key);
}

function nextEntry({ kind, key, body }: ShardOperation, before: string): string | OperationResult {
  if (kind === OperationKind.RELEASE) return before === body ? "" : idleSuccess(key);
  if (before === "") return body;
  return before === body ? idleSuccess(key) : { ...failure("ARANGO_UNIQUE_CONSTRAINT_VIOLATED", key, ""), old: before };
}

function idleSuccess(key: string): OperationResult {
  return { errorNum: 0, key, revision: "" };
}

function newVersion(
  workspace: Workspace,
  event: ComputeEvent,
  { key, revision = workspace.newRevision(), body: supplied }: Pick<ShardOperation, "key" | "revision" | "body">,
  before: string,
  { limits, isRestore }: OperationOptions,
): string | OperationResult {
  const { collection } = workspace;
  const body = isRestore ? supplied : workspace.computer.complete(event, { key, revision, body: supplied }, limits);
  if (typeof body !== "string") return failureFrom(body, key);
  const tooLarge = checkSize(body, limits, isRestore);
  if (tooLarge !== undefined) return failureFrom(tooLarge, key);
  const misplaced =
    hasSmartAttribute(collection) &&
    checkSmartAttribute(collection, key, placingAttributes(collection, body), before === "");
  if (misplaced) return failureFrom(misplaced, key);
  if (
    before !== "" &&
    !isShardedByKey(collection) &&
    changesShardKeys(collection, placingAttributes(collection, before), placingAttributes(collection, body))
  ) {
    return failure(
      "CLUSTER_MUST_NOT_CHANGE_SHARDING_ATTRIBUTES",
      key,
      "must not change the value of a shard key attribute",
    );
  }
  if (
    !isRestore &&
    checksSchema(collection) &&
    !passesSchema(collection, body, before === "" ? undefined : bodyOf(before))
  ) {
    return failure("VALIDATION_FAILED", key, collection.schema?.message || "Schema validation failed");
  }
  return storedDocument(key, revision, body);
}

/** The attributes that decide a document's shard. */
function placingAttributes(
  { shardKeys, smartGraphAttribute, smartJoinAttribute }: CollectionRecord,
  text: string,
): ValueObject {
  const smart = smartGraphAttribute ?? smartJoinAttribute;
  return attributePicker(shardKeys.map(attributeOf).concat(smart ?? []))(text);
}

function success(key: string, before: string, after: string, options: OperationOptions): OperationResult {
  return {
    errorNum: 0,
    key,
    revision: revisionOf(after || before),
    oldRevision: before === "" ? undefined : revisionOf(before),
    old: (options.returnOld && before) || undefined,
    new: (options.returnNew && after) || undefined,
  };
}

function failure(name: ErrorName, key: string, message: string): OperationResult {
  return { errorNum: ERRORS[name].errorNum, message, key, revision: "" };
}

function failureFrom({ errorNum, message }: ArangoError, key: string): OperationResult {
  return { errorNum, message, key, revision: "" };
}
