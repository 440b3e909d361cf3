/** Reads a query and its options from a request. Those that only tune ArangoDB's own machinery are passed over. */
import { notImplemented, refusal } from "../../../common/errors.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { collectionDenial, collectionLevel } from "../../auth/permissions.ts";
import { requireStream } from "../../auth/transaction-access.ts";
import type { CursorTerms } from "../../cursors/cursor.ts";
import { Options } from "../../http/options.ts";
import type { ApiRequest } from "../../http/request.ts";
import type { Permissions, QueryOptions, QueryRequest } from "../../queries/queries.ts";
import type { ShardChoice } from "../../queries/shard-choice.ts";

const DEFAULT_BATCH_SIZE = 1000;
const DEFAULT_TTL_SECONDS = 600;
const MAX_WARNINGS = 10_000;

export interface Statement {
  readonly text: string;
  readonly parameters: ValueObject;
  readonly options: QueryOptions;
  /** 1 times the phases, and 2 each operator as well. */
  readonly profileLevel?: number;
  readonly skipsInaccessible?: boolean;
}

export function queryTextIn(body: Options): string {
  const text = body.string("query");
  if (text === undefined) throw refusal("QUERY_EMPTY", "query is empty");
  return text;
}

export function optionsIn(body: Options): Options {
  return new Options(body.object("options") ?? {});
}

export function statementIn(body: Options): Statement {
  const options = optionsIn(body);
  const profile = options.value("profile");
  const profileLevel = typeof profile === "boolean" ? Number(profile) : (options.integer("profile", 0) ?? 0);
  const maxRuntime = options.amount("maxRuntime");
  const bindVars = new Options({ bindVars: body.value("bindVars") ?? null }, "QUERY_BIND_PARAMETERS_INVALID");
  return {
    text: queryTextIn(body),
    parameters: bindVars.object("bindVars") ?? {},
    profileLevel,
    skipsInaccessible: options.boolean("skipInaccessibleCollections"),
    // For a limit, 0 means that there is none.
    options: {
      rules: rulesIn(options),
      shards: shardChoiceIn(options),
      fullCount: options.boolean("fullCount"),
      failOnWarning: options.boolean("failOnWarning"),
      maxWarnings: atMost(options.amount("maxWarningCount"), MAX_WARNINGS),
      profiles: profileLevel >= 2,
      maxRuntimeMs: maxRuntime ? maxRuntime * 1000 : undefined,
      memoryLimit: body.amount("memoryLimit") || options.amount("memoryLimit") || undefined,
      spillRows: options.amount("spillOverThresholdNumRows"),
      spillBytes: options.amount("spillOverThresholdMemoryUsage"),
      maxTransactionBytes: options.amount("maxTransactionSize") || undefined,
      intermediateCommitCount: options.amount("intermediateCommitCount") || undefined,
      intermediateCommitBytes: options.amount("intermediateCommitSize") || undefined,
    },
  };
}

/** Drivers disagree on which of these go in `options`, so either place will do. */
export function cursorTermsIn(body: Options): CursorTerms {
  const options = optionsIn(body);
  return {
    batchSize: body.integer("batchSize", 1) ?? options.integer("batchSize", 1) ?? DEFAULT_BATCH_SIZE,
    ttlMs: (body.amount("ttl") || options.amount("ttl") || DEFAULT_TTL_SECONDS) * 1000,
    counts: body.boolean("count") ?? options.boolean("count") ?? false,
    streams: options.boolean("stream") ?? body.boolean("stream") ?? false,
    allowRetry: options.boolean("allowRetry") ?? body.boolean("allowRetry") ?? false,
    isSilent: options.boolean("silent"),
  };
}

/** The statement as this caller's, in the transaction that the request names. */
export function queryRequestOf(request: ApiRequest, statement: Statement): QueryRequest {
  const { caller, database, transactionId } = request;
  return {
    database,
    text: statement.text,
    parameters: statement.parameters,
    options: statement.options,
    user: caller.kind === "user" ? caller.user.name : null,
    permissions: permissionsOf(request, statement.skipsInaccessible),
    transaction: transactionId === undefined ? undefined : requireStream(request, transactionId, "use"),
  };
}

/** It outlives the request, so it holds on to nothing of it but names. */
export function permissionsOf({ caller, database }: ApiRequest, skipsInaccessible = false): Permissions {
  return {
    allows({ name }, access) {
      const level = collectionLevel(caller, database.name, name);
      return level === "rw" || (level === "ro" && access === "read");
    },
    denial({ name }, access) {
      if (skipsInaccessible && access === "read") return notImplemented("skipping a collection that you may not read");
      return collectionDenial(collectionLevel(caller, database.name, name), name);
    },
  };
}

function rulesIn(options: Options): string[] | undefined {
  const optimizer = options.object("optimizer");
  const rules = optimizer && new Options(optimizer).array("rules");
  if (rules === undefined || rules.every((rule) => typeof rule === "string")) return rules;
  throw options.invalid("optimizer.rules", "an array of strings");
}

function shardChoiceIn(options: Options): ShardChoice | undefined {
  const listed = options.array("shardIds");
  const names = listed?.length ? listed : undefined;
  const keyValue = options.string("forceOneShardAttributeValue") || undefined;
  if (names === undefined) return keyValue === undefined ? undefined : { keyValue };
  if (names.every((name) => typeof name === "string")) return { names, keyValue };
  throw options.invalid("shardIds", "an array of strings");
}

function atMost(amount: number | undefined, most: number): number | undefined {
  return amount === undefined ? undefined : Math.min(amount, most);
}
