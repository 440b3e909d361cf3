/**
 * Deals the journals of branches whose groups a reshard has replaced out to the groups that serve now.
 *
 * The new branches are then restored like any that were lost, on the transaction's own snapshot, which the heirs
 * [can show](../../dbserver/reshard/across.ts). So it fails only if someone has written the same documents in between.
 */
import { getTexts } from "../../cluster/pages.ts";
import { Snapshot } from "../../cluster/snapshots.ts";
import { refusal } from "../../common/errors.ts";
import type { PlacedShard, Plan } from "../../common/plan/plan.ts";
import type { CollectionId, GroupId, ShardId, ShardRecord } from "../../common/plan/records.ts";
import { currentOf } from "../../common/plan/reshards.ts";
import { overlapping, shardAt } from "../../common/sharding/hash.ts";
import { followsFromEdges, Places } from "../../common/sharding/places.ts";
import { mustSearchShards } from "../../common/sharding/shard-keys.ts";
import { isClaim, subjectOf } from "../../proto/claim-keys.ts";
import type { JournalEntry } from "../../proto/generated/messages.ts";
import { mapInTurns } from "../data/in-turns.ts";
import type { Links } from "../data/links.ts";
import { keysByShard, lookUp } from "../data/lookup.ts";
import type { BranchWork } from "./remote-branch.ts";

interface Dealt {
  readonly journal: JournalEntry[];
  readonly lockedShards: Set<ShardId>;
}

export async function moveBranches(
  links: Links,
  branches: readonly BranchWork[],
  snapshot: number | undefined,
): Promise<Map<GroupId, BranchWork>> {
  const { plan } = links.membership;
  const byCollection = new Map<CollectionId, MovedCollection>();
  const movedOf = (shard: ShardId): MovedCollection | undefined => {
    const { collection } = placed(plan, shard);
    if (followsFromEdges(plan, collection)) return undefined;
    const moved =
      byCollection.get(collection.id) ?? new MovedCollection(plan, new Places(plan, currentOf(plan, collection)));
    byCollection.set(collection.id, moved);
    return moved;
  };
  const dealt = new Map<GroupId, Dealt>();
  const dealtTo = ({ group }: ShardRecord): Dealt => {
    const work = dealt.get(group) ?? { journal: [], lockedShards: new Set() };
    dealt.set(group, work);
    return work;
  };

  const journal = branches.flatMap((branch) => branch.journal).sort((a, b) => a.serial - b.serial);
  for (const entry of journal) movedOf(entry.shard)?.noteUnplaced(entry);
  for (const locked of branches.flatMap(({ lockedShards }) => [...lockedShards]))
    for (const shard of movedOf(locked)?.heirsOf(locked) ?? []) dealtTo(shard).lockedShards.add(shard.id);
  for (const moved of byCollection.values()) await moved.findUnplaced(links, snapshot);
  await mapInTurns(links.runtime.clock, journal, ({ serial, shard: source, key, after }) => {
    for (const shard of movedOf(source)?.shardsFor(source, key, after) ?? [])
      dealtTo(shard).journal.push({ serial, shard: shard.id, key, after });
  });
  return dealt;
}

/** It is shown the entries of one collection in their order. */
class MovedCollection {
  readonly #plan: Plan;
  readonly #places: Places;
  /** Where a key does not tell its shard, a removal or a claim does not either. It has the place of the version before it. */
  readonly #lastPlaces = new Map<string, ShardRecord[]>();
  readonly #unplaced: string[] = [];
  /** A truncate has an entry for each old shard. The first of them stands for all. */
  readonly #truncations = new Map<ShardId, number>();
  #truncates = 0;

  constructor(plan: Plan, places: Places) {
    this.#plan = plan;
    this.#places = places;
  }

  noteUnplaced({ key, after }: JournalEntry): void {
    if (after !== "" || !mustSearchShards(this.#places.collection)) return;
    const subject = isClaim({ key }) ? subjectOf(key) : key;
    if (typeof subject === "string") this.#unplaced.push(subject);
  }

  findUnplaced(links: Links, timestamp: number | undefined): Promise<void> {
    const { collection } = this.#places;
    const reader = { links, snapshot: new Snapshot(links, { start: timestamp ?? "fixed" }), keepSnapshot: true };
    return lookUp(
      keysByShard(collection, this.#unplaced),
      (shard, keys) => getTexts(reader, { collection, shard, keys }),
      (key, { shard }) => this.#lastPlaces.set(key, [shard]),
    );
  }

  heirsOf(source: ShardId): ShardRecord[] {
    const { collection, shard } = placed(this.#plan, source);
    return overlapping(collection.shards, collection.shards.indexOf(shard), this.#places.collection.shards);
  }

  shardsFor(source: ShardId, key: string, after: string): readonly ShardRecord[] {
    if (key === "") return this.#isNewTruncate(source) ? this.#places.shards : [];
    const { collection } = this.#places;
    const subject = isClaim({ key }) ? subjectOf(key) : key;
    if (typeof subject === "number") return [shardAt(collection.shards, subject)];
    if (!mustSearchShards(collection)) return this.#places.of(subject, after).slice(0, subject === key ? 2 : 1);
    if (after !== "") this.#lastPlaces.set(key, this.#places.of(key, after));
    return this.#lastPlaces.get(subject) ?? [];
  }

  #isNewTruncate(source: ShardId): boolean {
    const count = (this.#truncations.get(source) ?? 0) + 1;
    this.#truncations.set(source, count);
    if (count <= this.#truncates) return false;
    this.#truncates = count;
    return true;
  }
}

function placed(plan: Plan, shard: ShardId): PlacedShard {
  const found = plan.shard(shard);
  if (found === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
  return found;
}
