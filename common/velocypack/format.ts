/**
 * The type bytes of VelocyPack, ArangoDB's binary form of JSON, as `VelocyPack.md` in `arangodb/velocypack` gives them.
 *
 * Zutano only translates it, at its edges: [to JSON text](to-json.ts) on the way in, and [from it](from-json.ts) on the
 * way out. So every limit and rule that holds for JSON holds for VelocyPack too.
 */
import { KiB } from "../limits.ts";

export const VELOCYPACK_TYPE = "application/x-velocypack";

/** Where a type comes in several widths, this is the first of them. */
export const Type = {
  emptyArray: 0x01,
  /** Members of equal size, after a length of 1, 2, 4 or 8 bytes. */
  plainArray: 0x02,
  /** With a count, and a table of offsets after the members, in the same four widths. */
  indexedArray: 0x06,
  emptyObject: 0x0a,
  /** As `indexedArray`: four widths with a sorted table, and four with an unsorted one. */
  indexedObject: 0x0b,
  /** A varint length, the members, and a varint count that is read backwards. */
  compactArray: 0x13,
  compactObject: 0x14,
  null: 0x18,
  false: 0x19,
  true: 0x1a,
  double: 0x1b,
  date: 0x1c,
  /** Of 1 to 8 bytes. */
  signed: 0x20,
  unsigned: 0x28,
  /** 0 to 9, and then -6 to -1. */
  smallInteger: 0x30,
  /** Of 0 to 126 bytes. */
  shortString: 0x40,
  /** After a length of 8 bytes. */
  longString: 0xbf,
  binary: 0xc0,
  decimal: 0xc8,
  reserved: 0xd8,
  /** A custom type of 8 bytes, in which ArangoDB keeps the `_id` of a stored document. */
  storedId: 0xf3,
} as const;

/** A translation yields after about this many bytes, which take some milliseconds. */
export const SLICE_BYTES = 256 * KiB;

/** A buffer that grows as it is written. */
export class Output {
  bytes: Buffer;
  length = 0;

  constructor(expectedBytes: number) {
    this.bytes = Buffer.allocUnsafe(expectedBytes);
  }

  /** Gives `bytes`, with room for `count` more. */
  reserve(count: number): Buffer {
    if (this.length + count > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length + count, 2 * this.bytes.length));
      this.bytes.copy(larger, 0, 0, this.length);
      this.bytes = larger;
    }
    return this.bytes;
  }

  push(byte: number): void {
    this.reserve(1)[this.length++] = byte;
  }

  get written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }
}
