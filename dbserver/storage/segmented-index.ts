/**
 * An index that [keeps segments](../indexes/segments/sealer.ts), in one generation of a shard. This is a storage format.
 *
 *   <index> <0> <number>                a page of the journal: rows from that number on, each a line of JSON
 *   <index> <segment> <stream> <page>   a page of a segment
 *   <index> <segment> ff <page>         a page of its tombstones, a bit for each ordinal
 *
 * A write only adds a row to the journal, and undoing it takes that row away. Everything else is written by steps that the
 * leader logs, with the bytes that they store and those that they replace. So the contents follow from the log alone, and
 * no copy but the leader's does any of the work.
 */
import { keyOf } from "../../common/documents/stored.ts";
import { invariant } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { type KeyValueReader, numberAt, numberKey } from "../../common/storage/key-value.ts";
import type { SegmentFormat } from "../../indexes/segments/format.ts";
import { segmentFormatOf } from "../../indexes/segments/formats.ts";
import type { IndexChange, IndexState, SegmentsState } from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { Disk } from "./disk.ts";
import { JOURNAL } from "./keys.ts";
import { StoredIndex } from "./stored-index.ts";

/** A page takes rows until it is this long. Each write stores its page again. */
const JOURNAL_PAGE_LENGTH = KiB / 2;

export const NO_SEGMENTS: SegmentsState = { tailStart: 0, tailEnd: 0, tailCost: 0, lastId: JOURNAL, segments: [] };

/** A change of a document: the `order` of the version before and after, or null for none, and what sealing it costs. */
export type JournalRow = readonly [key: string, before: string | null, after: string | null, cost: number];

interface JournalPage {
  readonly first: number;
  readonly text: string;
}

export class SegmentedIndex extends StoredIndex {
  readonly format: SegmentFormat;
  readonly #disk: Disk;
  #segments: SegmentsState;
  /** The journal's last page, once it has been read. Null if it has none. */
  #lastPage: JournalPage | null | undefined;

  constructor(disk: Disk, generationPrefix: string, state: IndexState) {
    super(disk, generationPrefix, state);
    this.format = segmentFormatOf(state.definition.segments);
    this.#disk = disk;
    this.#segments = state.segments ?? NO_SEGMENTS;
  }

  override get state(): IndexState {
    const segments = this.#segments;
    const whole = segments.segments.filter(({ isOpen }) => !isOpen);
    const entries = whole.reduce((sum, { documents, tombstones }) => sum + documents - tombstones, 0);
    const bytes = whole.reduce((sum, segment) => sum + segment.bytes, 0);
    return { definition: this.definition, status: this.status, entries, bytes, sampledValues: 0, segments };
  }

  get segments(): SegmentsState {
    return this.#segments;
  }

  override change(_encodedKey: string, before: string, after: string): void {
    const row = this.#rowFor(before, after);
    if (row === undefined) return;
    const [last, line] = [this.#readLastPage(), `${JSON.stringify(row)}\n`];
    const isRoom = last !== null && last.text.length < JOURNAL_PAGE_LENGTH;
    this.#writePage(
      isRoom ? { first: last.first, text: last.text + line } : { first: this.#segments.tailEnd, text: line },
    );
    this.#growTail(1, row);
  }

  override undoChange(_encodedKey: string, before: string, after: string): void {
    const row = this.#rowFor(before, after);
    if (row === undefined) return;
    const last = this.#readLastPage();
    if (last !== null) {
      const line = `${JSON.stringify(row)}\n`;
      invariant(last.text.endsWith(line), "the change that is undone is the journal's last");
      this.#writePage({ first: last.first, text: last.text.slice(0, -line.length) });
    }
    this.#growTail(-1, row);
  }

  /** Applies a step, or undoes it. */
  takeStep(change: IndexChange, side: "before" | "after"): void {
    const segments = change[side]?.segments ?? NO_SEGMENTS;
    for (const write of change.step?.writes ?? []) this.#disk.put(this.prefix + write.key, write[side]);
    if (segments.tailStart !== this.#segments.tailStart) this.#lastPage = undefined;
    this.#segments = segments;
  }

  #rowFor(before: string, after: string): JournalRow | undefined {
    const isSame = before === "" || after === "" ? before === after : this.format.givesSame(before, after);
    return isSame ? undefined : rowOf(this.format, keyOf(after || before), before, after);
  }

  #growTail(step: 1 | -1, [, , , cost]: JournalRow): void {
    const { tailStart, tailEnd, tailCost, lastId, segments } = this.#segments;
    this.#segments = { tailStart, tailEnd: tailEnd + step, tailCost: tailCost + step * cost, lastId, segments };
  }

  #writePage(page: JournalPage): void {
    this.#disk.put(this.prefix + journalKey(page.first), page.text === "" ? undefined : page.text);
    this.#lastPage = page.text === "" ? undefined : page;
  }

  /** A commit cannot be refused halfway, so a copy with a hole here goes on as if the tail were empty. It is rebuilt anyway. */
  #readLastPage(): JournalPage | null {
    if (this.#lastPage !== undefined) return this.#lastPage;
    const { tailStart, tailEnd } = this.#segments;
    const range = { from: this.prefix + journalKey(tailStart), to: this.prefix + journalKey(tailEnd), reverse: true };
    if (tailStart === tailEnd || this.#disk.hasHoleIn(range)) return null;
    const [row] = this.#disk.scanText(range);
    return row === undefined
      ? null
      : { first: numberAt(row.key, this.prefix.length + numberKey(JOURNAL).length), text: row.value };
  }
}

/** The segments that a step takes off the list. */
export function droppedBy({ before, after }: IndexChange): number[] {
  const kept = new Set(after?.segments?.segments.map(({ id }) => id));
  return before?.segments?.segments.map(({ id }) => id).filter((id) => !kept.has(id)) ?? [];
}

export function rowOf(format: SegmentFormat, key: string, before: string, after: string): JournalRow {
  const orderOf = (text: string): string | null => (text === "" ? null : format.orderOf(text));
  return [key, orderOf(before), orderOf(after), KEY_COST + after.length];
}

export function journalKey(first: number): string {
  return numberKey(JOURNAL) + numberKey(first);
}

/** The pages of the tail, with their rows as text. Pages are read as they are asked for, and may have grown by then. */
export function* journalPages(
  store: Pick<KeyValueReader, "getText">,
  prefix: string,
  { tailStart, tailEnd }: Pick<SegmentsState, "tailStart" | "tailEnd">,
): Iterable<JournalPage & { readonly lines: readonly string[] }> {
  for (let first = tailStart; first < tailEnd; ) {
    const text = store.getText(prefix + journalKey(first));
    invariant(text !== undefined, "each page of a journal starts where the last one ends");
    const lines = text.slice(0, -1).split("\n");
    yield { first, text, lines };
    first += lines.length;
  }
}
