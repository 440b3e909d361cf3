/**
 * Unicode's canonical order of combining marks, from a fixed table, since `String.normalize` changes with Node.js.
 *
 * Each mark has a class, such as "above" or "below". Marks of different classes mean the same in any order, and are read
 * by class. Those of one class are read as written. So "ệ", "ê" with a dot below, and "ẹ" with a circumflex are read alike.
 */
import { DECOMPOSITIONS, MARKS } from "./collation-table.ts";
import { codesOfRun, fromHex, LISTED_END, wordsOf } from "./collation-text.ts";

/** A letter and the marks on it. `base` is empty if a text starts with marks. */
export interface MarkedLetter {
  readonly base: string;
  /** By class, in order. Each class is reversed, so that its next mark can be popped. */
  readonly marks: number[][];
}

export class CombiningMarks {
  /** By code point: the place of a mark's class, from 1. */
  readonly #classes = new Uint8Array(LISTED_END);
  /** Of the characters that have marks within them. */
  readonly #decompositions = new Map<number, number[]>();

  constructor() {
    for (const [place, runs] of wordsOf(MARKS).entries()) {
      for (const code of runs.split(",").flatMap(codesOfRun)) this.#classes[code] = place + 1;
    }
    for (const word of wordsOf(DECOMPOSITIONS)) {
      const [code = 0, ...pieces] = word.split(/[=+]/).map(fromHex);
      this.#decompositions.set(code, pieces);
      this.#classes[code] = this.#classOf(pieces[0] as number);
    }
  }

  isMarkAt(text: string, at: number): boolean {
    return at < text.length && this.#classOf(text.codePointAt(at) as number) !== 0;
  }

  /** Where the marks from `at` on end. */
  endOfMarks(text: string, at: number): number {
    while (this.isMarkAt(text, at)) at = after(text, at);
    return at;
  }

  /** Whether two marks meet at `at`, or one character later. Only then can their order matter. */
  areStackedAt(text: string, at: number): boolean {
    if (!this.isMarkAt(text, at)) return false;
    const previous = text.codePointAt(before(text, at)) as number;
    return this.#classOf(previous) !== 0 || this.#decompositions.has(previous) || this.isMarkAt(text, after(text, at));
  }

  /** Takes the marks off the last letter, also those within it. */
  withoutLastMarks(text: string): string {
    let end = text.length;
    while (end > 0 && this.isMarkAt(text, before(text, end))) end = before(text, end);
    const start = end === 0 ? 0 : before(text, end);
    return text.slice(0, start) + this.split(text.slice(start, end)).base;
  }

  /** `text` has only marks after its first mark. */
  split(text: string): MarkedLetter {
    let base = "";
    const byClass: number[][] = [];
    for (let at = 0; at < text.length; at = after(text, at)) {
      const code = text.codePointAt(at) as number;
      for (const piece of this.#decompositions.get(code) ?? [code]) {
        const place = this.#classOf(piece);
        if (place === 0) base += String.fromCodePoint(piece);
        else if (byClass[place] === undefined) byClass[place] = [piece];
        else byClass[place].push(piece);
      }
    }
    return { base, marks: byClass.filter(Boolean).map((marks) => marks.reverse()) };
  }

  #classOf(code: number): number {
    return code < LISTED_END ? (this.#classes[code] as number) : 0;
  }
}

/** The start of the character after the one at `at`. */
export function after(text: string, at: number): number {
  return at + ((text.codePointAt(at) as number) > 0xffff ? 2 : 1);
}

function before(text: string, at: number): number {
  return at >= 2 && after(text, at - 2) === at ? at - 2 : at - 1;
}
