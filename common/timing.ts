/**
 * The times that decide how fast the cluster reacts to a failure, side by side because they depend on one another.
 * After a leader dies, clients wait about FAILED_AFTER_MS: its lease has run out by the time that it is replaced.
 * Heartbeats are most of what an idle cluster costs, at about 2 ms of processor time each.
 */
export const HEARTBEAT_EVERY_MS = 500;
export const BAD_AFTER_MS = 1250;
export const FAILED_AFTER_MS = 2500;

/** For so long, a DB server that is computing still counts as alive, and a follower with no room as in sync. */
export const BUSY_FOR_MS = 10_000;

/** A healthy server answers within this, if the call takes no work. */
export const PROMPT_ANSWER_MS = 1000;
/** The pause of a loop that watches something which gives no notice. */
export const LOOK_AGAIN_MS = 250;

/** How long a follower's answer lets its leader serve reads. Every server must use the same value. */
export const LEASE_MS = 2000;
/** A follower waits this much longer than the lease, so monotonic clocks may differ in rate by up to a tenth. */
export const LEASE_MARGIN_MS = 200;

/** How long a leader lets a follower hold up writes, without any answer, before it has it dropped. */
export const FOLLOWER_TIMEOUT_MS = 2500;

/** For what nobody waits to see synced, which under `--durability background` is most writes. */
export const WAL_SYNC_EVERY_MS = 100;

/** A server whose disk has not answered for this long sends no heartbeats, so that others take its place. */
export const HUNG_DISK_MS = 10_000;
/** The same, if RocksDB says that it is holding writes back until the disk has caught up. */
export const STALLED_DISK_MS = 120_000;

/** How long a coordinator keeps trying a shard that has no leader before it tells the client. */
export const FAILOVER_PATIENCE_MS = 20_000;

/** How long a write outside a transaction waits for a lock. Longer than an abandoned transaction can hold one. */
export const WRITE_LOCK_TIMEOUT_MS = 90_000;

/** A coordinator vouches for its open transactions this often. A leader that has not heard for a while lets them go. */
export const KEEP_ALIVE_EVERY_MS = 500;
export const BRANCH_EXPIRES_AFTER_MS = 3000;

/** How long after its end a transaction's outcome can be asked for. */
export const DECISIONS_KEPT_MS = 300_000;

/** How often a shard with a TTL index is searched for documents that have expired. */
export const EXPIRE_EVERY_MS = 1000;
