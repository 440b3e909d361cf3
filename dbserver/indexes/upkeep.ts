/**
 * Keeps the indexes of a leader's shards in step with the Plan.
 *
 * Definitions and drops are logged in the very turn in which the Plan changes, or the leader begins to serve. So no
 * write is made under an older set of indexes than the leader's Plan has, and an edge shard has its two from the start.
 * A leader's Plan is never behind that of the one before it, so an index that was dropped is not defined again.
 */
import type { PlacedShard } from "../../common/plan/plan.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { expiresDocuments } from "../../indexes/registry.ts";
import { type IndexChange, IndexPhase } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { Build, type BuildTerm } from "./build.ts";
import { definitionsOf } from "./definitions.ts";
import { type ExpiryTerm, expireDocuments } from "./expiry.ts";

export class IndexUpkeep {
  readonly #term: BuildTerm & ExpiryTerm;
  readonly #running = new Set<string>();

  constructor(term: BuildTerm & ExpiryTerm) {
    this.#term = term;
  }

  followPlan(): void {
    const term = this.#term;
    if (term.succession.isClosed) return;
    const shards = term.context.membership.plan.storedIn(term.copy.group);
    const indexChanges = shards.flatMap((placed) => this.#changesFor(placed));
    if (indexChanges.length > 0) term.append({ indexChanges });

    for (const { collection, shard } of shards) {
      for (const { definition, isSettled } of term.copy.shard(shard.id).indexes) {
        const { id } = definition;
        term.segments.keep(shard.id, id);
        if (!isSettled) this.#start(`build ${shard.id}/${id}`, () => new Build(term, shard.id, id).run());
      }
      for (const index of collection.indexes ?? []) {
        if (!expiresDocuments(index)) continue;
        this.#start(`expire ${shard.id}/${index.id}`, () => expireDocuments(term, shard.id, index.id));
      }
    }
  }

  #changesFor({ collection, shard: { id: shard } }: PlacedShard): IndexChange[] {
    // The heir of a reshard takes on an index once the sources have found that it can be built.
    const ready = collection.indexes?.filter((index) => index.ready);
    const wanted = definitionsOf(this.#term.succession.isOpen ? collection : { ...collection, indexes: ready });
    // Until its drop has a tick, a unique index holds for the writes that were under way, as the feed will say it did.
    const lingering = this.#term.context.membership.plan.history.unstamped.flatMap(({ table, before }) =>
      table === "collections" && before?.id === collection.id
        ? definitionsOf(before).filter(({ unique }) => unique)
        : [],
    );
    const { count, indexes } = this.#term.copy.shard(shard).state;
    const drops = indexes
      .filter(({ definition }) => ![...wanted, ...lingering].some(({ id }) => id === definition.id))
      .map((before) => ({ shard, index: before.definition.id, before, backfilled: [] }));
    const definitions = wanted
      .filter(({ id }) => !indexes.some(({ definition }) => definition.id === id))
      .map((definition) => {
        const phase = count === 0 && !definition.unique ? IndexPhase.READY : IndexPhase.BUILDING;
        const status = { phase, builtThrough: "", backfilled: 0 };
        const after = { definition, status, entries: 0, bytes: 0, sampledValues: 0 };
        return { shard, index: definition.id, after, backfilled: [] };
      });
    return [...drops, ...definitions];
  }

  /** Work ends by itself when its index goes, or the epoch does. */
  #start(name: string, work: () => Promise<void>): void {
    if (this.#running.has(name)) return;
    this.#running.add(name);
    const ended = work().catch(ignoreCallFailure);
    inBackground(
      this.#term.context.runtime,
      ended.then(() => this.#running.delete(name)),
    );
  }
}
