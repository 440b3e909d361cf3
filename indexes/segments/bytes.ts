/** Whole numbers below 2^31 as varints, and strings that have one byte in each character. */

export class ByteWriter {
  /** How many bytes it has been given, taken or not. */
  get offset(): number {
    return this.#taken + this.#length;
  }

  /** How many it still holds. */
  get length(): number {
    return this.#length;
  }

  #buffer = Buffer.allocUnsafe(256);
  #length = 0;
  #taken = 0;

  number(value: number): void {
    this.#reserve(5);
    const buffer = this.#buffer;
    let rest = value;
    for (; rest > 127; rest >>>= 7) buffer[this.#length++] = rest | 128;
    buffer[this.#length++] = rest;
  }

  bytes(source: Uint8Array, start = 0, end = source.length): void {
    this.#reserve(end - start);
    const buffer = this.#buffer;
    if (end - start > 64) {
      buffer.set(source.subarray(start, end), this.#length);
      this.#length += end - start;
    } else {
      for (let at = start; at < end; at++) buffer[this.#length++] = source[at] as number;
    }
  }

  /** The length of `text` from `start` on, and then those characters. */
  text(text: string, start = 0): void {
    this.number(text.length - start);
    this.#reserve(text.length - start);
    for (let at = start; at < text.length; at++) this.#buffer[this.#length++] = text.charCodeAt(at);
  }

  /** Gives up what it holds in pieces of `size`, and a shorter last one too if `isLast`. */
  take(size: number, isLast: boolean): Buffer[] {
    const pieces: Buffer[] = [];
    const end = isLast ? this.#length : this.#length - (this.#length % size);
    for (let at = 0; at < end; at += size)
      pieces.push(Buffer.from(this.#buffer.subarray(at, Math.min(at + size, end))));
    this.#buffer.copyWithin(0, end, this.#length);
    this.#length -= end;
    this.#taken += end;
    return pieces;
  }

  /** Moves all that it holds to the end of `other`. */
  moveTo(other: ByteWriter): void {
    other.bytes(this.#buffer, 0, this.#length);
    this.#length = 0;
  }

  #reserve(bytes: number): void {
    if (this.#length + bytes <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.#length + bytes));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#buffer = larger;
  }
}

export class ByteReader {
  bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  number(): number {
    const { bytes } = this;
    let byte = bytes[this.at++] as number;
    let value = byte & 127;
    for (let shift = 7; byte > 127; shift += 7) {
      byte = bytes[this.at++] as number;
      value |= (byte & 127) << shift;
    }
    return value;
  }

  skipNumbers(count: number): void {
    const { bytes } = this;
    let { at } = this;
    for (let left = count; left > 0; ) if (!((bytes[at++] as number) > 127)) left--;
    this.at = at;
  }

  text(): string {
    const length = this.number();
    this.at += length;
    return this.bytes.toString("latin1", this.at - length, this.at);
  }
}
