/** Merges the postings of several segments, a term at a time, and reads no document. */
import { GONE, type MergeSource } from "../segments/format.ts";
import type { SegmentWriter } from "../segments/segment.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import { Dictionary, DictionaryWriter } from "./dictionary.ts";
import { END, Postings, PostingsWriter } from "./postings.ts";
import { startsOf } from "./scopes.ts";
import { holdersOf, ROOT_SCOPE, scopeOf } from "./terms.ts";

const POSTINGS_PER_STEP = 512;

/** How the documents, or a nested field's objects, are numbered anew. */
interface Renumbering {
  readonly size: number;
  /** For each source. */
  readonly ordinals: readonly Int32Array[];
}

/** One source's postings of the current term. */
interface Head {
  readonly dictionary: Dictionary;
  readonly postings: Postings;
  ordinals: Int32Array;
  /** The new ordinal of the current posting. */
  ordinal: number;
}

export function* mergePostings(sources: readonly MergeSource[], writer: SegmentWriter): Steps {
  const [postings, merged, pacer] = [new PostingsWriter(writer), new DictionaryWriter(writer), new Pacer()];
  const renumberings = new Map<string, Renumbering>();
  renumberings.set(ROOT_SCOPE, { size: writer.size, ordinals: sources.map(({ ordinals }) => ordinals) });
  const heads = sources.map(({ segment, ordinals }): Head => {
    const dictionary = new Dictionary(segment);
    dictionary.seek("");
    return { dictionary, postings: new Postings(segment), ordinals, ordinal: END };
  });
  for (let scope = ROOT_SCOPE; ; ) {
    let term: string | undefined;
    for (const { dictionary } of heads)
      if (dictionary.term !== undefined && (term === undefined || dictionary.term < term)) term = dictionary.term;
    if (term === undefined) break;
    if (scopeOf(term) !== scope) {
      scope = scopeOf(term);
      const { ordinals } = yield* renumberingOf(scope, sources, renumberings);
      for (const [i, head] of heads.entries()) head.ordinals = ordinals[i] as Int32Array;
    }
    const holding = heads.filter(({ dictionary }) => dictionary.term === term);
    for (const head of holding) {
      head.postings.open(head.dictionary.entry);
      head.dictionary.next();
      advance(head);
    }
    while (copySome(holding, postings)) yield;
    const entry = postings.endTerm();
    if (entry !== undefined) merged.add(term, entry);
    if (pacer.isDue(32 * holding.length + (entry?.documents ?? 0))) yield;
  }
  merged.endBlock();
}

function advance(head: Head): void {
  const { postings, ordinals } = head;
  let ordinal = GONE;
  while (ordinal === GONE) ordinal = postings.next() === END ? END : (ordinals[postings.ordinal] as number);
  head.ordinal = ordinal;
}

/** Returns whether there may be more. */
function copySome(heads: readonly Head[], writer: PostingsWriter): boolean {
  for (let left = POSTINGS_PER_STEP; left > 0; ) {
    let [first, second] = [heads[0] as Head, END];
    for (let i = 1; i < heads.length; i++) {
      const head = heads[i] as Head;
      second = Math.min(second, Math.max(head.ordinal, first.ordinal));
      if (head.ordinal < first.ordinal) first = head;
    }
    if (first.ordinal === END) return false;
    for (const { postings } = first; first.ordinal < second && left > 0; left--) {
      postings.copyPositions(writer.positions);
      writer.add(first.ordinal, postings.frequency, postings.length);
      advance(first);
    }
  }
  return true;
}

/** Objects follow the order of their holders, and go with them. */
function* renumberingOf(
  scope: string,
  sources: readonly MergeSource[],
  known: Map<string, Renumbering>,
): Steps<Renumbering> {
  const found = known.get(scope);
  if (found !== undefined) return found;
  const above = yield* renumberingOf(scopeOf(holdersOf(scope)), sources, known);
  const [newStarts, pacer] = [new Int32Array(above.size + 1), new Pacer()];
  const parts: { holders: Int32Array; starts: Int32Array; ordinals: Int32Array }[] = [];
  for (const [i, { segment }] of sources.entries()) {
    const holders = above.ordinals[i] as Int32Array;
    const starts = yield* startsOf(segment, scope, holders.length);
    parts.push({ holders, starts, ordinals: new Int32Array(starts[holders.length] as number).fill(GONE) });
    for (const [old, holder] of holders.entries()) {
      if (holder !== GONE) newStarts[holder + 1] = (starts[old + 1] as number) - (starts[old] as number);
      if (pacer.isDue()) yield;
    }
  }
  for (let holder = 0; holder < above.size; holder++)
    newStarts[holder + 1] = (newStarts[holder + 1] as number) + (newStarts[holder] as number);
  for (const { holders, starts, ordinals } of parts) {
    for (const [old, holder] of holders.entries()) {
      const [first, end] = [starts[old] as number, starts[old + 1] as number];
      for (let at = first; holder !== GONE && at < end; at++) ordinals[at] = (newStarts[holder] as number) + at - first;
      if (pacer.isDue(1 + end - first)) yield;
    }
  }
  const renumbering = { size: newStarts[above.size] as number, ordinals: parts.map(({ ordinals }) => ordinals) };
  known.set(scope, renumbering);
  return renumbering;
}
