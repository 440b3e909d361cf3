/**
 * Turns the values of a format 1 index key into today's. Only strings differ, and only those that are not ASCII.
 *
 * Format 1 had the [same layout](../../common/values/index-key.ts), with the weights of a smaller table. It gave every
 * UTF-16 unit one identity weight: the unit itself, or "plain" if one letter and its case say which unit it is. So a string
 * can be read back from its key alone, without the document, which may have changed since or be gone.
 */
import { invariant } from "../../common/errors.ts";
import { encodeIndexValue, HUGE_NUMBER_CLASS, LONG_RUN, Tag } from "../../common/values/index-key.ts";
import { CAPITALS, LETTERS, SPELLINGS, VARIANT_SPELLINGS } from "./format-1-collation-table.ts";

/** Starts the three bytes of a unit that the table lacked. */
const UNLISTED_LEAD = 0xf0;
/** An identity weight that is not plain is the unit plus this. */
const IDENTITY_OFFSET = 2;
const DOUBLE_BYTES = 8;

/** Places in `LETTERS`, by their one or two bytes. */
const PLACES = placesOfLetters();
/** How many letters each unit weighed as, of those that were spelled with others. */
const LETTER_COUNTS: ReadonlyMap<string, number> = new Map(
  (SPELLINGS + VARIANT_SPELLINGS)
    .split("|")
    .slice(0, -1)
    .map((entry) => [
      entry.charAt(0),
      [...entry.slice(1)].filter((part) => (LETTERS + CAPITALS).includes(part)).length,
    ]),
);

export function upgradeValues(encoded: string): string {
  const reader = new KeyReader(encoded);
  let upgraded = "";
  while (!reader.isAtEnd) upgraded += reader.value();
  return upgraded;
}

class KeyReader {
  readonly #bytes: string;
  #at = 0;
  /** 255 within the name of an attribute, or a negative number. */
  #inversion = 0;

  constructor(bytes: string) {
    this.#bytes = bytes;
  }

  get isAtEnd(): boolean {
    return this.#at >= this.#bytes.length;
  }

  /** Returns its new encoding. */
  value(): string {
    const start = this.#at;
    const tag = this.#byte();
    if (tag === Tag.string) return encodeIndexValue(this.#string());
    if (tag === Tag.array)
      return enclosed(
        tag,
        this.#members(() => this.value()),
      );
    if (tag === Tag.object) {
      // Names are inverted, so those that come first in the new order have the greater bytes.
      return enclosed(
        tag,
        this.#members(() => this.#name() + this.value())
          .sort()
          .reverse(),
      );
    }
    if (tag > Tag.true) this.#skipNumber(tag);
    return this.#bytes.slice(start, this.#at);
  }

  #members(read: () => string): string[] {
    const members: string[] = [];
    while (this.#bytes[this.#at] !== "\0") members.push(read());
    this.#at++;
    return members;
  }

  #name(): string {
    this.#inversion = 255;
    const encoded = Buffer.from(this.value(), "latin1");
    this.#inversion = 0;
    return Buffer.from(encoded.map((byte) => 255 - byte)).toString("latin1");
  }

  #skipNumber(tag: number): void {
    const [sizeClass, noFraction] = tag < Tag.zero ? [Tag.zero - 1 - tag, 255] : [tag - Tag.zero, 0];
    if (sizeClass !== HUGE_NUMBER_CLASS) this.#at += sizeClass;
    if (sizeClass === HUGE_NUMBER_CLASS || this.#byte() !== noFraction) this.#at += DOUBLE_BYTES;
  }

  #string(): string {
    const letters: (readonly [upper: string, lower: string])[] = [];
    for (let lead = this.#byte(); lead !== 0; lead = this.#byte()) letters.push(this.#letter(lead));
    this.#exceptions();
    const cases = Array.from({ length: Math.ceil(letters.length / 4) }, () => this.#byte());

    let text = "";
    let next = 0;
    const addPlain = (end: number): void => {
      for (; next < end; next++) {
        const isUpper = (((cases[next >> 2] as number) >> (6 - 2 * (next & 3))) & 3) === 0;
        const letter = letters[next];
        invariant(letter !== undefined, "a key has a letter for each plain unit");
        text += letter[isUpper ? 0 : 1];
      }
    };
    for (const { plainBefore, weight } of this.#exceptions()) {
      addPlain(next + plainBefore);
      const unit = String.fromCharCode(weight - IDENTITY_OFFSET);
      text += unit;
      // The others that have an identity are accents.
      next += LETTER_COUNTS.get(unit) ?? 0;
    }
    addPlain(letters.length);
    return text;
  }

  #letter(lead: number): readonly [upper: string, lower: string] {
    if (lead === UNLISTED_LEAD) {
      // Surrogates ranked above all other units.
      const rank = this.#twoBytes();
      const unit = String.fromCharCode(rank < 0xd800 ? rank : rank < 0xf800 ? rank + 0x800 : rank - 0x2000);
      return [unit, unit];
    }
    const place = PLACES.get(lead << 8) ?? PLACES.get((lead << 8) | this.#byte());
    invariant(place !== undefined, "a key has only the letters of its format");
    return [CAPITALS.charAt(place), LETTERS.charAt(place)];
  }

  #exceptions(): { plainBefore: number; weight: number }[] {
    const exceptions = [];
    for (let byte = this.#byte(); byte !== 0; byte = this.#byte()) {
      let plainBefore = 0;
      for (; byte === 1; byte = this.#byte()) plainBefore += LONG_RUN;
      exceptions.push({ plainBefore: plainBefore + 255 - byte, weight: this.#twoBytes() });
    }
    return exceptions;
  }

  #twoBytes(): number {
    return (this.#byte() << 8) | this.#byte();
  }

  #byte(): number {
    invariant(!this.isAtEnd, "a key holds whole values");
    return this.#bytes.charCodeAt(this.#at++) ^ this.#inversion;
  }
}

function enclosed(tag: number, members: readonly string[]): string {
  return `${String.fromCharCode(tag)}${members.join("")}\0`;
}

/** An ASCII character had a first byte to itself. The letters between two of those shared one, and counted up in a second. */
function placesOfLetters(): ReadonlyMap<number, number> {
  const places = new Map<number, number>();
  let [lead, trail] = [0, 0];
  for (const [place, letter] of [...LETTERS].entries()) {
    if (letter < "\x80") [lead, trail] = [lead + 1, 0];
    else [lead, trail] = trail === 0 || trail === 0xff ? [lead + 1, 1] : [lead, trail + 1];
    places.set((lead << 8) | trail, place);
  }
  return places;
}
