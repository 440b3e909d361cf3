/**
 * What the routes under `/_admin/cluster/` answer, as far as the command line, the scripts and the web UI read it.
 * The browser's code imports this too, so it holds only types.
 */
import type { JobStatus, ServerRole } from "../../../common/plan/records.ts";

export interface Progress {
  readonly done: number;
  readonly total: number;
}

export type JobSubject =
  | ({ readonly type: "moveShard" } & Readonly<
      Record<"database" | "collection" | "shard" | "fromServer" | "toServer", string>
    >)
  | {
      readonly type: "reshard";
      readonly database: string;
      readonly collection: string;
      readonly numberOfShards: number;
    }
  | { readonly type: "cleanOutServer" | "resignLeadership"; readonly server: string };

export type Job = JobSubject & {
  /** These two are the same id. */
  readonly job: string;
  readonly jobId: string;
  readonly status: JobStatus;
  readonly reason?: string;
  /** In shard groups, or of a reshard in documents. */
  readonly progress: Progress;
  /** Of a move that is copying. Only a `Summary` has it. */
  readonly bytes?: Progress;
  readonly timeCreated: string;
  readonly timeFinished?: string;
};

export interface JobList {
  readonly jobs: readonly Job[];
  /** May be more than are listed. */
  readonly unfinished: number;
}

export interface ServerSummary {
  readonly id: string;
  readonly name: string;
  readonly role: ServerRole;
  readonly address: string;
  readonly machine?: string;
  readonly zone?: string;
  readonly cleaned: boolean;
  readonly retiring: boolean;
  readonly maintenanceUntil: string | null;
  readonly leaders: number;
  readonly copies: number;
  readonly bytes: number;
}

export type GroupCondition = "healthy" | "moving" | "degraded" | "unavailable";

export interface Summary {
  readonly servers: readonly ServerSummary[];
  readonly groups: Readonly<Record<GroupCondition, number>>;
  /** Those that have not ended. */
  readonly jobs: readonly Job[];
  readonly maintenanceUntil: string | null;
}

export interface ServerHealth {
  readonly Role: ServerRole | "Agent";
  readonly ShortName?: string;
  readonly Endpoint: string;
  readonly Process?: number;
  readonly Machine?: string;
  readonly Zone?: string;
  readonly Status: "GOOD" | "BAD" | "FAILED";
  readonly SyncStatus?: string;
  readonly Leading?: boolean;
  readonly Version: string;
  readonly LastAckedTime: string;
  readonly CanBeDeleted: boolean;
}

export type HealthById = Readonly<Record<string, ServerHealth>>;

export interface Health {
  readonly Health: HealthById;
}

export interface Copies {
  readonly leader: string;
  readonly followers: readonly string[];
  readonly progress?: { readonly current: number; readonly total: number };
}

/** By shard: the copies that there should be, and those that are in sync. */
export type Placement = Readonly<Record<"Plan" | "Current", Readonly<Record<string, Copies>>>>;

export interface Distribution {
  readonly results: Readonly<Record<string, Placement>>;
}

/** Not an interface, so that it passes as JSON when a client sends it back to be started. */
export type ProposedMove = {
  readonly from: string;
  readonly to: string;
  readonly database: string;
  /** Its id. */
  readonly collection: string;
  readonly collectionName: string;
  readonly shard: string;
  readonly isLeader: boolean;
  readonly isSwap: boolean;
  readonly bytes: number;
};

export interface Balance {
  /** The order of the arrays. */
  readonly servers: readonly string[];
  readonly leader: { readonly numberShards: readonly number[] };
  readonly shards: { readonly numberShards: readonly number[]; readonly sizeUsed: readonly number[] };
}

export interface Proposal {
  readonly result: {
    readonly imbalanceBefore: Balance;
    readonly imbalanceAfter: Balance;
    readonly moves: readonly ProposedMove[];
  };
  /** Once the moves were started. */
  readonly jobs?: readonly string[];
}

/** Servers go by their short names. Not an interface, so that it passes as JSON. */
export type ReshardProposal = {
  /** Of the job, unless it is a dry run. */
  readonly id?: string;
  /** All that go along. */
  readonly collections: string[];
  readonly oldNumberOfShards: number;
  readonly numberOfShards: number;
  readonly documents: number;
  /** Of one copy, with its indexes and the mirrors of its edges. */
  readonly bytes: number;
  readonly shards: { readonly leader: string; readonly followers: string[]; readonly bytes: number }[];
  /** For each file system. */
  readonly disks: { readonly servers: string[]; readonly neededBytes: number; readonly freeBytes: number }[];
};

export interface DamageReport {
  readonly groups: readonly { readonly id: number; readonly name: string }[];
  /** The DB servers that answer. */
  readonly servers: readonly {
    readonly name: string;
    /** The groups of which it has a damaged copy. */
    readonly damaged: readonly number[];
    /** The latest damage that its process has found. `group` is 0 if that concerns its whole store. */
    readonly findings: readonly { readonly serial: number; readonly group: number; readonly what: string }[];
  }[];
}

/** Of one shard group, by the names of the servers that should hold a copy. */
export interface Verification {
  readonly alike: readonly string[];
  readonly unverified: readonly string[];
}
