/** How the agency and the DB servers answer `CompareUsers`. */
import type { Plan } from "../common/plan/plan.ts";
import type { UserRecord } from "../common/plan/records.ts";
import type { UsersReply, UsersRequest } from "./generated/messages.ts";

export function versionOf({ id = 0, version, name }: UserRecord): string {
  return `${id}/${version}/${name}`;
}

export function compareUsers(plan: Plan, request: UsersRequest, revision = plan.revision): UsersReply {
  const users = revision > request.revision ? [...plan.users.values()].map(versionOf) : [];
  return { revision, users, isAwaited: false };
}
