/** Reads the terms of a new transaction, and begins it. */
import { type ArangoError, isRefusal, refusal } from "../../../common/errors.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { authorizeCollection } from "../../auth/permissions.ts";
import { ownerOf } from "../../auth/transaction-access.ts";
import { catalogNamed } from "../../data/catalog.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { Api } from "../../http/request.ts";
import { type ApiRequest, collectionNotFound, findCollection } from "../../http/request.ts";
import type { StreamTransaction, Terms } from "../../transactions/stream-transaction.ts";
import { allowsDirtyReads, asPotentiallyDirty } from "../dirty-reads.ts";

const DEFAULT_LOCK_TIMEOUT_SECONDS = 900;

export async function begin(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  if (body.value("action") !== undefined) throw body.invalid("action", "left out of a stream transaction");
  const terms = termsOf(body, request);
  const mayBeDirty = terms.write.length + terms.exclusive.length === 0 && allowsDirtyReads(request);
  const { id } = await beginOn(request.api, { ...terms, allowsDirtyReads: mayBeDirty });
  const reply = success({ result: { id, status: "running" } }, 201);
  return mayBeDirty ? asPotentiallyDirty(reply) : reply;
}

export async function beginOn(api: Api, terms: Terms): Promise<StreamTransaction> {
  if (api.isDraining()) throw shuttingDown();
  try {
    return await api.cluster.transactions.begin(terms);
  } catch (error) {
    // It was still waiting for its locks when the time to drain ran out.
    throw api.isDraining() && isRefusal(error, "TRANSACTION_ABORTED") ? shuttingDown() : error;
  }
}

/** Drivers send a request again, to their next coordinator, on this `errorNum` alone. */
function shuttingDown(): ArangoError {
  return refusal("HTTP_SERVICE_UNAVAILABLE", "the coordinator is shutting down; begin the transaction on another");
}

export function termsOf(body: Options, request: ApiRequest): Terms {
  const collections = body.object("collections");
  if (collections === undefined) throw body.invalid("collections", "an object");
  const declared = new Options(collections);
  return {
    database: request.database.id,
    ...ownerOf(request.caller),
    read: collectionsFor("read", declared, request),
    write: collectionsFor("write", declared, request),
    exclusive: collectionsFor("exclusive", declared, request),
    // arangosh puts it among the collections.
    allowImplicit: body.boolean("allowImplicit") ?? declared.boolean("allowImplicit") ?? true,
    waitForSync: body.boolean("waitForSync") ?? false,
    lockTimeoutMs: limitIn(body, "lockTimeout", DEFAULT_LOCK_TIMEOUT_SECONDS) * 1000,
    maxBytes: limitIn(body, "maxTransactionSize", Number.POSITIVE_INFINITY),
  };
}

function collectionsFor(
  mode: "read" | "write" | "exclusive",
  declared: Options,
  { caller, plan, database }: ApiRequest,
): CollectionRecord[] {
  const found = [declared.value(mode) ?? []].flat().flatMap((name) => {
    if (typeof name !== "string") throw declared.invalid(mode, "a collection's name, or an array of names");
    // There is nothing to lock in a catalog, and a write to one is refused when it is made.
    if (catalogNamed(database, name) !== undefined) {
      authorizeCollection(caller, database.name, name, "ro");
      return [];
    }
    const collection = findCollection(plan, database, name);
    authorizeCollection(caller, database.name, collection?.name ?? name, mode === "read" ? "ro" : "rw", name);
    if (collection === undefined) throw collectionNotFound(name);
    return [collection];
  });
  return [...new Set(found)];
}

/** 0 means that there is none. */
function limitIn(body: Options, name: string, fallback: number): number {
  return (body.amount(name) ?? fallback) || Number.POSITIVE_INFINITY;
}
