/**
 * Chooses the snapshot that a reader sees across the cluster.
 *
 * Any timestamp gives a consistent snapshot. To be fresh as well, it must show every commit that was acknowledged before
 * the reader began, in each group that it reads. No wall clock is trusted, and there is no central source of time to
 * fail, so that takes the clocks of those groups' leaders. There are two ways to get them.
 *
 * A *fixed* snapshot asks first, and takes the highest. That costs a round trip, and always works.
 *
 * A *tentative* snapshot does not ask. Each server reads at its own clock, which is fresh, and says since when what it
 * read has been as it is. Invariant: while the intervals overlap, all answers so far are those of one snapshot.
 *
 *   server A, at 50: alice, as since 10      ├──────────────┤
 *   server B, at 53: bob, as since 40                 ├──────────┤        any timestamp from 40 to 50 shows both
 *   server C, at 58: carol, as since 55                            ├──┤   none shows all three
 *
 * When they part, the reader is told to `Restart` on a fixed snapshot. So it must do nothing that cannot be taken back,
 * such as handing out results, while its snapshot is tentative. It also restarts if it turns out to be long, when the
 * round trip no longer matters and the work at stake does.
 *
 * A leader that fails during a read is replaced, and its heir asked the same. An answer from a deposed leader is still
 * right: it held a lease when it read its clock, and its heirs commit nothing at or below what it has served.
 */
import { invariant } from "../common/errors.ts";
import { isServing } from "../common/plan/plan.ts";
import type { DatabaseId, GroupId, ServerId } from "../common/plan/records.ts";
import { LOOK_AGAIN_MS } from "../common/timing.ts";
import type { Validity } from "../proto/generated/messages.ts";
import { ignoreCallFailure } from "../proto/rpc/failure.ts";
import type { LeaderCallOptions, Part } from "./leaders.ts";
import type { ClusterLinks } from "./links.ts";

/** How long a reader may stay tentative, which is the most work that a restart wastes. */
export const TENTATIVE_MS = 100;
const MOST_FAILURES = 8;
const IN_PASSING: LeaderCallOptions = { timeoutMs: LOOK_AGAIN_MS, patienceMs: 0 };

/** Ends a tentative reader. It is no `Error`, since it is routine and a stack trace costs as much as a small query. */
export class Restart {
  /** The reader was too long. Otherwise a write came between its reads. */
  readonly isOutgrown: boolean;

  constructor(isOutgrown: boolean) {
    this.isOutgrown = isOutgrown;
  }
}

/** What a reader may come to read. */
export interface ReadScope {
  /** Absent if its first read is its only one. */
  readonly groups?: readonly GroupId[];
  /** It may go on to any collection of this database. */
  readonly database?: DatabaseId;
}

export interface SnapshotOptions extends ReadScope {
  /** A timestamp that is given, or else whether to try without one. */
  readonly start: number | "fixed" | "tentative";
  /** Told the timestamp of a fixed snapshot, once that is chosen. */
  onChosen?(timestamp: number): void;
}

export class Snapshot {
  /** Absent until it is chosen. A read that is sent without one is made at the server's clock. */
  timestamp: number | undefined;
  isTentative: boolean;
  readonly #links: ClusterLinks;
  readonly #options: SnapshotOptions;
  /** Where the answers so far overlap. */
  #since = 0;
  #until = Number.POSITIVE_INFINITY;
  #firstReadAtMs: number | undefined;
  #choosing: Promise<void> | undefined;

  constructor(links: ClusterLinks, options: SnapshotOptions) {
    this.#links = links;
    this.#options = options;
    this.timestamp = typeof options.start === "number" ? options.start : undefined;
    this.isTentative = options.start === "tentative";
  }

  /** Of a tentative snapshot. */
  get validity(): Validity {
    return { since: this.#since, until: this.#until };
  }

  /** It is tentative, and something has been read on it. */
  get mayRestart(): boolean {
    return this.isTentative && this.#firstReadAtMs !== undefined;
  }

  /** Called before each read, with its parts. Returns nothing if the read can be sent now. */
  whenReady(parts: readonly Part[]): Promise<void> | undefined {
    if (this.isTentative) {
      this.checkAge();
      this.noteRead();
      return undefined;
    }
    // The only leader that will be read can take its own clock, and `accept` then adopts that.
    const isAlone = parts.length === 1 && this.#options.groups === undefined && this.#options.database === undefined;
    return this.timestamp !== undefined || isAlone ? undefined : this.#choose(parts.map(({ shard }) => shard.group));
  }

  /** From now on, a tentative snapshot can become fixed only by a restart. */
  noteRead(): void {
    this.#firstReadAtMs ??= this.#links.runtime.clock.monotonicMs();
  }

  /** Called with each answer, before anything is made of it. */
  accept({ since, until }: Validity): void {
    if (!this.isTentative) {
      if (this.timestamp === undefined) this.#fixAt(until);
      return;
    }
    this.#since = Math.max(this.#since, since);
    this.#until = Math.min(this.#until, until);
    if (this.#since > this.#until) throw new Restart(false);
  }

  /** Whether it shows all commits up to `timestamp`. One that is tentative is made to, or else restarted. */
  isAtLeast(timestamp: number): boolean {
    if (this.isTentative) this.accept({ since: timestamp, until: Number.POSITIVE_INFINITY });
    return this.isTentative || (this.timestamp ?? 0) >= timestamp;
  }

  /** For a read that cannot be tentative. */
  async fixed(groups: readonly GroupId[]): Promise<number> {
    this.requireFixed();
    if (this.timestamp === undefined) await this.#choose(groups);
    return this.timestamp as number;
  }

  /** Called before anything that cannot be taken back, or is too costly to do twice. */
  requireFixed(): void {
    if (this.mayRestart) throw new Restart(true);
    this.isTentative = false;
  }

  checkAge(): void {
    if (!this.isTentative || this.#firstReadAtMs === undefined) return;
    if (this.#links.runtime.clock.monotonicMs() - this.#firstReadAtMs > TENTATIVE_MS) throw new Restart(true);
  }

  /** Says that all has been read, and every answer accepted. No restart can follow. */
  conclude(): void {
    if (!this.isTentative) return;
    invariant(this.#since <= this.#until, "a reader whose answers disagree has been restarted");
    this.isTentative = false;
    if (this.#firstReadAtMs !== undefined) this.#fixAt(this.#until);
  }

  #choose(first: readonly GroupId[]): Promise<void> {
    const { groups = [], database } = this.#options;
    this.#choosing ??= freshTimestamp(this.#links, [...groups, ...first], database).then((at) => this.#fixAt(at));
    return this.#choosing;
  }

  #fixAt(timestamp: number): void {
    this.timestamp = timestamp;
    this.#options.onChosen?.(timestamp);
  }
}

/** Whether a short cut, such as a tentative snapshot, is worth trying. After each failure in a row, it waits twice as long. */
export class Optimism {
  #failures = 0;
  #skips = 0;

  shouldTry(): boolean {
    if (this.#skips === 0) return true;
    this.#skips--;
    return false;
  }

  note(outcome: "worked" | "failed" | "hopeless"): void {
    if (outcome === "worked") this.#failures = 0;
    else this.#failures = outcome === "hopeless" ? MOST_FAILURES : Math.min(this.#failures + 1, MOST_FAILURES);
    this.#skips = 2 ** this.#failures - 1;
  }
}

/**
 * The timestamp of a fixed snapshot. `alsoIn` is for a reader that may go on to any collection of a database. The other
 * servers that lead there are asked too, but not waited for: a shard that it may never touch should not hold it up.
 */
export async function freshTimestamp(
  links: ClusterLinks,
  groups: Iterable<GroupId>,
  alsoIn?: DatabaseId,
): Promise<number> {
  const { leaders } = links;
  const required = new Set(groups);
  const others = alsoIn === undefined ? [] : oneGroupPerOtherLeader(links, required, alsoIn);
  const peek = (group: GroupId): Promise<number | undefined> =>
    leaders
      .call(group, "ReadClock", (target) => ({ targets: [target], inPassing: true }), IN_PASSING)
      .then(({ timestamp }) => timestamp, ignoreCallFailure);
  const clocks = await Promise.all([leaders.readClocks([...required]), ...others.map(peek)]);
  const highest = clocks.reduce((most: number, clock) => Math.max(most, clock ?? 0), 0);
  return highest > 0 ? highest : links.runtime.clock.wallMicros();
}

function oneGroupPerOtherLeader(
  { membership: { plan } }: ClusterLinks,
  asked: Set<GroupId>,
  database: DatabaseId,
): GroupId[] {
  const leaderOf = (group: GroupId): ServerId => plan.groups.get(group)?.leader ?? "";
  const byLeader = new Map<ServerId, GroupId>();
  for (const { shards } of plan.collectionsIn(database))
    for (const { group } of shards) byLeader.set(leaderOf(group), group);
  for (const group of asked) byLeader.delete(leaderOf(group));
  return [...byLeader].filter(([leader]) => isServing(plan.servers.get(leader))).map(([, group]) => group);
}
