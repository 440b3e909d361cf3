/**
 * Picks random keys from a shard of any size, with work that depends only on how many are wanted.
 *
 * The store cannot seek to its n-th key, and a seek to a random place would favour the keys that follow wide gaps. So
 * this walks down the tree of the keys' prefixes. Where a prefix has too many keys to list, it finds the bytes that can
 * come next, with one seek for each, and follows some of those at random. Each pick has a *weight*, the inverse of its
 * chance, so sums over the sample are right on average however lopsided the tree is.
 *
 *   "user1" has 10 branches, and 2 are followed         whatever is picked below them weighs 5 times as much
 *   "user17" has 200 keys, and 8 are picked             each stands for 5 × 25 documents
 *
 * Nothing is stored or kept up for it, so it costs writes nothing, and is as good after a restart or a failover.
 */
import { fnv1a } from "../../common/fnv.ts";
import { type KeyRange, type KeyValueReader, keyAfter, prefixRange } from "../../common/storage/key-value.ts";

export interface PickedKey {
  readonly key: string;
  /** How many keys it stands for. */
  readonly weight: number;
}

/** A prefix is listed if it is likely to have no more keys than this for each that is wanted of it. */
const LISTED_PER_PICK = 32;
/** A listing is given up at this many times the likely number. */
const LISTING_SLACK = 4;
const KEYS_PER_STEP = 512;
/** A branch that is followed gives at least this many picks. Fewer would take more seeks, and more would be too alike. */
const LEAST_PICKS = 8;
/** A branch with no more keys than this is listed by the seek that finds it. */
const FEW_KEYS = 4;
/** Keys can be made to need a seek for every byte. Past this many for each pick, the first keys of a prefix must do. */
const MOST_SEEKS_PER_PICK = 40;

/** Each step is one seek and a bounded read. */
type Steps<T> = Generator<undefined, T>;

/** `count` is how many keys start with `prefix`. The same keys give the same sample, so all coordinators plan alike. */
export function* sampleKeys(store: KeyValueReader, prefix: string, count: number, wanted: number): Steps<PickedKey[]> {
  const sampler = new KeySampler(
    store,
    Math.max(wanted, LEAST_PICKS) * MOST_SEEKS_PER_PICK,
    fnv1a(`${prefix}${count}`),
  );
  yield* sampler.visit(prefix, wanted, count, 1);
  return sampler.picked;
}

class KeySampler {
  readonly picked: PickedKey[] = [];
  readonly #store: KeyValueReader;
  #seeksLeft: number;
  #randomState: number;

  constructor(store: KeyValueReader, mostSeeks: number, seed: number) {
    this.#randomState = seed;
    this.#store = store;
    this.#seeksLeft = mostSeeks;
  }

  /** `likely` is how many keys the prefix is thought to have, and `weight` the inverse of the chance of coming here. */
  *visit(prefix: string, wanted: number, likely: number, weight: number): Steps<void> {
    const range = prefixRange(prefix);
    if (this.#seeksLeft <= 0)
      return this.#pick(yield* this.#list(range, wanted), wanted, weight * Math.max(1, likely / wanted));
    const worthListing = LISTED_PER_PICK * Math.max(wanted, LEAST_PICKS);
    if (likely <= worthListing) {
      const keys = yield* this.#list(range, LISTING_SLACK * worthListing);
      if (keys.length < LISTING_SLACK * worthListing) return this.#pick(keys, wanted, weight);
      likely = LISTING_SLACK * keys.length;
    }

    const { branches, strays } = yield* this.#split(range);
    const forStrays = branches.length === 0 ? wanted : Math.ceil(wanted * Math.min(1 / 2, strays.length / likely));
    this.#pick(strays, forStrays, weight);
    const followed = this.#choose(branches, Math.max(1, Math.floor(wanted / LEAST_PICKS)));
    for (const branch of followed) {
      const share = Math.ceil(wanted / followed.length);
      yield* this.visit(branch, share, likely / branches.length, (weight * branches.length) / followed.length);
    }
  }

  /** By the first byte in which the range's keys differ: the prefixes that have many, and the keys of all others. */
  *#split(range: KeyRange): Steps<{ branches: string[]; strays: string[] }> {
    const [first = ""] = yield* this.#list(range, 1);
    const [last = ""] = yield* this.#list({ ...range, reverse: true }, 1);
    let shared = range.from.length;
    while (shared < first.length && first[shared] === last[shared]) shared++;
    const [branches, strays]: [string[], string[]] = [[], []];
    // Writes go on meanwhile. Keeping to the shared start leaves at most 256 branches, whatever they add.
    for (let { from, to } = prefixRange(first.slice(0, shared) || range.from); ; ) {
      const keys = yield* this.#list({ from, to }, FEW_KEYS + 1);
      const branch = keys[0]?.slice(0, shared + 1);
      if (branch === undefined) return { branches, strays };
      const own = keys.filter((key) => key.startsWith(branch));
      if (own.length > FEW_KEYS) branches.push(branch);
      else strays.push(...own);
      from = prefixRange(branch).to;
    }
  }

  /** In reverse, no more than one step's worth. */
  *#list(range: KeyRange, most: number): Steps<string[]> {
    const keys: string[] = [];
    for (let rest = range; ; rest = { from: keyAfter(keys.at(-1) as string), to: range.to }) {
      const end = Math.min(most, keys.length + KEYS_PER_STEP);
      for (const key of this.#store.scanKeys(rest)) if (keys.push(key) >= end) break;
      this.#seeksLeft--;
      yield;
      if (keys.length < end || keys.length >= most) return keys;
    }
  }

  #pick(keys: string[], wanted: number, weight: number): void {
    const chosen = this.#choose(keys, wanted);
    for (const key of chosen) this.picked.push({ key, weight: (weight * keys.length) / chosen.length });
  }

  /** Shuffles the start of `items`, and returns that. */
  #choose(items: string[], wanted: number): string[] {
    const count = Math.min(wanted, items.length);
    for (let i = 0; i < count; i++) {
      this.#randomState = (Math.imul(this.#randomState, 1664525) + 1013904223) >>> 0;
      const other = i + Math.floor((this.#randomState / 2 ** 32) * (items.length - i));
      [items[i], items[other]] = [items[other] as string, items[i] as string];
    }
    return items.slice(0, count);
  }
}
