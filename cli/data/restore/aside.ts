/** Has a restore work aside, and puts its work in service only if all of it succeeds. See common/plan/restores.ts. */

import type { RestoreScope } from "../../../common/plan/records.ts";
import { RESTORE_HEADER, RESTORE_LEASE_MS } from "../../../common/plan/restores.ts";
import { CommandFailed, Refused } from "../../client/connection.ts";
import { type Database, pathOf } from "../../client/database.ts";
import { counted } from "../../cluster/format.ts";
import type { Reporter } from "../report.ts";

const RESTORES = "/_admin/restore/aside";
const RENEW_EVERY_MS = RESTORE_LEASE_MS / 8;

interface Finished {
  readonly refused: number;
  readonly reasons: readonly string[];
}

export async function loadAside<T>(
  database: Database,
  scope: RestoreScope,
  { forces, reporter }: { readonly forces: boolean; readonly reporter: Reporter },
  load: (aside: Database) => Promise<T>,
): Promise<T> {
  const { id } = await database.request<{ id: string }>("POST", RESTORES, scope);
  const path = pathOf(RESTORES, id);
  // If renewals keep failing, the lease runs out, and the next request of the load says so.
  const renewing = setInterval(() => database.request("PUT", path).catch(() => {}), RENEW_EVERY_MS);
  try {
    const result = await load(database.withHeaders({ [RESTORE_HEADER]: id })).catch((error: unknown) => {
      reporter.note(`the collections of '${database.name}' are as they were`);
      throw error;
    });
    const { refused, reasons } = await database.request<Finished>("POST", path, { force: forces }).catch(inDoubt);
    for (const reason of reasons) reporter.problem(`not restored: ${reason}`);
    if (refused > reasons.length)
      reporter.problem(`not restored: ${counted(refused - reasons.length, "more document")}`);
    return result;
  } catch (error) {
    // If this fails too, the lease runs out.
    await database.request("DELETE", path).catch(() => {});
    throw error;
  } finally {
    clearInterval(renewing);
  }
}

function inDoubt(cause: unknown): never {
  if (!(cause instanceof CommandFailed) || (cause instanceof Refused && cause.status < 500)) throw cause;
  throw new CommandFailed(`each collection is either as it was or wholly restored: ${cause.message}`, { cause });
}
