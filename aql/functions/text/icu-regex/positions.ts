/** What ICU's anchors and boundaries say of a place in a text, and how far `\R` and `\X` reach from it. */
import { codeAt } from "../../../../common/code-at.ts";
import { COMBINING, LINE_END, WORD } from "./characters.ts";

/** `at` counts UTF-16 units. */
export type Anchor = (text: string, at: number) => boolean;
/** Gives the end of what starts at `at`, which is not the end of the text, or -1 if there is none. */
export type Span = (text: string, at: number) => number;

const CR = 0x0d;
const LF = 0x0a;
/** How far a boundary is looked for, so that it takes a bounded time. */
const REACH = 256;
const MOST_MARKS = 32;

export const TEXT_START: Anchor = (_, at) => at === 0;
export const TEXT_END: Anchor = (text, at) => at === text.length;

export const LINE_BREAK: Span = (text, at) =>
  isInCrLf(text, at + 1) ? at + 2 : LINE_END(text.charCodeAt(at)) ? at + 1 : -1;
export const ANY_OR_CRLF: Span = (text, at) => (isInCrLf(text, at + 1) ? at + 2 : after(text, at));

let graphemes: Intl.Segmenter | undefined;
let words: Intl.Segmenter | undefined;

export const GRAPHEME: Span = (text, at) => {
  graphemes ??= new Intl.Segmenter("en");
  return at + (graphemes.segment(text.slice(at, at + REACH)).containing(0)?.segment.length ?? 1);
};

/** `^` under the flag `m`. Under the flag `d`, which is `unix`, only a line feed ends a line. */
export function lineStart(unix: boolean): Anchor {
  if (unix) return (text, at) => at === 0 || text.charCodeAt(at - 1) === LF;
  return (text, at) => at === 0 || (at < text.length && LINE_END(text.charCodeAt(at - 1)));
}

/** `$` under the flag `m`. */
export function lineEnd(unix: boolean): Anchor {
  if (unix) return (text, at) => at === text.length || text.charCodeAt(at) === LF;
  return (text, at) => at === text.length || (LINE_END(text.charCodeAt(at)) && !isInCrLf(text, at));
}

/** `$` otherwise: the end of the text, or the place before a line break that ends it. */
export function lastLineEnd(unix: boolean): Anchor {
  const isLineEnd = lineEnd(unix);
  return (text, at) => isLineEnd(text, at) && (at === text.length || LINE_BREAK(text, at) === text.length);
}

/** `\b` under the flag `w`. */
export const UNICODE_WORD_BOUNDARY: Anchor = (text, at) => {
  words ??= new Intl.Segmenter("en", { granularity: "word" });
  const offset = Math.min(at, REACH);
  return at === text.length || words.segment(text.slice(at - offset, at + REACH)).containing(offset)?.index === offset;
};

export const WORD_BOUNDARY: Anchor = (text, at) => {
  const next = at < text.length ? codePointAt(text, at) : undefined;
  if (next !== undefined && COMBINING(next)) return false;
  let base = before(text, at);
  while (base >= Math.max(0, at - MOST_MARKS) && COMBINING(codePointAt(text, base))) base = before(text, base);
  return (next !== undefined && WORD(next)) !== (base >= 0 && WORD(codePointAt(text, base)));
};

export function codePointAt(text: string, at: number): number {
  const unit = codeAt(text, at);
  return unit >= 0xd800 ? (text.codePointAt(at) as number) : unit;
}

/** Where the next character starts. */
export function after(text: string, at: number): number {
  return at + (codePointAt(text, at) > 0xffff ? 2 : 1);
}

/** Where the character before starts. */
export function before(text: string, at: number): number {
  return at - (at >= 2 && codePointAt(text, at - 2) > 0xffff ? 2 : 1);
}

function isInCrLf(text: string, at: number): boolean {
  return text.charCodeAt(at) === LF && text.charCodeAt(at - 1) === CR;
}
