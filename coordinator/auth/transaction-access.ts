/** Finds the transaction that a request names. One of another user or database is, to the caller, not there. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { DatabaseRecord } from "../../common/plan/records.ts";
import type { Cluster } from "../cluster.ts";
import type { StreamTransaction } from "../transactions/stream-transaction.ts";
import type { Owner } from "./credential.ts";
import { authorizeCollection, type Caller, forbidden, isAdministrator } from "./permissions.ts";

/** Anything but `use` is open to an administrator too. */
export type Purpose = "use" | "oversee";

/** As much of a request as decides which transactions it may reach. */
interface TransactionRequest {
  readonly api: { readonly cluster: Cluster };
  readonly plan: Plan;
  readonly caller: Caller;
  readonly database: DatabaseRecord;
  readonly action: StreamTransaction | undefined;
}

/** No user has the superuser's name, which is empty. */
export function userNameOf(caller: Caller): string {
  return caller.kind === "user" ? caller.user.name : "";
}

export function ownerOf(caller: Caller): Owner {
  return { user: userNameOf(caller), credential: caller.kind === "user" ? caller.credential : undefined };
}

/** A later user of the same name is somebody else. */
function isOwner(caller: Caller, { user, credential }: Owner): boolean {
  if (user !== userNameOf(caller)) return false;
  return caller.kind !== "user" || credential === undefined || credential.userId === caller.user.id;
}

export function checkedId(id: string): string {
  if (/^\d{1,64}$/.test(id)) return id;
  throw refusal("BAD_PARAMETER", "a transaction's id is a string of digits");
}

export function mayOversee(caller: Caller, owner: Owner): boolean {
  return isOwner(caller, owner) || isAdministrator(caller);
}

export function isVisible({ caller, database }: TransactionRequest, { terms }: StreamTransaction): boolean {
  return terms.database === database.id && mayOversee(caller, terms);
}

export function checkPurpose(caller: Caller, owner: Owner, purpose: Purpose): void {
  if (purpose === "use" && !isOwner(caller, owner)) throw forbidden("the user who began the transaction");
}

export function findStream(request: TransactionRequest, id: string, purpose: Purpose): StreamTransaction | undefined {
  const stream = request.api.cluster.transactions.find(id);
  if (stream === undefined) return undefined;
  if (!isVisible(request, stream)) throw transactionNotFound(id);
  checkPurpose(request.caller, stream.terms, purpose);
  if (purpose === "use" && stream.terms.hasAction && request.action !== stream) {
    throw refusal("TRANSACTION_DISALLOWED_OPERATION", `only its action can use the JavaScript transaction ${id}`);
  }
  return stream;
}

export function requireStream(request: TransactionRequest, id: string, purpose: Purpose): StreamTransaction {
  const stream = findStream(request, id, purpose);
  if (stream === undefined) throw transactionNotFound(id);
  return stream;
}

/** The writes take effect at the commit, so a grant that was withdrawn since they were made counts. */
export function checkMayStillWrite(
  { terms }: StreamTransaction,
  caller: Caller,
  { plan, database }: TransactionRequest,
): void {
  for (const { id, name } of [...terms.write, ...terms.exclusive]) {
    authorizeCollection(caller, database.name, plan.collections.get(id)?.name ?? name, "rw");
  }
}

export function transactionNotFound(id: string, detail?: string): ArangoError {
  return refusal("TRANSACTION_NOT_FOUND", `transaction '${id}' not found${detail ? `: ${detail}` : ""}`);
}
