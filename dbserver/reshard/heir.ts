/** An heir's part in a reshard: it stores what the [driver](driver.ts) sends, as ordinary entries of its log, and then opens. */
import { attributePicker } from "../../common/documents/pick.ts";
import { refusal } from "../../common/errors.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { Serial, sleep } from "../../common/runtime/waiting.ts";
import { attributeOf, changesShardKeys, isShardedByKey } from "../../common/sharding/shard-keys.ts";
import { LOOK_AGAIN_MS } from "../../common/timing.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Change, FillMark, FillReply, FillRequest, RecordChange } from "../../proto/generated/messages.ts";
import type { TermLog } from "../group/term-log.ts";
import type { SegmentUpkeep } from "../indexes/segments/upkeep.ts";
import type { IndexUpkeep } from "../indexes/upkeep.ts";
import type { StoredIndex } from "../storage/stored-index.ts";
import type { PendingBranches } from "../transactions/pending.ts";
import type { Succession } from "./succession.ts";

const FILL_MARK = codecOf("FillMark");
const MARK_RECORD = "reshard/mark";

interface HeirTerm extends TermLog {
  readonly pending: PendingBranches;
  readonly succession: Succession;
  readonly indexes: IndexUpkeep;
  readonly segments: SegmentUpkeep;
}

export class Heir {
  readonly #term: HeirTerm;
  readonly #calls = new Serial();
  #duplicate: string | undefined;

  constructor(term: HeirTerm) {
    this.#term = term;
  }

  /** A call may be repeated, as long as no later one has been begun on. One that comes after the opening does nothing. */
  fill(request: FillRequest): Promise<FillReply> {
    const { succession, leader, copy } = this.#term;
    return this.#calls.run(async () => {
      leader.check();
      this.#duplicate = undefined;
      if (!succession.isOpen && succession.openedAt === 0) await this.#store(request);
      if (request.opening === undefined) await leader.whenSynced(copy.log.position);
      else if (!succession.isOpen) await this.#open(request.opening);
      return { isBuilding: this.#isBuilding, flaw: this.#flaw };
    });
  }

  get #indexes(): StoredIndex[] {
    const { context, copy } = this.#term;
    return context.membership.plan.storedIn(copy.group).flatMap(({ shard }) => copy.shard(shard.id).indexes);
  }

  get #isBuilding(): boolean {
    return this.#indexes.some(({ isSettled }) => !isSettled);
  }

  get #flaw(): string | undefined {
    if (this.#term.copy.isDamaged) return "the only copy of a new shard is damaged";
    return this.#duplicate ?? this.#indexes.find(({ status }) => status.failure)?.status.failure?.message;
  }

  async #open(opening: NonNullable<FillRequest["opening"]>): Promise<void> {
    const { context, leader, succession, indexes } = this.#term;
    for (; this.#isBuilding; leader.check()) await sleep(context.runtime.clock, LOOK_AGAIN_MS);
    await succession.open(opening);
    leader.check();
    indexes.followPlan();
  }

  async #store({ mark, truncated, changes, hurry, isFinal }: FillRequest): Promise<void> {
    const term = this.#term;
    const { context, copy, leader, pending } = term;
    // An earlier leader may have left a large document half indexed.
    await pending.whenSettled(Number.POSITIVE_INFINITY);
    leader.check();
    const records = [this.#markRecord(mark)];
    if (truncated.length + changes.length === 0) return;
    const stored = truncated.filter((shard) => context.membership.plan.shard(shard) !== undefined);
    term.append({ records, truncations: stored.map((shard) => ({ shard, before: copy.shard(shard).state })) });
    if (!hurry) await term.segments.whenRoom([...new Set(changes.map(({ shard }) => shard))]);
    for (let done = 0; done < changes.length; ) {
      if (done > 0 || !hurry) await context.background.turn(hurry);
      await term.whenRoom();
      done += await this.#storeSome(changes, done, isFinal);
    }
  }

  /** Throws if the call was overtaken: its driver has been replaced, or has given up on it. */
  #markRecord({ epoch, serial }: FillMark): RecordChange {
    const before = this.#term.copy.record(MARK_RECORD);
    const last = FILL_MARK.decode(before ?? new Uint8Array());
    if (epoch < last.epoch || (epoch === last.epoch && serial < last.serial))
      throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "a later call of the reshard has overtaken this one");
    return { name: MARK_RECORD, before, after: FILL_MARK.encode({ epoch, serial }) };
  }

  /** Logs one entry's worth, from `start` on, and says how many of `all` that has dealt with. */
  async #storeSome(all: readonly Change[], start: number, isFinal: boolean): Promise<number> {
    const { context, copy, pending } = this.#term;
    const { entryChanges, entryCost } = context.sizes;
    const changes: Change[] = [];
    const written = new Map<string, string>();
    let [end, cost] = [start, 0];
    for (; end < all.length && changes.length < entryChanges && cost <= entryCost; end++) {
      const sent = all[end] as Change;
      const { shard: id, key, after } = sent;
      const collection = context.membership.plan.shard(id)?.collection;
      if (collection === undefined) continue;
      const shard = copy.shard(id);
      const before = written.get(`${id}/${key}`) ?? shard.document(key);
      cost += shard.costOf(before, after);
      if (before === after || !this.#admits(collection, before, sent, isFinal)) continue;
      if (shard.indexesToDefer(before, after).length > 0) {
        if (changes.length > 0) break;
        await pending.commitAlone({ shard: id, key, before, after });
        return end + 1 - start;
      }
      written.set(`${id}/${key}`, after);
      changes.push({ shard: id, key, before, after });
    }
    if (changes.length > 0) this.#term.append({ changes });
    return end - start;
  }

  /**
   * Where a key does not tell its shard, a restore can have put the same key in two sources. That calls the reshard off. If
   * it happens in the very moment of the switch, the later document replaces the earlier, as it would have in one shard.
   */
  #admits(collection: CollectionRecord, held: string, { key, before, after }: Change, isFinal: boolean): boolean {
    if (held === "" || isShardedByKey(collection)) return true;
    const shardKeysIn = attributePicker(collection.shardKeys.map(attributeOf));
    if (!changesShardKeys(collection, shardKeysIn(held), shardKeysIn(after || before))) return true;
    if (after === "") return false;
    this.#duplicate = `two documents of '${collection.name}' have the key '${key}', and would share a shard; remove one`;
    this.#term.context.runtime.log.warn({ collection: collection.name, key }, "a reshard has met one key twice");
    return isFinal;
  }
}
