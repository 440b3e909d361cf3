/**
 * A Plan that is written and read as a few letters, with supervision run on it by hand.
 *
 * A server is a letter, and a group is its `servers` in order: `ABc`. Lower case is a copy that is not in sync. A `*`
 * follows the leader, unless that is the first. After a `-` come copies that are still in sync but have lost their place.
 */
import { foundCluster } from "../../../agency/commands/databases.ts";
import { decide } from "../../../agency/commands/decide.ts";
import { put } from "../../../agency/edits.ts";
import { PASSES } from "../../../agency/supervision/supervise.ts";
import type { Facts } from "../../../agency/supervision/survey.ts";
import type { CollectionSpec, Command } from "../../../common/plan/commands.ts";
import { isServing, Plan, type PlanEdit } from "../../../common/plan/plan.ts";
import type { GroupRecord, JobTask, ServerRecord } from "../../../common/plan/records.ts";

export const NOW_MS = 1_800_000_000_000;
export const REPLACE_AFTER_MS = 10_000;

const FIRST_GROUP = 100;

const STATES = {
  failed: { failedAtMs: NOW_MS },
  lost: { failedAtMs: NOW_MS - REPLACE_AFTER_MS },
  stopping: { stopping: true },
  cleaned: { cleaned: true },
  restarted: { incarnation: 2 },
  inMaintenance: { maintenanceUntilMs: NOW_MS + 1 },
} satisfies Record<string, Partial<ServerRecord>>;

/** Each state lists the servers that are in it. */
export interface Setting extends Partial<Record<keyof typeof STATES, string>> {
  /** `ABCD` by default. */
  readonly servers?: string;
  /** Parted by spaces. Each is the one shard of a collection. */
  readonly groups?: string;
  /** By default, as many as each group has servers. */
  readonly replicationFactor?: number;
  /** The servers of each zone, parted by spaces. They are also its name. */
  readonly zones?: string;
  /** Likewise. */
  readonly machines?: string;
  /** The whole cluster is in maintenance. */
  readonly resting?: boolean;
}

export function collectionSpec(name: string, changes: Partial<CollectionSpec> = {}): CollectionSpec {
  return {
    name,
    database: 1,
    type: "document",
    isSystem: false,
    keyOptions: { type: "traditional", allowUserKeys: true },
    shardKeys: ["_key"],
    shardingStrategy: "hash",
    waitForSync: false,
    cacheEnabled: false,
    writeConcern: 1,
    schema: null,
    numberOfShards: 1,
    replicationFactor: 1,
    enforceReplicationFactor: true,
    ...changes,
  };
}

export function serverRecord(id: string): ServerRecord {
  return { id, role: "DBServer", shortName: id, address: `${id}:1`, version: "0", incarnation: 1 };
}

/** Of the first group. */
export function move(from: string, to: string, remainsFollower = false): JobTask {
  const names = { database: "_system", collection: "c0", shard: "s1" };
  return { type: "moveShard", group: FIRST_GROUP, from, to, remainsFollower, names };
}

export class Scene {
  readonly plan = new Plan();

  constructor(setting: Setting) {
    const { servers = "ABCD", groups = "", replicationFactor, zones = "", machines = "", resting } = setting;
    this.apply(foundCluster("cluster"));
    if (resting) this.run({ kind: "setMaintenance", durationMs: 1 });
    for (const id of servers) {
      const states = Object.entries(STATES).filter(([name]) => setting[name as keyof typeof STATES]?.includes(id));
      const [zone, machine] = [zones, machines].map((all) => all.split(" ").find((members) => members.includes(id)));
      this.apply([
        put("servers", Object.assign(serverRecord(id), { zone, machine }, ...states.map(([, changes]) => changes))),
      ]);
    }
    for (const [index, text] of (groups.match(/\S+/g) ?? []).entries()) {
      const group = parseGroup(FIRST_GROUP + index, text, replicationFactor);
      const shards = [{ id: 2000 + index, group: group.id, firstHash: 0 }];
      const collection = { ...collectionSpec(`c${index}`), id: 1000 + index, version: 1, shards };
      this.apply([put("groups", group), put("collections", collection)]);
    }
  }

  get groups(): string {
    return [...this.plan.groups.values()].map(formatGroup).join(" ");
  }

  get firstGroup(): GroupRecord {
    return this.plan.groups.get(FIRST_GROUP) as GroupRecord;
  }

  get jobs(): string[] {
    return [...this.plan.jobs.values()].map(({ status, reason }) => (reason ? `${status}: ${reason}` : status));
  }

  /** As if every server that has not failed had been sending heartbeats all along. */
  get facts(): Facts {
    const ids = [...this.plan.servers.keys()];
    const heard = new Set(ids.filter((id) => this.plan.servers.get(id)?.failedAtMs === undefined));
    const silent = new Set(ids.filter((id) => !heard.has(id)));
    return { nowMs: NOW_MS, heard, steady: heard, silent, replaceAfterMs: REPLACE_AFTER_MS };
  }

  apply(edits: readonly PlanEdit[]): void {
    this.plan.apply(1, edits);
  }

  run(command: Command): number {
    const { edits, id = 0 } = decide(this.plan, command, NOW_MS);
    this.apply(edits);
    return id;
  }

  start(...tasks: JobTask[]): number {
    return this.run({ kind: "startJobs", tasks });
  }

  change(id: string, changes: Partial<ServerRecord>): void {
    this.apply([put("servers", { ...(this.plan.servers.get(id) as ServerRecord), ...changes })]);
  }

  /** Supervises until there is nothing more to do without the leaders. */
  supervise(changes: Partial<Facts> = {}): void {
    const facts = { ...this.facts, ...changes };
    for (let edited = true; edited; ) {
      edited = false;
      for (const pass of PASSES) {
        const edits = pass(this.plan, facts).flat();
        this.apply(edits);
        edited ||= edits.length > 0;
      }
    }
  }

  /** Does what the leaders would: those that serve bring in the copies that do, and drop the rest. */
  catchUp(): void {
    const serves = (id: string): boolean => isServing(this.plan.servers.get(id));
    for (const group of this.plan.groups.values()) {
      const inSync = [...new Set([group.leader, ...group.servers.filter(serves)])];
      if (serves(group.leader)) this.apply([put("groups", { ...group, inSync })]);
    }
  }

  /** Lets supervision and the leaders take turns, and gives each state that supervision left, up to the last. */
  play(): string[] {
    const states: string[] = [];
    for (;;) {
      this.supervise();
      if (states.at(-1) === this.groups) return states;
      states.push(this.groups);
      this.catchUp();
    }
  }
}

function parseGroup(id: number, text: string, replicationFactor: number | undefined): GroupRecord {
  const servers = [...text.replace(/-.*|\*/g, "").toUpperCase()];
  return {
    id,
    replicationFactor: replicationFactor ?? servers.length,
    servers,
    epoch: 1,
    leader: /(.)\*/.exec(text)?.[1] ?? text.charAt(0),
    leaderIncarnation: 1,
    inSync: text.match(/[A-Z]/g) ?? [],
    inSyncSerial: 0,
  };
}

function formatGroup({ servers, inSync, leader }: GroupRecord): string {
  const copy = (id: string): string =>
    (inSync.includes(id) ? id : id.toLowerCase()) + (id === leader && id !== servers[0] ? "*" : "");
  const leaving = inSync.filter((id) => !servers.includes(id));
  return servers.map(copy).join("") + (leaving.length > 0 ? `-${leaving.map(copy).join("")}` : "");
}
