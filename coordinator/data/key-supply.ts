/**
 * Generates keys where the coordinator must know them to pick a shard. It takes them in blocks from the collection's
 * counter, which is in the first shard's log and not in the agency, so inserts go on while the agency is down.
 * A collection with one shard needs none of this, unless its keys are smart: its leader counts, and leaves no gaps.
 */

import { shardTarget } from "../../cluster/leaders.ts";
import { formatKey, keyStep } from "../../common/documents/key-sequence.ts";
import { refusal } from "../../common/errors.ts";
import type { CollectionId, CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { hasSmartKeys } from "../../common/sharding/smart-keys.ts";
import type { ReserveReply, ReserveRequest } from "../../proto/generated/messages.ts";
import type { Links } from "./links.ts";
import { onCurrentShards } from "./resharded.ts";

/** Autoincrement keys are meant to be seen, so a restart should skip few. The others follow a microsecond clock. */
const AUTOINCREMENT_BLOCK = 100;
const CLOCK_BLOCK = 100_000;

interface Block {
  next: number;
  left: number;
  /** Of the collection. Any change to that ends the block, since the counter may have been advanced past it. */
  version: number;
  refill: Promise<void> | undefined;
}

export class KeySupply {
  readonly #links: Links;
  readonly #blocks = new Map<CollectionId, Block>();

  constructor(links: Links) {
    this.#links = links;
    const { membership } = links;
    membership.onPlanChange(() => {
      for (const id of this.#blocks.keys()) if (!membership.plan.collections.has(id)) this.#blocks.delete(id);
    });
  }

  /** "" leaves the key to the leader; `undefined` means that `refill` must come first. */
  take(collection: CollectionRecord): string | undefined {
    const { id, keyOptions, shards, version } = collection;
    if (keyOptions.type === "uuid") return this.#links.runtime.uuid();
    if (shards.length === 1 && !hasSmartKeys(collection)) return "";
    const block = this.#blocks.get(id);
    if (block === undefined || block.left === 0 || block.version < version) return undefined;
    const value = block.next;
    block.next += keyStep(keyOptions);
    block.left--;
    return formatKey(keyOptions, value);
  }

  refill(collection: CollectionRecord, wanted: number): Promise<void> {
    const block = this.#blocks.get(collection.id) ?? { next: 0, left: 0, version: 0, refill: undefined };
    this.#blocks.set(collection.id, block);
    block.refill ??= this.#reserve(collection, block, wanted).finally(() => {
      block.refill = undefined;
    });
    return block.refill;
  }

  /** Blocks that are taken from now on lie above `lastValue`. Change the collection afterwards, to end the others. */
  async advance(collection: CollectionRecord, lastValue: number): Promise<void> {
    const { plan } = this.#links.membership;
    await onCurrentShards(plan, collection, (current) => this.#ask(current, { count: 0, lastValue }));
  }

  async #reserve(collection: CollectionRecord, block: Block, wanted: number): Promise<void> {
    const count = Math.max(wanted, collection.keyOptions.type === "autoincrement" ? AUTOINCREMENT_BLOCK : CLOCK_BLOCK);
    const { plan } = this.#links.membership;
    // Requests that hold different layouts share this call.
    const reserved = await onCurrentShards(plan, collection, (current) => this.#ask(current, { count }));
    if (reserved.count === 0) throw refusal("ARANGO_OUT_OF_KEYS", "out of keys");
    block.next = reserved.first;
    block.left = reserved.count;
    block.version = collection.version;
  }

  #ask(collection: CollectionRecord, request: Omit<ReserveRequest, "target">): Promise<ReserveReply> {
    const shard = collection.shards[0] as ShardRecord;
    return this.#links.leaders.call(shard.group, "ReserveKeys", (target) => ({
      ...request,
      target: shardTarget(target, collection, shard),
    }));
  }
}
