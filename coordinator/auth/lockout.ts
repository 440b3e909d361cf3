/**
 * Ends the work that a user has open, once the credential that began it is withdrawn or a grant that it needs is.
 *
 * This runs as the Plan is updated, before any request can see the new Plan and before the agency acknowledges the
 * change. Refusing the next request would not be enough: a transaction holds locks, a query or a job goes on writing,
 * and all of them could be taken up again with other credentials of the same name.
 */
import type { ArangoError } from "../../common/errors.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { DatabaseRecord, UserRecord } from "../../common/plan/records.ts";
import type { Timer } from "../../common/runtime/runtime.ts";
import type { Cursor } from "../cursors/cursor.ts";
import type { Api } from "../http/request.ts";
import { holderOf, type Owner } from "./credential.ts";
import {
  type Caller,
  collectionDenial,
  collectionLevel,
  databaseLevel,
  isAdministrator,
  notAuthorized,
} from "./permissions.ts";

export class Lockout {
  readonly #api: Pick<Api, "cluster" | "runtime" | "cursors" | "tracker" | "jobs">;
  /** As they were before the update. */
  readonly #users = new Map<string, UserRecord>();
  #nextExpiry: Timer | undefined;

  constructor(api: Pick<Api, "cluster" | "runtime" | "cursors" | "tracker" | "jobs">) {
    this.#api = api;
  }

  planChanged(edits: readonly PlanEdit[]): void {
    const names = new Set(edits.flatMap(({ table, id }) => (table === "users" ? id : [])));
    if (names.size === 0) return;
    this.#review(({ user }) => names.has(user));
    for (const name of names) {
      const user = this.#api.cluster.plan.users.get(name);
      if (user === undefined) this.#users.delete(name);
      else this.#users.set(name, user);
    }
  }

  stop(): void {
    this.#nextExpiry?.cancel();
  }

  #review(isConcerned: (owner: Owner) => boolean): void {
    const { cluster, runtime, cursors, tracker, jobs } = this.#api;
    const { plan } = cluster;
    const nowMs = runtime.clock.wallMs();
    const losses = new LostGrants(plan, this.#users);
    const underReview = (owner: Owner): boolean => owner.credential !== undefined && isConcerned(owner);
    const holder = ({ credential }: Owner): UserRecord | undefined => credential && holderOf(plan, credential, nowMs);

    for (const cursor of new Set([...tracker.running(), ...cursors.all()])) {
      if (!underReview(cursor.parts)) continue;
      const user = holder(cursor.parts);
      const denial = user === undefined ? notAuthorized() : denialOf(cursor, user, plan, losses);
      if (denial !== undefined) cursors.revoke(cursor, denial);
    }
    // Each step of a transaction, and its commit, checks the grants on its collections.
    for (const stream of cluster.transactions.running()) {
      if (!underReview(stream.terms)) continue;
      const user = holder(stream.terms);
      const database = plan.databases.get(stream.terms.database);
      if (user === undefined || (database !== undefined && databaseLevel(callerFor(user), database.name) === "none")) {
        stream.abortIfOpen("as its user lost access", notAuthorized());
      }
    }
    for (const job of jobs.all()) {
      if (!underReview(job)) continue;
      const user = holder(job);
      if (user === undefined) jobs.revoke(job);
      else if (losses.affectsReply(user, job.database)) job.isWithheld = true;
    }
    this.#watchExpiry(nowMs);
  }

  /** An access token runs out with no change to the Plan. */
  #watchExpiry(nowMs: number): void {
    const { cluster, runtime } = this.#api;
    let nextMs = Number.POSITIVE_INFINITY;
    for (const { tokens } of cluster.plan.users.values()) {
      for (const { validUntil } of tokens) if (validUntil * 1000 > nowMs) nextMs = Math.min(nextMs, validUntil * 1000);
    }
    this.#nextExpiry?.cancel();
    if (Number.isFinite(nextMs)) this.#nextExpiry = runtime.clock.after(nextMs - nowMs, () => this.#review(() => true));
  }
}

function denialOf({ parts }: Cursor, user: UserRecord, plan: Plan, losses: LostGrants): ArangoError | undefined {
  const { database, execution } = parts;
  const { prepared } = execution.parts;
  if (databaseLevel(callerFor(user), database.name) === "none") return notAuthorized();
  for (const collection of prepared.collections) {
    // Grants follow a collection through a rename.
    const { name } = plan.collections.get(collection.id) ?? collection;
    const level = collectionLevel(callerFor(user), database.name, name);
    if (level === "none" || (level === "ro" && prepared.writesTo(collection))) return collectionDenial(level, name);
  }
  // The DB servers do not report which collections such a query has reached, so any might be among them.
  const lost = prepared.readsByName ? losses.collectionIn(user, database) : undefined;
  return lost === undefined ? undefined : collectionDenial("none", lost);
}

/** What users could read before one update of the Plan, and no longer can. */
class LostGrants {
  readonly #plan: Plan;
  readonly #before: ReadonlyMap<string, UserRecord>;
  readonly #found = new Map<string, string | undefined>();

  constructor(plan: Plan, before: ReadonlyMap<string, UserRecord>) {
    this.#plan = plan;
    this.#before = before;
  }

  /** The name of one such collection. */
  collectionIn(user: UserRecord, database: DatabaseRecord): string | undefined {
    const key = `${database.id} ${user.name}`;
    if (!this.#found.has(key)) {
      const before = this.#before.get(user.name) ?? user;
      const mayRead = (reader: UserRecord, name: string): boolean =>
        collectionLevel(callerFor(reader), database.name, name) !== "none";
      const names = [...this.#plan.collectionsIn(database.id).map(({ name }) => name), "_graphs", "_users"];
      this.#found.set(
        key,
        names.find((name) => mayRead(before, name) && !mayRead(user, name)),
      );
    }
    return this.#found.get(key);
  }

  /** Whether the reply to any request in that database could hold such a thing. */
  affectsReply(user: UserRecord, databaseName: string): boolean {
    const before = this.#before.get(user.name) ?? user;
    if (isAdministrator(callerFor(before)) && !isAdministrator(callerFor(user))) return true;
    const database = this.#plan.databaseNamed(databaseName);
    return database !== undefined && this.collectionIn(user, database) !== undefined;
  }
}

function callerFor(user: UserRecord): Caller {
  return { kind: "user", user };
}
