/**
 * How spilled entries lie in a file: in blocks, each a JSON array of entries behind a header.
 *
 *   length of the text | its CRC-32 | weight of the entries | text
 *
 * A block is what is read and parsed at a stroke, so its weight bounds both a reader's memory and its turn of the event
 * loop. An entry too heavy for that has a block to itself, which is written and parsed in pieces. The files never outlive
 * their process, so this is no storage format.
 */
import { crc32 } from "node:zlib";
import { KiB } from "../../../common/limits.ts";
import { type SpillFile, spillFailure } from "../../../common/storage/spill-space.ts";
import { parseJson, stringifyLosslessly } from "../../../common/values/json.ts";
import type { Value } from "../../../common/values/value.ts";
import { weigh } from "../../functions/cost.ts";
import { PIECE_BYTES, parseSteps, piecesOf } from "../json.ts";
import type { Run } from "../run.ts";
import type { Moment } from "../stage.ts";
import { type Work, wait } from "../work.ts";

const HEADER_BYTES = 16;
/** Small blocks are written together. */
const WRITE_BYTES = 128 * KiB;

export type Entry = Value[];

/** Entries, among the moments that it takes to come by them. */
export type Entries = Iterable<Entry | Moment>;

/** Blocks that follow one another in a file. */
export interface Extent {
  readonly file: SpillFile;
  readonly start: number;
  readonly end: number;
  /** The size of the first, with its header. */
  readonly firstBytes: number;
  /** The weight of the heaviest, and of all. */
  readonly heaviest: number;
  readonly weight: number;
}

export interface Block {
  readonly entries: Entry[];
  readonly weight: number;
}

/** Appends the entries to the file. `onBlock` is told the last entry of each block, and where that block ends. */
export function* writeBlocks(
  run: Run,
  file: SpillFile,
  entries: Entries,
  blockWeight: number,
  onBlock?: (last: Entry, end: number) => void,
): Generator<Moment, Extent> {
  const extent = { file, start: file.size, end: file.size, firstBytes: 0, heaviest: 0, weight: 0 };
  const unwritten: Buffer[] = [];
  let block: Entry[] = [];
  let weight = 0;
  for (const entry of followedByEnd(entries)) {
    if (entry !== END && !Array.isArray(entry)) {
      yield entry;
      continue;
    }
    const more = entry === END ? Number.POSITIVE_INFINITY : weigh(entry);
    if (block.length > 0 && weight + more > blockWeight) {
      const pieces = yield* encode(run, block, weight);
      const bytes = pieces.reduce((sum, { length }) => sum + length, 0);
      for (const piece of pieces) unwritten.push(piece);
      extent.firstBytes ||= bytes;
      extent.end += bytes;
      extent.heaviest = Math.max(extent.heaviest, weight);
      extent.weight += weight;
      onBlock?.(block.at(-1) as Entry, extent.end);
      [block, weight] = [[], 0];
    }
    if (entry === END || extent.end - file.size >= WRITE_BYTES) yield* drain(run, file, unwritten);
    if (entry === END) break;
    block.push(entry);
    weight += more;
    yield;
  }
  return extent;
}

const END = Symbol("end");

function* followedByEnd(entries: Entries): Iterable<Entry | Moment | typeof END> {
  yield* entries;
  yield END;
}

function* encode(run: Run, entries: Entry[], weight: number): Work<Buffer[]> {
  const pieces: Buffer[] = [];
  let [length, checksum] = [0, 0];
  const texts =
    weight > PIECE_BYTES ? piecesOf(entries, PIECE_BYTES, stringifyLosslessly) : [stringifyLosslessly(entries)];
  for (const text of texts) {
    const piece = Buffer.from(text);
    length += piece.length;
    checksum = crc32(piece, checksum);
    pieces.push(piece);
    if (weight > PIECE_BYTES) yield run.pause();
  }
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt32LE(length, 0);
  header.writeUInt32LE(checksum, 4);
  header.writeDoubleLE(weight, 8);
  return [header, ...pieces];
}

function* drain(run: Run, file: SpillFile, unwritten: Buffer[]): Work {
  for (let first = 0, next = 0; first < unwritten.length; first = next) {
    for (let bytes = 0; bytes < 2 * WRITE_BYTES && next < unwritten.length; next++) {
      bytes += (unwritten[next] as Buffer).length;
    }
    const bytes = Buffer.concat(unwritten.slice(first, next));
    yield* wait(file.append(bytes));
    run.statistics.spilledBytes += bytes.length;
    run.resume();
  }
  unwritten.length = 0;
}

/** `bytes` starts with a block, and may go on past it. */
export function* decodeBlock(run: Run, bytes: Uint8Array): Work<Block> {
  const buffer = bufferOver(bytes);
  const body = buffer.subarray(HEADER_BYTES, HEADER_BYTES + buffer.readUInt32LE(0));
  if (body.length === 0 || crc32(body) !== buffer.readUInt32LE(4)) throw damaged();
  const weight = buffer.readDoubleLE(8);
  const text = body.toString();
  if (weight <= PIECE_BYTES) return { entries: parseJson(text) as Entry[], weight };
  for (const steps = parseSteps(text); ; yield run.pause()) {
    const { done, value } = steps.next();
    if (done) return { entries: value as Entry[], weight };
  }
}

/** Reads an extent from its start. Each read takes the next header along, which tells how long the next read is. */
export class BlockReader {
  readonly #run: Run;
  readonly #extent: Extent;
  #position: number;
  #blockBytes: number;

  constructor(run: Run, extent: Extent) {
    this.#run = run;
    this.#extent = extent;
    this.#position = extent.start;
    this.#blockBytes = extent.firstBytes;
  }

  /** `undefined` at the end. */
  *next(): Work<Block | undefined> {
    const { file, end } = this.#extent;
    const [start, length] = [this.#position, this.#blockBytes];
    if (start === end) return undefined;
    this.#position += length;
    if (this.#position > end) throw damaged();
    const isLast = this.#position === end;
    const bytes = yield* wait(file.read(start, isLast ? length : length + HEADER_BYTES));
    this.#run.resume();
    if (!isLast) this.#blockBytes = HEADER_BYTES + bufferOver(bytes).readUInt32LE(length);
    return yield* decodeBlock(this.#run, bytes);
  }
}

function bufferOver({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

function damaged(): Error {
  return spillFailure(new Error("what was read back is not what was written"));
}
