/**
 * `zutano cluster verify`. The servers mend what they find, and a server that meets a damaged file even drops its
 * connections. So this asks again until each group's copies are alike, and then asks the servers what they have found.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { CommandFailed, type Connection, Refused } from "../client/connection.ts";
import { counted } from "./format.ts";
import { openProgress } from "./progress.ts";
import type { DamageReport, Verification } from "./replies.ts";

const ROUTE = "/_admin/cluster/verify";
const RETRY_EVERY_MS = 1000;

type Group = DamageReport["groups"][number];

export async function verify(connection: Connection, { waitMs }: { readonly waitMs: number }): Promise<void> {
  const before = await connection.request<DamageReport>("GET", ROUTE);
  const { groups } = before;
  const progress = openProgress();
  const troubles = new Map(groups.map((group) => [group, ""]));
  for (let deadlineMs: number | undefined; troubles.size > 0 && performance.now() < (deadlineMs ?? Infinity); ) {
    if (deadlineMs !== undefined) await sleep(RETRY_EVERY_MS);
    for (const group of troubles.keys()) {
      progress.show(
        1 - troubles.size / groups.length,
        `${deadlineMs === undefined ? "reading" : "waiting for"} ${group.name}`,
      );
      const trouble = await troubleWith(connection, group);
      if (trouble === undefined) troubles.delete(group);
      else troubles.set(group, trouble);
    }
    deadlineMs ??= performance.now() + waitMs;
  }
  progress.close();

  const damage = damageSince(before, await connection.request<DamageReport>("GET", ROUTE));
  for (const line of damage) console.log(line);
  for (const [{ name }, trouble] of troubles) console.log(`${name}: ${trouble}`);
  console.log(
    `The copies of ${groups.length - troubles.size} of ${counted(groups.length, "shard group")} are whole and alike.`,
  );
  if (damage.length > 0)
    throw new CommandFailed(troubles.size > 0 ? "damage was found" : "damage was found, and has been mended");
  if (troubles.size > 0) throw new CommandFailed("not every copy could be read");
}

async function troubleWith(connection: Connection, { id }: Group): Promise<string | undefined> {
  try {
    const { unverified } = await connection.request<Verification>("POST", `${ROUTE}/${id}`, {});
    return unverified.length === 0 ? undefined : `no sound copy in sync answered on ${unverified.join(", ")}`;
  } catch (error) {
    // One that is not found has been dropped meanwhile.
    if (error instanceof Refused && error.status === 404) return undefined;
    if (error instanceof Refused && error.status >= 500) return error.message;
    throw error;
  }
}

function damageSince(before: DamageReport, after: DamageReport): string[] {
  const nameOf = (id: number): string => after.groups.find((group) => group.id === id)?.name ?? `shard group ${id}`;
  return after.servers.flatMap(({ name, findings, damaged }) => {
    const known = before.servers.find((server) => server.name === name)?.findings ?? [];
    const news = findings.filter(
      ({ serial, what }) => !known.some((old) => old.serial === serial && old.what === what),
    );
    return [
      ...news.map(({ group, what }) => `${name}: ${group === 0 ? "" : `${nameOf(group)}: `}${what}`),
      ...damaged.map((group) => `${name}: ${nameOf(group)}: the copy is still damaged`),
    ];
  });
}
