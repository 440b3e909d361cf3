/**
 * Translates JSON text that we wrote ourselves into VelocyPack, without building its values.
 *
 * Arrays and objects take the compact forms, which need neither a table nor sorted names. Their length comes first and is
 * known last, so one byte is kept for it, and the members of a longer one are moved up when it ends.
 */
import { codeAt } from "../code-at.ts";
import { COMMA, closes, endOfString, opens, QUOTE } from "../values/json-scan.ts";
import { Output, SLICE_BYTES, Type } from "./format.ts";

const LONGEST_SHORT_STRING = Type.longString - Type.shortString - 1;
const BACKSLASH = 0x5c;
/** Moving a byte costs so many times less than translating one. */
const MOVES_PER_BYTE = 32;
const NUMBER = /[-+.\deE]+/y;
const INTEGER = /^-?\d{1,20}$/;

/** It yields after each slice of a long text. */
export function* jsonToVelocyPack(text: string): Generator<undefined, Buffer> {
  const writer = new Writer(text);
  while (!writer.writeSlice()) yield;
  return writer.output.written;
}

class Writer {
  readonly output: Output;
  readonly #text: string;
  readonly #open: { readonly start: number; commas: number }[] = [];
  #at = 0;
  #sliceEnd = 0;

  constructor(text: string) {
    this.#text = text;
    this.output = new Output(text.length + 16);
  }

  /** Says whether the text is at its end. */
  writeSlice(): boolean {
    const text = this.#text;
    this.#sliceEnd = this.#at + SLICE_BYTES;
    while (this.#at < text.length && this.#at < this.#sliceEnd) {
      const char = codeAt(text, this.#at);
      if (char === QUOTE) this.#writeString();
      else if (opens(char)) this.#begin(char === 0x5b ? Type.compactArray : Type.compactObject);
      else if (closes(char)) this.#end();
      else if (char === 0x6e) this.#writeConstant(Type.null, "null");
      else if (char === 0x74) this.#writeConstant(Type.true, "true");
      else if (char === 0x66) this.#writeConstant(Type.false, "false");
      else if (char === 0x2d || (char >= 0x30 && char <= 0x39)) this.#writeNumber();
      else this.#skip(char);
    }
    return this.#at >= text.length;
  }

  #skip(char: number): void {
    const container = this.#open.at(-1);
    if (char === COMMA && container !== undefined) container.commas++;
    this.#at++;
  }

  #writeConstant(type: number, word: string): void {
    this.output.push(type);
    this.#at += word.length;
  }

  #begin(type: number): void {
    this.#open.push({ start: this.output.length, commas: 0 });
    this.output.push(type);
    this.output.push(0);
    this.#at++;
  }

  #end(): void {
    const { output } = this;
    const { start = 0, commas = 0 } = this.#open.pop() ?? {};
    const membersBytes = output.length - start - 2;
    this.#at++;
    if (membersBytes === 0) {
      output.bytes[start] = output.bytes[start] === Type.compactArray ? Type.emptyArray : Type.emptyObject;
      output.length--;
      return;
    }
    const countBytes = varintBytes(commas + 1);
    let lengthBytes = 1;
    while (varintBytes(1 + lengthBytes + membersBytes + countBytes) > lengthBytes) lengthBytes++;
    const bytes = output.reserve(lengthBytes - 1 + countBytes);
    if (lengthBytes > 1) {
      bytes.copyWithin(start + 1 + lengthBytes, start + 2, output.length);
      this.#sliceEnd -= Math.floor(membersBytes / MOVES_PER_BYTE);
    }
    output.length += lengthBytes - 1 + countBytes;
    writeVarint(bytes, output.length - start, start + 1, 1);
    writeVarint(bytes, commas + 1, output.length - 1, -1);
  }

  #writeString(): void {
    const start = this.#at;
    const end = endOfString(this.#text, start);
    this.#at = end + 1;
    if (end - start - 1 <= LONGEST_SHORT_STRING && this.#copyIfPlain(start + 1, end)) return;
    const value = JSON.parse(this.#text.slice(start, end + 1)) as string;
    const length = Buffer.byteLength(value);
    if (length <= LONGEST_SHORT_STRING) this.output.push(Type.shortString + length);
    else this.#writeWide(Type.longString, BigInt(length));
    this.output.reserve(length).write(value, this.output.length);
    this.output.length += length;
  }

  /** Most strings are short, and ASCII without escapes. */
  #copyIfPlain(start: number, end: number): boolean {
    const bytes = this.output.reserve(1 + end - start);
    let { length } = this.output;
    bytes[length++] = Type.shortString + end - start;
    for (let at = start; at < end; at++) {
      const char = codeAt(this.#text, at);
      if (char >= 0x80 || char === BACKSLASH) return false;
      bytes[length++] = char;
    }
    this.output.length = length;
    return true;
  }

  /** Integers are signed wherever they fit, since Java's driver reads an unsigned one as a `BigInteger`. */
  #writeNumber(): void {
    NUMBER.lastIndex = this.#at;
    NUMBER.test(this.#text);
    const literal = this.#text.slice(this.#at, NUMBER.lastIndex);
    this.#at = NUMBER.lastIndex;
    const value = Number(literal);
    if (Number.isInteger(value) && Math.abs(value) < 2 ** 47) return void this.#writeInteger(value);
    const exact = INTEGER.test(literal) ? BigInt(literal) : undefined;
    if (exact !== undefined && exact >= -(2n ** 63n) && exact < 2n ** 64n) {
      return void this.#writeWide((exact < 2n ** 63n ? Type.signed : Type.unsigned) + 7, exact);
    }
    this.output.push(Type.double);
    this.output.length = this.output.reserve(8).writeDoubleLE(value, this.output.length);
  }

  #writeInteger(value: number): void {
    const { output } = this;
    if (value >= -6 && value <= 9) return void output.push(value + (value < 0 ? Type.shortString : Type.smallInteger));
    let width = 1;
    for (let bound = 128; value < -bound || value >= bound; bound *= 256) width++;
    output.push(Type.signed + width - 1);
    output.length = output.reserve(width).writeIntLE(value, output.length, width);
  }

  #writeWide(type: number, value: bigint): void {
    this.output.push(type);
    this.output.length = this.output.reserve(8).writeBigUInt64LE(BigInt.asUintN(64, value), this.output.length);
  }
}

function varintBytes(value: number): number {
  let bytes = 1;
  for (let bound = 128; value >= bound; bound *= 128) bytes++;
  return bytes;
}

function writeVarint(bytes: Buffer, value: number, start: number, direction: 1 | -1): void {
  let [at, rest] = [start, value];
  for (; rest >= 128; rest = Math.floor(rest / 128), at += direction) bytes[at] = 0x80 | (rest % 128);
  bytes[at] = rest;
}
