/** Keeps the users what they are on the source. Their passwords' hashes must not be in the feed, so it asks for them. */
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError } from "../../common/errors.ts";
import { SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { hasPassword, restoreAccount } from "../api/restore/users.ts";
import { ROOT } from "../auth/accounts.ts";
import { Replica } from "./replica.ts";
import { fieldsOf, listIn } from "./source.ts";

export class Users {
  readonly #replica: Replica;
  /** As each was last copied. */
  readonly #copied = new Map<string, string>();

  /** Nothing unless `_users` is among what is replicated. */
  static of(replica: Replica): Users | undefined {
    const isSystem = replica.origin === SYSTEM_DATABASE && replica.database.name === SYSTEM_DATABASE;
    return isSystem && replica.assignment.includes("_users") ? new Users(replica) : undefined;
  }

  /** It has a `Replica` of its own, which commits nothing, so that it can run beside the feed's. */
  private constructor({ assignment, database, origin }: Replica) {
    this.#replica = new Replica(assignment, database, origin);
  }

  /** Only from the cluster that the documents came from, and only if it lets us: they are for its administrators. */
  async copy(): Promise<void> {
    const replica = this.#replica;
    const { source, cluster, agency, plan } = replica.assignment;
    if (!(await replica.isOfItsSource())) return;
    const reply = await source
      .json({ database: SYSTEM_DATABASE, path: "/_admin/dump/users" })
      .catch((error: unknown) => {
        if (error instanceof ArangoError && error.extra?.sourceErrorNum === ERRORS.FORBIDDEN.errorNum) return undefined;
        throw error;
      });
    if (reply === undefined) return;
    const accounts = new Map(listIn(reply, "result").map((each) => [fieldsOf(each).string("user") ?? "", each]));
    const names = [...accounts.keys()];
    const gone = (await replica.imported()).users.filter((name) => !accounts.has(name));
    await replica.setImported("users", () => [...gone, ...names]);
    // If the source has logins, a password that was emptied there must not go on working here.
    const hasLogins = hasPassword(fieldsOf(accounts.get(ROOT) ?? {}));
    const access = { cluster: { plan, agency }, runtime: cluster.inner.links.runtime };
    for (const [name, account] of accounts) {
      const text = stringifyJson(account);
      if (this.#copied.get(name) === text) continue;
      await restoreAccount(access, fieldsOf(account), hasLogins);
      this.#copied.set(name, text);
    }
    for (const name of gone) {
      if (plan.users.has(name)) await agency.change({ kind: "removeUser", name });
      this.#copied.delete(name);
    }
    await replica.setImported("users", () => names);
  }
}
