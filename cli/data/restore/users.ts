/** The users of a dump, and the one who restores it. */
import type { ValueObject } from "../../../common/values/value.ts";
import { CommandFailed, Refused } from "../../client/connection.ts";
import type { Database } from "../../client/database.ts";
import type { ToolContext } from "../tool.ts";

export async function checkIsAdministrator(database: Database): Promise<void> {
  try {
    await database.system.request("GET", "/_admin/dump/users");
  } catch (cause) {
    if (!(cause instanceof Refused && (cause.status === 401 || cause.status === 403))) throw cause;
    throw new CommandFailed(`a restore needs an administrator, with write access to _system: ${cause.message}`, {
      cause,
    });
  }
}

/** Our own account comes last, since its password may change. */
export async function restoreUsers(
  { database, report, username }: ToolContext,
  users: readonly ValueObject[],
): Promise<void> {
  for (const user of users.toSorted((a, b) => Number(a.user === username) - Number(b.user === username))) {
    const name = `the user '${user.user}'`;
    try {
      const { password } = await database.system.request("PUT", "/_admin/restore/user", user);
      if (password === "kept") report.note(`${name} keeps the password that they have in this cluster`);
      if (password === "unset")
        report.problem(`not restored: the password of ${name}, who cannot log in until one is set`);
      if (password === "restored" && user.user === username) report.note(`${name} now has the password from the dump`);
    } catch (error) {
      if (!(error instanceof Refused && error.status === 400)) throw error;
      report.problem(`not restored: ${name}: ${error.message}`);
    }
  }
}
