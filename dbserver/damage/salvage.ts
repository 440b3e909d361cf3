/**
 * Copies all that can be read of a damaged store into a new one.
 *
 * What cannot be read among a copy's documents, index entries or log becomes a [hole](../storage/holes.ts). A copy
 * whose bookkeeping cannot be read is marked as lost, since nothing else in it could be trusted. So the new store
 * never passes off a part of a copy as the whole.
 */
import { MiB } from "../../common/limits.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { GroupId } from "../../common/plan/records.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import {
  joinRanges,
  type KeyRange,
  type KeyValueReader,
  type KeyValueStore,
  keyAfter,
  numberAt,
  prefixRange,
  StoreDamage,
} from "../../common/storage/key-value.ts";
import { type CopyState, Damage } from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import { COPY_STATE } from "../storage/copy.ts";
import { overlaps } from "../storage/holes.ts";
import { Identity } from "../storage/identity.ts";
import { CLOCK_KEY, COPY_STATES, CopyKeys, GROUP_RECORDS, HOLES_KEY, IDENTITY_KEY } from "../storage/keys.ts";
import { LOG_HEAD } from "../storage/log.ts";
import { PURGING, readShardState } from "../storage/shard.ts";

const BATCH_COST = 4 * MiB;
/** After so many in a row that bring no more keys to light, what is left is taken to be holes. */
const FRUITLESS_HALVINGS = 200;

export interface SalvageOptions {
  readonly clock: Clock;
  /** With this, the copies that are not in sync there are left out. */
  readonly plan: Plan | undefined;
  /** The damaged store has lost the end of its WAL too, and has not stored that fact yet. */
  readonly wasCutShort: boolean;
}

/**
 * Returns the groups whose copies have been harmed. Throws `StoreDamage` if the store cannot say whose it is, or what
 * it holds.
 */
export async function salvage(
  damaged: KeyValueReader,
  fresh: KeyValueStore,
  { clock, plan, wasCutShort }: SalvageOptions,
): Promise<GroupId[]> {
  const copier = new Copier(clock, damaged, fresh);
  const identity = damaged.getText(IDENTITY_KEY);
  const { server } = JSON.parse(identity ?? "{}");
  if (identity !== undefined) copier.put(IDENTITY_KEY, wasCutShort ? Identity.afterCut(identity) : identity);
  copier.put(CLOCK_KEY, damaged.getText(CLOCK_KEY) ?? "0");
  // The next Plan brings these again.
  await copier.copy(prefixRange(GROUP_RECORDS));
  const earlierHoles: KeyRange[] = JSON.parse(damaged.getText(HOLES_KEY) ?? "[]");

  const holes: KeyRange[] = [];
  const harmed: GroupId[] = [];
  for (const { key, value } of [...damaged.scanBytes(prefixRange(COPY_STATES))]) {
    const group = numberAt(key, COPY_STATES.length);
    const state = COPY_STATE.decode(value);
    const keys = new CopyKeys(state.prefix);
    const isWanted = state.installing === undefined && (plan?.groups.get(group)?.inSync.includes(server) ?? true);
    // One failed read is too little to give up a whole copy for.
    const ranges = isWanted ? (rangesOf(damaged, keys) ?? rangesOf(damaged, keys)) : [];
    const found: KeyRange[] = [];
    for (const range of ranges ?? []) found.push(...(await copier.copy(range)));
    if (found.some((hole) => keys.bookkeeping.some((part) => overlaps(part, hole)))) {
      throw new StoreDamage("the disk no longer gives what it gave a moment ago");
    }
    const isLost = ranges === undefined;
    if (isLost || found.length > 0) harmed.push(group);
    const empty: CopyState = { prefix: state.prefix, complete: false, damage: isLost ? Damage.LOST : undefined };
    copier.put(key, isWanted && !isLost ? value : COPY_STATE.encode(empty));
    holes.push(...found, ...earlierHoles.filter((hole) => ranges?.some((range) => overlaps(range, hole))));
  }
  if (holes.length > 0) copier.put(HOLES_KEY, JSON.stringify(joinRanges(holes)));
  await copier.flush();
  await fresh.sync();
  return harmed;
}

/**
 * All that the copy still needs, or `undefined` if its bookkeeping cannot be read. Holes are kept within these ranges,
 * so that no later entry, index or generation of a shard falls into one, and each goes when its range is purged.
 */
function rangesOf(damaged: KeyValueReader, keys: CopyKeys): KeyRange[] | undefined {
  try {
    const ranges = [
      ...keys.bookkeeping,
      keys.rangeOfLog(LOG_HEAD.decode(damaged.getBytes(keys.head) ?? new Uint8Array())),
    ];
    for (const range of keys.bookkeeping) {
      for (const { key, value } of damaged.scanText(range)) {
        if (key.startsWith(keys.shards)) {
          const shard = numberAt(key, keys.shards.length);
          ranges.push(...keys.contentsOf(shard, readShardState(damaged, keys, shard)));
        } else if (key.startsWith(keys.garbage) && value !== PURGING) {
          ranges.push(prefixRange(keys.contents + key.slice(keys.garbage.length)));
        }
      }
    }
    return ranges;
  } catch (error) {
    if (error instanceof StoreDamage) return undefined;
    throw error;
  }
}

class Copier {
  readonly #clock: Clock;
  readonly #from: KeyValueReader;
  readonly #to: KeyValueStore;
  #batch = new Map<string, string | Uint8Array>();
  #cost = 0;
  #copied = 0;

  constructor(clock: Clock, from: KeyValueReader, to: KeyValueStore) {
    this.#clock = clock;
    this.#from = from;
    this.#to = to;
  }

  put(key: string, value: string | Uint8Array): void {
    this.#batch.set(key, value);
    this.#copied++;
    this.#cost += KEY_COST + value.length;
  }

  async flush(): Promise<void> {
    const batch = this.#batch;
    this.#batch = new Map();
    this.#cost = 0;
    await this.#to.write(batch);
  }

  /**
   * Returns the holes. It reads from both ends up to the damage. What lies between may be two bad blocks with much that
   * is sound between them, so it is halved, and each half is tried in the same way.
   */
  async copy(whole: KeyRange): Promise<KeyRange[]> {
    const holes: KeyRange[] = [];
    const untried = [whole];
    let halvings = 0;
    for (const range of untried) {
      const copiedBefore = this.#copied;
      const tail = await this.#copyUpToDamage(range);
      const rest = tail && (await this.#copyUpToDamage({ ...tail, reverse: true }));
      if (this.#copied > copiedBefore) halvings = 0;
      if (rest === undefined) continue;
      const { from, to } = rest;
      const middle = halvings++ < FRUITLESS_HALVINGS ? keyBetween(from, to) : undefined;
      if (middle === undefined) holes.push({ from, to });
      else untried.push({ from, to: middle }, { from: middle, to });
      await nextTurn(this.#clock);
    }
    return holes;
  }

  /** Returns what is left of the range, if a read fails. */
  async #copyUpToDamage(range: KeyRange): Promise<KeyRange | undefined> {
    for (let rest = range; ; await this.flush()) {
      try {
        for (const { key, value } of this.#from.scanBytes(rest)) {
          this.put(key, value);
          rest = rest.reverse ? { ...rest, to: key } : { ...rest, from: keyAfter(key) };
          if (this.#cost >= BATCH_COST) break;
        }
      } catch (error) {
        if (error instanceof StoreDamage) return rest;
        throw error;
      }
      if (this.#cost < BATCH_COST) return undefined;
    }
  }
}

/** Reads the two keys as fractions in base 256, and takes their mean. */
export function keyBetween(from: string, to: string): string | undefined {
  const length = Math.max(from.length, to.length) + 1;
  const asNumber = (key: string): bigint =>
    BigInt(`0x${Buffer.from(key.padEnd(length, "\0"), "latin1").toString("hex")}`);
  const mean = ((asNumber(from) + asNumber(to)) / 2n).toString(16).padStart(2 * length, "0");
  const middle = Buffer.from(mean, "hex").toString("latin1").replace(/\0+$/, "");
  return from < middle && middle < to ? middle : undefined;
}
