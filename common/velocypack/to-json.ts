/**
 * Translates VelocyPack that nobody vouches for into JSON text.
 *
 * Invariant: the reader only moves forward, and never past the end of the array or object that it is in. It takes members
 * in the order in which they lie, and follows no offset: a table that pointed at one member many times could make a few
 * hundred bytes stand for terabytes. So time and output are linear in the input, whatever it holds.
 */
import { type ArangoError, notImplemented, refusal } from "../errors.ts";
import { Output, SLICE_BYTES, Type } from "./format.ts";

/** Bounds the reader's own memory. The limit that users meet is applied to the JSON. */
const MAX_DEPTH = 10_000;
/** A header may be padded with zeros to this size. No length lies beyond it. */
export const HEADER_BYTES = 9;

/** ArangoDB and its drivers may write these names as the numbers 1 to 5. */
const NUMBERED_NAMES = [undefined, "_key", "_rev", "_id", "_from", "_to"];
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const LONGEST_ESCAPE = 6;
const ESCAPES = Array.from({ length: BACKSLASH + 1 }, (_, code) =>
  Buffer.from(JSON.stringify(String.fromCharCode(code)).slice(1, -1)),
);

interface Container {
  readonly isObject: boolean;
  readonly end: number;
  /** Where the members must end. */
  readonly membersEnd: number;
  /** An object of one member may have a table of this size before `membersEnd`, or none. */
  readonly optionalTableBytes: number;
  /** Absent if the members simply fill the space. */
  readonly count: number | undefined;
  read: number;
  hasOutput: boolean;
  awaitsValue: boolean;
}

/**
 * `bytes` must be exactly one value. It yields the size of the output so far, after each slice and at the end. Strings
 * are copied as they are, so the result is UTF-8 only if they were.
 */
export function* velocyPackToJson(bytes: Buffer): Generator<number, Buffer> {
  const reader = new Reader(bytes);
  for (let isDone = false; !isDone; yield reader.output.length) isDone = reader.readSlice();
  return reader.output.written;
}

/** The size of the array or object that `bytes` begin with. `HEADER_BYTES` of it are enough. */
export function containerBytes(bytes: Buffer): number {
  return new Reader(bytes).containerBytes();
}

class Reader {
  readonly output: Output;
  readonly #bytes: Buffer;
  readonly #open: Container[] = [];
  #at = 0;
  /** Nothing at or after this may be read. */
  #limit: number;
  /** Set within a string, which may take several slices. */
  #stringEnd: number | undefined;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#limit = bytes.length;
    this.output = new Output(Math.min(2 * bytes.length, SLICE_BYTES));
  }

  /** Says whether the value is complete. */
  readSlice(): boolean {
    const sliceEnd = this.#at + SLICE_BYTES;
    if (this.#at === 0) this.#readValue();
    while (this.#at < sliceEnd) {
      const container = this.#open.at(-1);
      if (this.#stringEnd !== undefined) this.#copyString(this.#stringEnd, sliceEnd);
      else if (container !== undefined) this.#readWithin(container);
      else if (this.#at === this.#bytes.length) return true;
      else throw this.#invalid("more follows the value");
    }
    return false;
  }

  containerBytes(): number {
    const type = this.#unsigned(this.#at, 1);
    if (type === Type.emptyArray || type === Type.emptyObject) return 1;
    if (type === Type.compactArray || type === Type.compactObject) return this.#varint(this.#at + 1, 1).value;
    if (type === 0 || type > Type.compactObject) throw this.#invalid("expected an array or an object");
    return this.#unsigned(this.#at + 1, widthOf(type));
  }

  #readWithin(container: Container): void {
    if (container.awaitsValue) {
      container.awaitsValue = false;
      this.output.push(0x3a);
      this.#readValue();
    } else if (container.count === undefined ? this.#at < container.membersEnd : container.read < container.count) {
      container.read++;
      if (container.isObject && this.#skipStoredId()) return;
      if (container.hasOutput) this.output.push(0x2c);
      container.hasOutput = true;
      container.awaitsValue = container.isObject;
      if (container.isObject) this.#readName();
      else this.#readValue();
    } else {
      this.#close(container);
    }
  }

  #readValue(): void {
    const type = this.#unsigned(this.#at, 1);
    if (type >= Type.shortString && type <= Type.longString) this.#beginString(type);
    else if (type >= Type.signed && type < Type.shortString) this.#write(String(this.#readInteger(type)));
    else if (type === Type.emptyArray) this.#readConstant("[]");
    else if (type === Type.emptyObject) this.#readConstant("{}");
    else if (type > 0 && type <= Type.compactObject) this.#beginContainer(type);
    else if (type === Type.null) this.#readConstant("null");
    else if (type === Type.false) this.#readConstant("false");
    else if (type === Type.true) this.#readConstant("true");
    else if (type === Type.double) this.#readDouble();
    else if (type === Type.date || (type >= Type.binary && type < Type.reserved)) throw lacksJsonForm(type);
    else throw this.#invalid(`the type 0x${type.toString(16)} is not allowed`);
  }

  #readName(): void {
    const type = this.#unsigned(this.#at, 1);
    if (type >= Type.shortString && type <= Type.longString) return void this.#beginString(type);
    const isNumber = type >= Type.unsigned && type < Type.shortString;
    const name = isNumber ? NUMBERED_NAMES[Number(this.#readInteger(type))] : undefined;
    if (name === undefined) throw this.#invalid("an attribute's name is no string");
    this.#write(`"${name}"`);
  }

  /** Such an `_id` holds only the number that its collection had, and no write takes any notice of `_id`. */
  #skipStoredId(): boolean {
    const isNumbered = this.#bytes[this.#at] === Type.smallInteger + NUMBERED_NAMES.indexOf("_id");
    const nameBytes = isNumbered ? 1 : 4;
    if (this.#bytes[this.#at + nameBytes] !== Type.storedId) return false;
    if (!isNumbered && this.#bytes.toString("latin1", this.#at, this.#at + nameBytes) !== "\x43_id") return false;
    this.#take(nameBytes + 8);
    return true;
  }

  #readConstant(text: string): void {
    this.#at++;
    this.#write(text);
  }

  #readInteger(type: number): number | bigint {
    if (type >= Type.smallInteger) {
      this.#at++;
      return type - (type < Type.smallInteger + 10 ? Type.smallInteger : Type.shortString);
    }
    const isSigned = type < Type.unsigned;
    const width = (type & 7) + 1;
    const start = this.#take(width);
    if (width <= 6) return isSigned ? this.#bytes.readIntLE(start, width) : this.#bytes.readUIntLE(start, width);
    const bits =
      BigInt(this.#bytes.readUInt32LE(start)) | (BigInt(this.#bytes.readUIntLE(start + 4, width - 4)) << 32n);
    return isSigned ? BigInt.asIntN(8 * width, bits) : bits;
  }

  #readDouble(): void {
    const value = this.#bytes.readDoubleLE(this.#take(8));
    if (!Number.isFinite(value)) throw this.#invalid(`${value} cannot be stored`);
    // The digits of a wide double would be read as an integer, which is not always equal to it.
    this.#write(Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value));
  }

  #beginString(type: number): void {
    const isLong = type === Type.longString;
    const length = isLong ? this.#unsigned(this.#at + 1, 8) : type - Type.shortString;
    this.#at += isLong ? HEADER_BYTES : 1;
    this.#require(this.#at, length);
    this.#stringEnd = this.#at + length;
    this.output.push(QUOTE);
  }

  #copyString(stringEnd: number, sliceEnd: number): void {
    const end = Math.min(stringEnd, sliceEnd);
    const from = this.#bytes;
    const to = this.output.reserve(LONGEST_ESCAPE * (end - this.#at));
    let { length } = this.output;
    for (let at = this.#at; at < end; at++) {
      const byte = from[at] as number;
      if (byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH) to[length++] = byte;
      else for (const part of ESCAPES[byte] as Buffer) to[length++] = part;
    }
    this.output.length = length;
    this.#at = end;
    if (end < stringEnd) return;
    this.#stringEnd = undefined;
    this.output.push(QUOTE);
  }

  #beginContainer(type: number): void {
    if (this.#open.length >= MAX_DEPTH) throw this.#invalid(`nested deeper than ${MAX_DEPTH} levels`);
    const start = this.#at;
    const size = this.containerBytes();
    this.#require(start, size);
    const end = start + size;
    const isObject = type >= Type.indexedObject && type !== Type.compactArray;
    let [membersStart, membersEnd, optionalTableBytes] = [start + 1, end, 0];
    let count: number | undefined;
    this.#limit = end;
    if (type >= Type.compactArray) {
      membersStart += this.#varint(start + 1, 1).bytes;
      const counted = this.#varint(end - 1, -1);
      count = counted.value;
      membersEnd -= counted.bytes;
    } else {
      const width = widthOf(type);
      membersStart += width;
      if (type >= Type.indexedArray) {
        // The widest form has its count last.
        if (width === 8) membersEnd -= width;
        else membersStart += width;
        count = this.#unsigned(width === 8 ? membersEnd : membersStart - width, width);
        if (isObject && count === 1) optionalTableBytes = width;
        else membersEnd -= count * width;
      }
      while (membersStart < start + HEADER_BYTES && this.#bytes[membersStart] === 0) membersStart++;
    }
    if (membersStart > membersEnd) throw this.#invalid("an array or object is shorter than its header and table");
    this.#open.push({
      isObject,
      end,
      membersEnd,
      optionalTableBytes,
      count,
      read: 0,
      hasOutput: false,
      awaitsValue: false,
    });
    this.#at = membersStart;
    this.#limit = membersEnd;
    this.output.push(isObject ? 0x7b : 0x5b);
  }

  #close({ isObject, end, membersEnd, optionalTableBytes }: Container): void {
    if (this.#at !== membersEnd && this.#at !== membersEnd - optionalTableBytes) {
      throw this.#invalid("an array or object is longer than its members");
    }
    this.#open.pop();
    this.#at = end;
    this.#limit = this.#open.at(-1)?.membersEnd ?? this.#bytes.length;
    this.output.push(isObject ? 0x7d : 0x5d);
  }

  /** Moves past a type byte and `count` more, and gives the position of those. */
  #take(count: number): number {
    const start = this.#at + 1;
    this.#require(start, count);
    this.#at = start + count;
    return start;
  }

  /** A length or a count. One past 2^53 is not exact, but is too large either way. */
  #unsigned(start: number, width: number): number {
    this.#require(start, width);
    let value = 0;
    for (let at = start + width - 1; at >= start; at--) value = value * 256 + (this.#bytes[at] as number);
    return value;
  }

  #varint(start: number, direction: 1 | -1): { value: number; bytes: number } {
    for (let value = 0, bytes = 0; bytes < 8; bytes++) {
      const byte = this.#unsigned(start + direction * bytes, 1);
      value += (byte & 0x7f) * 2 ** (7 * bytes);
      if (byte < 0x80) return { value, bytes: bytes + 1 };
    }
    throw this.#invalid("a length has more than 8 bytes");
  }

  #require(start: number, count: number): void {
    if (start < this.#at || start + count > this.#limit) throw this.#invalid("a value is cut short");
  }

  #write(ascii: string): void {
    const to = this.output.reserve(ascii.length);
    for (let index = 0; index < ascii.length; index++) to[this.output.length++] = ascii.charCodeAt(index);
  }

  #invalid(reason: string): ArangoError {
    return refusal("HTTP_CORRUPTED_JSON", `invalid VelocyPack at byte ${this.#at}: ${reason}`);
  }
}

/** Of the length, the count and each offset, in a container that is neither empty nor compact. */
function widthOf(type: number): number {
  return 1 << ((type - (type < Type.emptyObject ? Type.plainArray : Type.indexedObject)) & 3);
}

/** Any stand-in would be read back as something other than what was written. */
function lacksJsonForm(type: number): ArangoError {
  const kind = type === Type.date ? "dates" : type < Type.decimal ? "binary values" : "packed decimals";
  return notImplemented(`VelocyPack's ${kind}, which JSON lacks; send a string or a number`);
}
