/**
 * What a user's login rests on, and whether it still stands.
 *
 * Whatever outlasts a request keeps the credential that began it: a remembered password, a session, a cursor, a
 * transaction, a job. None of them keeps the user's rights, so each is worth only what `holderOf` says of it now.
 *
 * Invariant: a credential that has been withdrawn never stands again. The agency gives every new user an id of their
 * own, and a user's generation and token ids only rise. So neither a reused name nor a password that is set back
 * revives one.
 */
import type { Plan } from "../../common/plan/plan.ts";
import type { UserRecord } from "../../common/plan/records.ts";

export interface Credential {
  readonly user: string;
  readonly userId: number | undefined;
  /** Of a password or a session, which end with the user's generation. */
  readonly generation?: number;
  /** The id of the access token that it is, or that began its session. */
  readonly token?: number;
  /** Of a session that does not say what began it: it ends with the first change to the user. */
  readonly isUnstamped?: boolean;
}

/** Who began a cursor, a transaction or a job. */
export interface Owner {
  /** Empty for the superuser. */
  readonly user: string;
  readonly credential?: Credential;
}

/** One that stands as long as the user exists and is active. */
export function credentialFor({ name, id }: UserRecord): Credential {
  return { user: name, userId: id };
}

export function generationOf(user: UserRecord): number {
  return user.generation ?? 0;
}

/** The user as the Plan has them now, if the credential still stands. */
export function holderOf(plan: Plan, credential: Credential, nowMs: number): UserRecord | undefined {
  const { userId, generation, token, isUnstamped } = credential;
  const user = plan.users.get(credential.user);
  if (user === undefined || !user.active || user.id !== userId) return undefined;
  if (generation !== undefined && generation !== generationOf(user)) return undefined;
  if (isUnstamped && user.generation !== undefined) return undefined;
  const hasToken =
    token === undefined || user.tokens.some((each) => each.id === token && nowMs < each.validUntil * 1000);
  return hasToken ? user : undefined;
}
