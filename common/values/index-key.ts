/**
 * Values as index keys: strings with one byte per character, whose `<` order is that of `compareValues`.
 *
 * Equal values have the same encoding, and no encoding is a prefix of another, so encodings can be concatenated into a
 * compound key. None starts with 00 or ff, which leaves those for the ends of ranges. This is a storage format.
 *
 *   null, false, true   02, 03, 04
 *   number ≥ 0          20+n, the whole part in n = 0…8 bytes, then 00, or 01 and the fraction as a double
 *                       29 and the double, from 2^64 up
 *   number < 0          as its magnitude, with 1f-n for the first byte and all others inverted
 *   string              30, then each level of the collation:
 *                         letters    1 byte each for ASCII, and 4 for what sorts among it; 2 for other alphabets, 3 for Han; and 00
 *                         accents    as exceptions
 *                         forms      2 bits for each letter and accent, and 7 more unless it is plain or a capital; padded to a byte
 *                         identity   as exceptions
 *   array               40, the elements without trailing nulls, and 00
 *   object              50, each attribute that is not null in order of name (name inverted, then value), and 00
 *
 * *Exceptions* list only the weights that are not plain, and end with 00. Each is ff minus the count of plain weights
 * before it, then the weight in 2 bytes; a 01 in front stands for 250 plain weights. Plain is the lowest weight, so the
 * string whose exception comes earlier is the greater. Names are inverted for a like reason: the object that has the
 * earlier name is the greater, since the other has null there.
 *
 * Numbers are big-endian. Keys are not decoded: `{ a: null }` and `{}` have the same one.
 */
import { codeAt } from "../code-at.ts";
import {
  compareStrings,
  END,
  FIRST_LONG_LEAD,
  LAST_ASCII_LEAD,
  Level,
  LOWER,
  PLAIN,
  settledStart,
  UPPER,
  WeightReader,
} from "./collation.ts";
import { significantLength, significantNames } from "./order.ts";
import type { Value } from "./value.ts";

export const Tag = {
  null: 0x02,
  false: 0x03,
  true: 0x04,
  zero: 0x20,
  string: 0x30,
  array: 0x40,
  object: 0x50,
} as const;
export const HUGE_NUMBER_CLASS = 9;
export const LONG_RUN = 250;
/** After an ASCII letter, makes it one of those between that and the next. No letter starts with it. */
const BETWEEN = 0xff;
/** Arguments go on the stack, so `String.fromCharCode` can take only so many. */
const MOST_ARGUMENTS = 4096;

const double = new DataView(new ArrayBuffer(8));

/** Printable ASCII is encoded as: the tag, its letter, two ends, its case in the top two bits, an end. */
const SAMPLES = Array.from({ length: 0x7f }, (_, unit) => encodeAnyValue(String.fromCharCode(unit)));
const LETTERS = Uint8Array.from(SAMPLES, (sample, unit) => (unit >= 0x20 ? sample.charCodeAt(1) : 0));
const CASES = Uint8Array.from(SAMPLES, (sample) => sample.charCodeAt(4));
const LONGEST_PLAIN_TEXT = 1000;

export function encodeIndexValue(value: Value): string {
  return (typeof value === "string" ? encodePlainText(value) : undefined) ?? encodeAnyValue(value);
}

/** Keys, ids and most indexed strings are short and printable ASCII. Those take one pass, where other text takes four. */
export function encodePlainText(text: string): string | undefined {
  const { length } = text;
  if (length > LONGEST_PLAIN_TEXT) return undefined;
  const casesAt = length + 3;
  const bytes = new Array<number>(casesAt + Math.ceil(length / 4) + 1).fill(0);
  bytes[0] = Tag.string;
  for (let i = 0; i < length; i++) {
    const unit = codeAt(text, i);
    const letter = LETTERS[unit];
    if (!letter) return undefined;
    bytes[i + 1] = letter;
    (bytes[casesAt + (i >> 2)] as number) |= (CASES[unit] as number) >> (2 * (i & 3));
  }
  return String.fromCharCode(...bytes);
}

/** Starts the encoding of each string that starts with `text`, and of those that differ there only in case or accents. */
export function encodeTextPrefix(text: string): string {
  const bytes: number[] = [Tag.string];
  writeLetters(bytes, new WeightReader(settledStart(text), Level.letter));
  return Buffer.from(bytes.slice(0, -1)).toString("latin1");
}

export function encodeAnyValue(value: Value): string {
  const bytes: number[] = [];
  writeValue(bytes, value);
  return bytes.length <= MOST_ARGUMENTS ? String.fromCharCode(...bytes) : Buffer.from(bytes).toString("latin1");
}

function writeValue(bytes: number[], value: Value): void {
  if (typeof value === "string") {
    writeString(bytes, value);
  } else if (typeof value === "number" || typeof value === "bigint") {
    writeNumber(bytes, value);
  } else if (typeof value === "boolean" || value === null) {
    bytes.push(Tag[`${value}`]);
  } else if (Array.isArray(value)) {
    bytes.push(Tag.array);
    for (const element of value.slice(0, significantLength(value))) writeValue(bytes, element);
    bytes.push(0);
  } else {
    bytes.push(Tag.object);
    for (const name of significantNames(value).sort(compareStrings)) {
      const start = bytes.length;
      writeString(bytes, name);
      invertFrom(bytes, start);
      writeValue(bytes, value[name] as Value);
    }
    bytes.push(0);
  }
}

function writeNumber(bytes: number[], value: number | bigint): void {
  const tagAt = bytes.push(0) - 1;
  const sizeClass = writeMagnitude(bytes, value < 0 ? -value : value);
  bytes[tagAt] = value < 0 ? Tag.zero - 1 - sizeClass : Tag.zero + sizeClass;
  if (value < 0) invertFrom(bytes, tagAt + 1);
}

/** Returns the size class, which orders magnitudes whose bytes cannot be compared. */
function writeMagnitude(bytes: number[], magnitude: number | bigint): number {
  if (magnitude >= 2 ** 64) {
    writeDouble(bytes, Number(magnitude));
    return HUGE_NUMBER_CLASS;
  }
  const whole = wholeBytes(magnitude);
  const fraction = typeof magnitude === "bigint" ? 0 : magnitude % 1;
  bytes.push(...whole, fraction === 0 ? 0 : 1);
  if (fraction !== 0) writeDouble(bytes, fraction);
  return whole.length;
}

function wholeBytes(magnitude: number | bigint): number[] {
  const bytes: number[] = [];
  if (typeof magnitude === "bigint") for (let rest = magnitude; rest > 0; rest >>= 8n) bytes.push(Number(rest & 255n));
  else for (let rest = Math.floor(magnitude); rest > 0; rest = Math.floor(rest / 256)) bytes.push(rest % 256);
  return bytes.reverse();
}

function writeDouble(bytes: number[], value: number): void {
  double.setFloat64(0, value);
  for (let index = 0; index < 8; index++) bytes.push(double.getUint8(index));
}

function writeString(bytes: number[], text: string): void {
  bytes.push(Tag.string);
  writeLetters(bytes, new WeightReader(text, Level.letter));
  writeExceptions(bytes, new WeightReader(text, Level.accent));
  writeForms(bytes, new WeightReader(text, Level.form));
  writeExceptions(bytes, new WeightReader(text, Level.identity));
}

function writeLetters(bytes: number[], weights: WeightReader): void {
  for (let weight = weights.next(); weight !== END; weight = weights.next()) {
    const lead = weight >> 16;
    const trail = (weight >> 8) & 255;
    if (lead >= FIRST_LONG_LEAD) bytes.push(lead, trail, weight & 255);
    else if (lead > LAST_ASCII_LEAD) bytes.push(lead, trail);
    else if (weight > lead << 16) bytes.push(lead, BETWEEN, trail, weight & 255);
    else bytes.push(lead);
  }
  bytes.push(0);
}

function writeExceptions(bytes: number[], weights: WeightReader): void {
  let plain = 0;
  for (let weight = weights.next(); weight !== END; weight = weights.next()) {
    if (weight === PLAIN) {
      plain++;
      continue;
    }
    for (; plain >= LONG_RUN; plain -= LONG_RUN) bytes.push(1);
    bytes.push(255 - plain, weight >> 8, weight & 255);
    plain = 0;
  }
  bytes.push(0);
}

/** Needs no terminator: keys that tie up to here have the same number of letters and accents. */
function writeForms(bytes: number[], weights: WeightReader): void {
  let bits = 0;
  let count = 0;
  for (let weight = weights.next(); weight !== END; weight = weights.next()) {
    bits = (bits << 2) | (weight === UPPER ? 0 : weight < LOWER ? 1 : weight === LOWER ? 2 : 3);
    count += 2;
    if (weight !== UPPER && weight !== LOWER) {
      bits = (bits << 7) | (weight & 127);
      count += 7;
    }
    for (; count >= 8; count -= 8) bytes.push((bits >> (count - 8)) & 255);
  }
  if (count > 0) bytes.push((bits << (8 - count)) & 255);
}

function invertFrom(bytes: number[], start: number): void {
  for (let index = start; index < bytes.length; index++) bytes[index] = 255 - (bytes[index] as number);
}
