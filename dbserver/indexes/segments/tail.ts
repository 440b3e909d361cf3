/**
 * Turns changes that no segment has yet into segments. The leader does that for good, and a search for the moment.
 *
 * A row does not hold its document, so that is read as it is now, which may be later than the row. The rule is: the
 * document is taken if it still has the place that the row gave it. If it has changed since, a later row replaces that very
 * place, and so hides what was taken. If it has another place, or none, a later row brings it or leaves it out.
 */
import type { SegmentFormat } from "../../../indexes/segments/format.ts";
import { placeOf, type Segment, type SegmentWriter } from "../../../indexes/segments/segment.ts";
import { inKeyOrder, Pacer, type Steps, sortedTexts } from "../../../indexes/segments/steps.ts";
import type { SegmentsState } from "../../../proto/generated/messages.ts";
import { KEY_COST } from "../../batch-sizes.ts";
import { type JournalRow, journalPages } from "../../storage/segmented-index.ts";
import type { Store } from "./stored.ts";

interface TakenDocument {
  readonly key: string;
  readonly order: string;
  readonly text: string;
}

/** What a run of rows comes to. */
export interface Changes {
  readonly rows: number;
  /** The sum of the rows' own costs, and that of the documents which were read. */
  readonly journalCost: number;
  readonly cost: number;
  /** In the order of their places. */
  readonly documents: readonly TakenDocument[];
  /** The places at which earlier segments may have a version that is no longer live. */
  readonly replaced: readonly string[];
}

/** The rows of the tail from `from` on. `undefined` is a moment of work. */
export function* journalRows(
  store: Store,
  prefix: string,
  tail: SegmentsState,
  from: number,
): Generator<JournalRow | undefined, void> {
  for (const { first, lines } of journalPages(store, prefix, tail)) {
    for (const line of lines.slice(Math.max(0, from - first), tail.tailEnd - first)) yield JSON.parse(line);
    yield undefined;
  }
}

/** Takes rows until it has about `maxCost`, and leaves the rest in the iterator. */
export function* readChanges(
  format: SegmentFormat,
  source: Iterator<JournalRow | undefined>,
  documentOf: (key: string) => string,
  maxCost: number,
): Steps<Changes> {
  const [documents, replaced] = [new Map<string, TakenDocument>(), new Set<string>()];
  const pacer = new Pacer();
  let [rows, journalCost, cost] = [0, 0, 0];
  while (cost < maxCost) {
    const { done, value: row } = source.next();
    if (done) break;
    if (pacer.isDue(256)) yield* pacer.rest();
    if (row === undefined) continue;
    const [key, before, order, rowCost] = row as JournalRow;
    if (before !== null) {
      replaced.add(placeOf({ order: before, key }));
      documents.delete(placeOf({ order: before, key }));
    }
    const text = order === null ? "" : documentOf(key);
    if (text !== "" && format.orderOf(text) === order) documents.set(placeOf({ order, key }), { key, order, text });
    if (pacer.isDue(text.length / 4)) yield* pacer.rest();
    rows++;
    journalCost += rowCost;
    cost += KEY_COST + text.length + (before?.length ?? 0);
  }
  return {
    rows,
    journalCost,
    cost,
    documents: yield* inKeyOrder(documents),
    replaced: yield* sortedTexts([...replaced]),
  };
}

/** Writes one segment, of as many of the documents from `from` on as the format takes at once. */
export function* writeSegment(
  format: SegmentFormat,
  { documents }: Changes,
  from: number,
  writer: SegmentWriter,
): Steps {
  const rest = documents.slice(from);
  const count = yield* format.build(
    rest.map(({ text }) => text),
    writer,
  );
  const pacer = new Pacer();
  for (const { key, order, text } of rest.slice(0, count)) {
    const kept = format.keptOf(text);
    writer.list({ key, order, kept });
    if (pacer.isDue(16 + text.length / 16 + kept.length)) yield* pacer.rest();
  }
}

/** The ordinals that the segment has at any of the places. */
export function* ordinalsAt(segment: Segment, places: readonly string[]): Steps<number[]> {
  const ordinals: number[] = [];
  if (places.length === 0) return ordinals;
  const [first, last] = [segment.placeAt(0), segment.placeAt(segment.size - 1)];
  const pacer = new Pacer();
  for (const place of places) {
    const isWithin = place >= first && place <= last;
    const ordinal = isWithin ? segment.ordinalOf(place) : undefined;
    if (ordinal !== undefined) ordinals.push(ordinal);
    if (pacer.isDue(isWithin ? 256 : 4)) yield;
  }
  return ordinals;
}
