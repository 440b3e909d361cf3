/** Watches jobs to their end. They run in the agency, so they go on if the command is interrupted. */
import { setTimeout as sleep } from "node:timers/promises";
import { CommandFailed, type Connection } from "../client/connection.ts";
import { openProgress } from "./progress.ts";
import type { Job, Summary } from "./replies.ts";

const POLL_EVERY_MS = 250;

/** Throws if any of them fails. */
export async function awaitJobs(connection: Connection, ids: readonly string[]): Promise<void> {
  await watch(connection, new Set(ids));
  const failures: string[] = [];
  for (const id of ids) {
    const { status, reason } = await connection.request<Job>("GET", `/_admin/cluster/queryAgencyJob?id=${id}`);
    if (status === "Failed") failures.push(`job ${id} failed: ${reason}`);
  }
  if (failures.length > 0) throw new CommandFailed(failures.join("\n"));
}

async function watch(connection: Connection, ids: ReadonlySet<string>): Promise<void> {
  const display = openProgress();
  // A copy reports its bytes only until it is in sync, a moment before its job ends. The bar must not fall back then.
  let share = 0;
  try {
    for (; ; await sleep(POLL_EVERY_MS)) {
      const { jobs } = await connection.request<Summary>("GET", "/_admin/cluster/summary");
      const open = jobs.filter(({ job }) => ids.has(job));
      if (open.length === 0) return;
      const left = open.reduce((sum, job) => sum + 1 - shareDone(job), 0);
      const tally = ids.size > 1 ? `${ids.size - open.length} of ${ids.size} done; ` : "";
      share = Math.max(share, 1 - left / ids.size);
      display.show(share, tally + (open[0]?.reason ?? "starting"));
    }
  } finally {
    display.close();
  }
}

export function shareDone({ progress, bytes = progress }: Job): number {
  return bytes.done / Math.max(1, bytes.total);
}
