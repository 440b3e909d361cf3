/** Making and changing the users' records in the Plan. */
import { ArangoError, isRefusal, refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { UserRecord } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { sleep } from "../../common/runtime/waiting.ts";
import type { Cluster } from "../cluster.ts";
import type { AgencyAccess } from "../services.ts";
import { hashPassword, NO_PASSWORD } from "./passwords.ts";
import { WILDCARD } from "./permissions.ts";

export const ROOT = "root";

const CHANGE_ATTEMPTS = 20;
const CHANGE_BACKOFF_MS = 20;
const ROOT_RETRY_MS = 100;

/** A user as they start out: `root` may do everything, and anybody else nothing. */
export function newUser(name: string, passwordHash: string): UserRecord {
  const isRoot = name === ROOT;
  return {
    name,
    version: 1,
    active: true,
    passwordHash,
    extra: {},
    databases: isRoot ? [[WILDCARD, "rw"]] : [],
    collections: isRoot ? [[WILDCARD, [[WILDCARD, "rw"]]]] : [],
    tokens: [],
  };
}

export function userNamed(plan: Plan, name: string): UserRecord {
  const user = plan.users.get(name);
  if (user === undefined) throw refusal("USER_NOT_FOUND", "user not found");
  return user;
}

export interface AccountAccess {
  readonly cluster: { readonly plan: Plan; readonly agency: Pick<AgencyAccess, "change"> };
  readonly runtime: Runtime;
}

/** If another change comes first, `edit` runs again on the result of that one. */
export async function changeUser(
  { cluster, runtime }: AccountAccess,
  name: string,
  edit: (user: UserRecord) => UserRecord,
): Promise<UserRecord> {
  for (let attempt = 1; ; attempt++) {
    const stored = userNamed(cluster.plan, name);
    const user = { ...edit(stored), id: stored.id, version: stored.version + 1 };
    try {
      await cluster.agency.change({ kind: "putUser", user });
      return user;
    } catch (error) {
      if (!isRefusal(error, "ARANGO_CONFLICT") || attempt === CHANGE_ATTEMPTS) throw error;
    }
    await sleep(runtime.clock, runtime.random() * attempt * CHANGE_BACKOFF_MS);
  }
}

/**
 * Makes `root` if it is missing, and gives it `password` if it has none, as after a first run without authentication.
 * A password that was set stays, so that a restart does not undo a change. Every coordinator does this as it starts:
 * whoever loses the race sees the winner's record in the Plan.
 */
export async function ensureRoot(
  cluster: Cluster,
  runtime: Runtime,
  password: string,
  stopping: AbortSignal,
): Promise<void> {
  let passwordHash: string | undefined;
  while (!stopping.aborted) {
    const root = cluster.plan.users.get(ROOT);
    if (root !== undefined && (root.passwordHash !== NO_PASSWORD || password === "")) return;
    passwordHash ??= await hashPassword(password);
    const user = root ? { ...root, passwordHash, version: root.version + 1 } : newUser(ROOT, passwordHash);
    try {
      await cluster.agency.change({ kind: "putUser", user });
    } catch (error) {
      if (!(error instanceof ArangoError)) throw error;
      runtime.log.debug({ topic: "authentication", reason: error.errorMessage }, "the root user is not set up yet");
      await sleep(runtime.clock, ROOT_RETRY_MS);
    }
  }
}
