/**
 * The scrub: each leader has every in-sync copy of its groups read from end to end, and compares them.
 *
 * Damage that nobody reads would otherwise be found when the other copy is lost, and it is too late. Reading is enough
 * to find what RocksDB's checksums cover, and the server then [salvages](../server.ts) its store. Comparing finds the
 * rest: bits that flipped in memory before they were stored, and bugs.
 *
 * It goes a sample at a time, while writes go on, and holds no snapshot. The leader reads a run of keys as of the end of
 * its log. Each follower is sent the entries up to just there, and reads the same keys in the turn that applies the last.
 *
 * If the digests differ, the copy that contradicts itself least is taken to be right; among equals the majority, and
 * then the leader, since that is what clients have seen. The others are rebuilt from it.
 */
import { counter, gauge, type Metric } from "../../common/monitoring/metric.ts";
import type { ServerId } from "../../common/plan/records.ts";
import { inBackground, nextTurn, Serial, Signal } from "../../common/runtime/waiting.ts";
import { type KeyRange, prefixRange } from "../../common/storage/key-value.ts";
import { FOLLOWER_TIMEOUT_MS } from "../../common/timing.ts";
import { Damage } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ServerContext } from "../context.ts";
import type { Groups } from "../group/groups.ts";
import type { Term } from "../group/term.ts";
import type { Leader } from "../replication/leader.ts";
import { giveWay } from "../replication/takeover.ts";
import { audit } from "./audit.ts";
import { takeSample } from "./sample.ts";

export interface ScrubPace {
  /** From the start of one round over a server's groups to the start of the next. */
  readonly everyMs: number;
  readonly bytesPerSecond: number;
}

/** A server that has just started has better things to do. */
const FIRST_ROUND_AFTER_MS = 60_000;
/** A round of a thousand empty groups should not keep the server busy either. */
const LEAST_SAMPLE_COST = 64 * 1024;
/** An audit reads the whole copy. */
const AUDIT_CALL = { timeoutMs: 3_600_000 };

/** A run of a copy's keys. Those that may rightly differ between copies are only read. */
interface Part {
  readonly range: KeyRange;
  readonly shard: number;
  readonly isCompared: boolean;
}

interface Progress {
  readonly from: string;
  readonly lastEntry: number;
}

interface Ballot {
  readonly server: ServerId;
  readonly digest: number;
  readonly contradictions: number;
}

/** The servers whose copies are wrong. The leader's ballot is the first. */
function wrongCopies(ballots: readonly Ballot[]): ServerId[] {
  const votes = ({ digest }: Ballot): number => ballots.filter((other) => other.digest === digest).length;
  const [right] = ballots.toSorted((a, b) => a.contradictions - b.contradictions || votes(b) - votes(a));
  return ballots.filter(({ digest }) => digest !== right?.digest).map(({ server }) => server);
}

export class Scrubber {
  readonly #context: ServerContext;
  readonly #groups: Groups;
  readonly #pace: ScrubPace;
  readonly #stopping: Signal;
  /** A round and a verification may meet in one group. Their samples then take turns. */
  readonly #lines = new WeakMap<Term, Serial>();
  #bytes = 0;
  #roundEndedAtMs: number;
  #isStopped = false;

  constructor(context: ServerContext, groups: Groups, pace: ScrubPace) {
    this.#context = context;
    this.#groups = groups;
    this.#pace = pace;
    this.#stopping = new Signal(context.runtime.clock);
    this.#roundEndedAtMs = context.runtime.clock.monotonicMs();
  }

  async run(): Promise<void> {
    const { runtime } = this.#context;
    const { everyMs, bytesPerSecond } = this.#pace;
    const throttle = (cost: number) => this.#rest((1000 * Math.max(cost, LEAST_SAMPLE_COST)) / bytesPerSecond);
    for (await this.#rest(Math.min(everyMs, FIRST_ROUND_AFTER_MS)); !this.#isStopped; ) {
      const startedAtMs = runtime.clock.monotonicMs();
      const terms = this.#groups.terms();
      // Starting anywhere gives each group its turn, even on a server that never runs for a whole round.
      terms.push(...terms.splice(0, Math.floor(runtime.random() * terms.length)));
      for (const term of terms) await this.#scrub(term, throttle).catch(ignoreCallFailure);
      this.#roundEndedAtMs = runtime.clock.monotonicMs();
      await this.#rest(startedAtMs + everyMs - this.#roundEndedAtMs);
    }
  }

  stop(): void {
    this.#isStopped = true;
    this.#stopping.notify();
  }

  /** Scrubs one group at full speed. Resolves to the servers whose copies are alike, as `VerifyReply` has them. */
  verify(term: Term): Promise<ServerId[]> {
    return this.#scrub(term, () => nextTurn(this.#context.runtime.clock));
  }

  metrics(): Metric[] {
    const ageMs = this.#context.runtime.clock.monotonicMs() - this.#roundEndedAtMs;
    return [
      counter("zutano_scrub_bytes_total", "What the scrub has read of the groups that this server leads.", this.#bytes),
      gauge("zutano_scrub_age_seconds", "Time since a round of the scrub ended, or the server started.", ageMs / 1000),
    ];
  }

  async #rest(delayMs: number): Promise<void> {
    await this.#stopping.until(() => this.#isStopped, Math.max(delayMs, 1));
  }

  async #scrub(term: Term, pause: (cost: number) => Promise<void>): Promise<ServerId[]> {
    const { leader, copy } = term;
    const line = this.#lines.get(term) ?? new Serial();
    this.#lines.set(term, line);
    const alike = new Set(membersOf(leader).map(({ server }) => server));
    // The log may grow faster than it is read, so what is added from now on waits for the next round.
    const lastEntry = copy.log.position;
    for (let from: string | undefined = ""; from !== undefined; ) {
      const start: string = from;
      const step = await line.run(() => this.#compareFrom(term, { from: start, lastEntry }, alike));
      if (copy.isDamaged) return [];
      from = step?.next;
      await pause(step?.cost ?? 0);
    }
    return [this.#context.membership.id, ...alike];
  }

  /** Takes one sample, if there are any keys left. Followers that differ or do not answer are taken out of `alike`. */
  async #compareFrom(term: Term, { from, lastEntry }: Progress, alike: Set<ServerId>) {
    const { leader, copy } = term;
    leader.check();
    // Looking afresh each time is what lets indexes, truncates and trimming go on meanwhile.
    const part = this.#partsOf(term, lastEntry).find(({ range }) => range.to > from && range.from < range.to);
    if (part === undefined || copy.isDamaged) return undefined;
    const range = { from: from > part.range.from ? from : part.range.from, to: part.range.to };
    const { sample, digest } = takeSample(this.#context, copy, range, part.shard);
    this.#bytes += sample.cost;

    const followers = membersOf(leader).filter(({ server }) => alike.has(server));
    const replies = await Promise.all(followers.map((follower) => follower.compare(sample)));
    leader.check();
    alike.clear();
    const digests = new Map([[this.#context.membership.id, digest]]);
    for (const [i, { server }] of followers.entries()) {
      const theirs = replies[i]?.digest;
      if (part.isCompared && theirs !== undefined) digests.set(server, theirs);
      if (replies[i] !== undefined && (digests.get(server) ?? digest) === digest) alike.add(server);
    }
    if (new Set(digests.values()).size > 1) await this.#settleDifference(term, digests);
    return { next: copy.keys.all + sample.to, cost: sample.cost };
  }

  /** In the order of their keys. */
  #partsOf({ copy }: Term, lastEntry: number): Part[] {
    const { keys } = copy;
    const shards = this.#context.membership.plan.storedIn(copy.group).map(({ shard }) => shard.id);
    const contents = shards
      .sort((a, b) => a - b)
      .flatMap((shard) =>
        keys.contentsOf(shard, copy.shard(shard).state).map((range) => ({ range, shard, isCompared: true })),
      );
    return [
      ...contents,
      { range: prefixRange(keys.head), shard: 0, isCompared: false },
      { range: keys.rangeOfLog({ ...copy.log.head, position: lastEntry }), shard: 0, isCompared: true },
      { range: prefixRange(keys.slots), shard: 0, isCompared: false },
      { range: prefixRange(keys.records), shard: 0, isCompared: true },
      { range: { from: keys.shards, to: prefixRange(keys.garbage).to }, shard: 0, isCompared: false },
    ];
  }

  async #settleDifference({ leader, copy }: Term, digests: ReadonlyMap<ServerId, number>): Promise<void> {
    const context = this.#context;
    const { membership, peers, findings } = context;
    context.runtime.log.warn({ group: copy.group }, "the copies of a shard group differ");
    const ballotOf = async ([server, digest]: [ServerId, number]): Promise<Ballot> => {
      if (server === membership.id) return { server, digest, contradictions: await audit(context, copy) };
      const { contradictions } = await peers.call(server, "Audit", leader.target, AUDIT_CALL);
      return { server, digest, contradictions };
    };
    const wrong = wrongCopies(await Promise.all([...digests].map(ballotOf)));
    leader.check();
    for (const server of wrong) {
      findings.add(`the copy on ${membership.plan.shortNameOf(server)} differs from a better one`, copy.group);
    }
    for (const server of wrong.filter((id) => id !== membership.id)) {
      await peers.call(server, "Condemn", leader.target, { timeoutMs: FOLLOWER_TIMEOUT_MS });
      leader.check();
      leader.inSync.drop(server, "its copy differs");
    }
    if (!wrong.includes(membership.id)) return;
    copy.setState({ damage: Damage.UNTRUSTED });
    inBackground(context.runtime, giveWay(context, leader));
  }
}

function membersOf(leader: Leader) {
  return [...leader.followers].filter(({ server }) => leader.inSync.standingOf(server) === "member");
}
