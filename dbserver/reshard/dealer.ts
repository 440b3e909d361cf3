/** Deals what the [driver](driver.ts) has read in one round out to the heirs, with one call to each that gets anything. */
import { keyOf } from "../../common/documents/stored.ts";
import type { GroupId, ReshardRecord, ShardId, ShardRecord } from "../../common/plan/records.ts";
import type { Member } from "../../common/plan/reshards.ts";
import { allEnded, inSlices } from "../../common/runtime/waiting.ts";
import { followsFromEdges, Places } from "../../common/sharding/places.ts";
import { isShardedByKey } from "../../common/sharding/shard-keys.ts";
import type { Change, FillReply, Seal, ShardMarks, Target } from "../../proto/generated/messages.ts";
import type { TermLog } from "../group/term-log.ts";
import type { Commit } from "./commits.ts";

/** An heir opens only once its indexes are built. */
const FILL_CALL = { timeoutMs: 600_000 };

/** What lasts from round to round. The driver's calls are numbered, so that heirs can refuse those that were overtaken. */
export interface Heirs {
  readonly epoch: number;
  lastSerial: number;
  /** The sources are sealed. */
  isFinal: boolean;
}

interface Share {
  readonly truncated: Set<ShardId>;
  changes: Change[];
}

export class Dealer {
  readonly #term: TermLog;
  readonly #heirs: Heirs;
  readonly #reshard: ReshardRecord;
  readonly #members: readonly Member[];
  readonly #planRevision: number;
  /** By the shards of the sources. */
  readonly #places = new Map<ShardId, Places>();
  #shares = new Map<GroupId, Share>();
  #bytes = 0;
  #flaw: string | undefined;

  constructor(term: TermLog, heirs: Heirs, reshard: ReshardRecord, members: readonly (Member | undefined)[]) {
    const { plan } = term.context.membership;
    this.#term = term;
    this.#heirs = heirs;
    this.#reshard = reshard;
    this.#members = members.flatMap((member) => member ?? []);
    this.#planRevision = plan.revision;
    for (const { from, to } of this.#members.filter((member) => !followsFromEdges(plan, member.from))) {
      const places = new Places(plan, to);
      for (const { id } of from.shards) this.#places.set(id, places);
    }
  }

  /** The shards of the sources whose documents it deals out. */
  get sources(): ShardRecord[] {
    return this.#members.flatMap(({ from }) => from.shards.filter(({ id }) => this.takes(id)));
  }

  takes(source: ShardId): boolean {
    return this.#places.has(source);
  }

  truncateAll(): void {
    for (const places of new Set(this.#places.values())) this.#truncate(places);
  }

  /** A large transaction is sent on as it comes. */
  async addCommit({ truncated, changes }: Commit): Promise<void> {
    const { runtime, sizes } = this.#term.context;
    for (const places of new Set(truncated.map((shard) => this.#placesOf(shard)))) this.#truncate(places);
    await inSlices(runtime.clock, this.#deal(changes));
    if (this.#bytes > sizes.uncommittedCost) await this.flush({ toAll: false, hurry: true });
  }

  addDocuments(shard: ShardId, texts: readonly string[]): Promise<void> {
    const changes = texts.map((after) => ({ shard, key: keyOf(after), before: "", after }));
    return inSlices(this.#term.context.runtime.clock, this.#deal(changes));
  }

  /** With `toAll`, heirs that get nothing are asked how they are doing too. */
  async flush({ toAll, hurry }: { readonly toAll: boolean; readonly hurry: boolean }): Promise<FillReply> {
    const groups = toAll ? this.#reshard.to.map(({ group }) => group) : [...this.#shares.keys()];
    const replies = await this.#send(groups, hurry, () => undefined);
    this.#flaw ??= replies.find(({ flaw }) => flaw !== undefined)?.flaw;
    return { flaw: this.#flaw, isBuilding: replies.some(({ isBuilding }) => isBuilding) };
  }

  /** Each heir gets its last share in the same call, so it has all that it must by the time that it opens. */
  async open(seals: readonly Seal[]): Promise<void> {
    const { id: reshard, to } = this.#reshard;
    const highest = <T>(items: readonly T[], of: (item: T) => number): number =>
      items.reduce((most, item) => Math.max(most, of(item)), 0);
    const sealed = new Map(seals.flatMap(({ shards }) => shards.map((marks) => [marks.shard, marks] as const)));
    const inherited = new Map<GroupId, ShardMarks[]>(to.map(({ group }) => [group, []]));
    for (const member of this.#members) {
      const all = member.from.shards.flatMap(({ id }) => sealed.get(id) ?? []);
      const revision = highest(all, (marks) => marks.revision);
      const lastKey = highest(all, (marks) => marks.lastKey);
      const lastClientWrite = highest(all, (marks) => marks.lastClientWrite);
      for (const { id: shard, group } of member.to.shards)
        inherited.get(group)?.push({ shard, revision, lastKey, lastClientWrite });
    }
    const timestamp = highest(seals, (seal) => seal.timestamp);
    const claimedAt = highest(seals, (seal) => seal.claimedAt);
    const merged = { reshard, timestamp, claimedAt, displaced: [...new Set(seals.flatMap((seal) => seal.displaced))] };
    const openingOf = (group: GroupId): Seal => ({ ...merged, shards: inherited.get(group) ?? [] });
    await this.#send([...inherited.keys()], true, openingOf);
  }

  #send(groups: GroupId[], hurry: boolean, openingOf: (group: GroupId) => Seal | undefined): Promise<FillReply[]> {
    const { leader, context } = this.#term;
    leader.check();
    const shares = this.#shares;
    this.#shares = new Map();
    this.#bytes = 0;
    const { epoch, isFinal } = this.#heirs;
    const mark = { epoch, serial: ++this.#heirs.lastSerial };
    const fill = (group: GroupId): Promise<FillReply> => {
      const { truncated = [], changes = [] } = shares.get(group) ?? {};
      const share = { truncated: [...truncated], changes, opening: openingOf(group) };
      const request = (target: Target) => ({
        ...share,
        target,
        mark,
        hurry,
        isFinal,
        planRevision: this.#planRevision,
      });
      return context.leaders.call(group, "FillHeir", request, FILL_CALL);
    };
    return allEnded(groups.map(fill));
  }

  *#deal(changes: readonly Change[]): Generator<void, void> {
    for (const { shard: source, key, before, after } of changes) {
      const places = this.#placesOf(source);
      // Without its shard keys, a removal could hit another document that has the same key.
      const removed = after === "" && !isShardedByKey(places.collection) ? before : "";
      for (const { id: shard, group } of places.of(key, after || before)) {
        this.#shareOf(group).changes.push({ shard, key, before: removed, after });
        this.#bytes += key.length + removed.length + after.length;
      }
      yield;
    }
  }

  #truncate({ shards }: Places): void {
    for (const { id, group } of shards) {
      const share = this.#shareOf(group);
      share.truncated.add(id);
      share.changes = share.changes.filter(({ shard }) => shard !== id);
    }
  }

  #placesOf(source: ShardId): Places {
    return this.#places.get(source) as Places;
  }

  #shareOf(group: GroupId): Share {
    const share = this.#shares.get(group) ?? { truncated: new Set(), changes: [] };
    this.#shares.set(group, share);
    return share;
  }
}
