/**
 * Versions of documents that are held in memory and hide those beneath: a snapshot's overlay, or a branch's own writes.
 *
 * Each version has the serial of the step that wrote it, and the layer can be read as of any serial. To scan it in an
 * index's order, its versions are played, up to that serial, into a sorted map. Maps are kept and only move forward,
 * so a look-up after each of many writes costs one write's worth of work. There may be a few for one index, since a
 * statement reads as of its start while its writes are checked against the end.
 */

import type { IndexId } from "../../common/plan/records.ts";
import { PRIMARY_INDEX } from "../../common/plan/records.ts";
import type { KeyRange, Row } from "../../common/storage/key-value.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { Indexer } from "../indexes/entries.ts";
import { documentKey } from "../storage/document-key.ts";
import { type Pace, SLICE_BYTES, SLICE_ROWS, type Slices, storedSlices } from "./slices.ts";
import { partitionPoint, SortedRows } from "./sorted-rows.ts";

export const LATEST = Number.POSITIVE_INFINITY;
const REPLAYS_PER_INDEX = 4;

interface Version {
  readonly serial: number;
  readonly key: string;
  /** "" for a removal. */
  readonly text: string;
  /** What it replaced in this layer. */
  readonly replaced: string;
}

/** The rows that the first `played` versions leave. Without an indexer, they are the documents themselves. */
interface Replay {
  readonly indexer: Indexer | undefined;
  readonly rows: SortedRows;
  played: number;
  /** What is still to be done before the rows are that. A document with many entries takes several slices. */
  readonly moves: Iterator<number>[];
}

export class Layer {
  /** Another object from each `removeLast` on. While it is the same, the list of versions only grows. */
  history: object = {};
  readonly #versions: Version[] = [];
  readonly #byKey = new Map<string, Version[]>();
  readonly #replays = new Map<IndexId, Replay[]>();

  isEmpty(asOfSerial = LATEST): boolean {
    return this.#versions.length === 0 || (this.#versions[0] as Version).serial > asOfSerial;
  }

  /** The stored text, "" if it was removed, or `undefined` if the layer does not hide the document. */
  document(key: string, asOfSerial = LATEST): string | undefined {
    const versions = this.#byKey.get(key);
    return versions?.[partitionPoint(versions, ({ serial }) => serial <= asOfSerial) - 1]?.text;
  }

  /** The last version of each document. */
  *documents(): Iterable<Row<string>> {
    for (const [key, versions] of this.#byKey) yield { key, value: (versions.at(-1) as Version).text };
  }

  /** How many versions it has up to the serial. */
  lengthAsOf(asOfSerial: number): number {
    return partitionPoint(this.#versions, ({ serial }) => serial <= asOfSerial);
  }

  versionAt(at: number): Version {
    return this.#versions[at] as Version;
  }

  /** Serials never fall. */
  add(serial: number, key: string, text: string): void {
    const versions = this.#byKey.get(key);
    const version = { serial, key, text, replaced: versions?.at(-1)?.text ?? "" };
    this.#versions.push(version);
    if (versions === undefined) this.#byKey.set(key, [version]);
    else versions.push(version);
  }

  removeLast(): void {
    const { key, text, replaced } = this.#versions.pop() as Version;
    const versions = this.#byKey.get(key) as Version[];
    versions.pop();
    this.history = {};
    if (versions.length === 0) this.#byKey.delete(key);
    for (const replays of this.#replays.values()) {
      for (const replay of replays.filter(({ played }) => played > this.#versions.length)) {
        replay.moves.push(play(replay, key, text, replaced));
        replay.played--;
        this.#advance(replay, replay.played);
      }
    }
  }

  /** The entries of an index, or else the documents. The layer may grow between slices. */
  *scan(indexer: Indexer | undefined, range: KeyRange, pace: Pace, asOfSerial: number): Slices {
    let replay: Replay | undefined;
    const scanText = (rest: KeyRange): Iterable<Row<string>> => (replay as Replay).rows.scanText(rest);
    const slices = storedSlices({ scanText }, range, pace)[Symbol.iterator]();
    for (;;) {
      const wanted = this.lengthAsOf(asOfSerial);
      replay = this.#nearestReplay(indexer, wanted);
      const next = this.#advance(replay, wanted) ? slices.next() : { done: false, value: [] };
      if (next.done) return;
      yield next.value;
    }
  }

  #nearestReplay(indexer: Indexer | undefined, wanted: number): Replay {
    const id = indexer?.definition.id ?? PRIMARY_INDEX;
    const replays = this.#replays.get(id) ?? [];
    const nearest = replays.sort((a, b) => b.played - a.played).find(({ played }) => played <= wanted);
    if (nearest !== undefined) return nearest;
    const fresh = { indexer, rows: new SortedRows(), played: 0, moves: [] };
    this.#replays.set(id, [...replays.slice(0, REPLAYS_PER_INDEX - 1), fresh]);
    return fresh;
  }

  /** Does a slice's worth of the way, and says whether it has arrived. */
  #advance(replay: Replay, wanted: number): boolean {
    const { moves } = replay;
    for (let cost = 0; cost < SLICE_BYTES; ) {
      const moved = moves[0]?.next();
      if (moved === undefined) {
        if (replay.played === wanted) return true;
        const { key, text, replaced } = this.#versions[replay.played++] as Version;
        moves.push(play(replay, key, replaced, text));
        cost += KEY_COST + text.length + replaced.length;
      } else if (moved.done) {
        moves.shift();
      } else {
        cost += KEY_COST * moved.value;
      }
    }
    return false;
  }
}

/** The rows that a document has in an index, or else among the documents, in pieces. A key may come in more than one. */
export function* rowsOf(indexer: Indexer | undefined, key: string, text: string): Iterable<Row<string>[]> {
  if (text === "") return;
  const encodedKey = documentKey(key);
  if (indexer === undefined) yield [{ key: encodedKey, value: text }];
  for (const entries of indexer?.piecesOf(text, SLICE_ROWS) ?? [])
    yield Array.from(entries, ([values, value]) => ({ key: values + encodedKey, value }));
}

/** Yields how many rows each step has moved. */
function* play({ indexer, rows }: Replay, key: string, before: string, after: string): Iterator<number> {
  for (const removed of rowsOf(indexer, key, before)) {
    for (const row of removed) rows.remove(row.key);
    yield removed.length;
  }
  for (const added of rowsOf(indexer, key, after)) {
    for (const row of added) rows.add(row);
    yield added.length;
  }
}
