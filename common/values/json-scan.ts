/** Finds structure in JSON text without building values. Nothing here validates: `JSON.parse` does that afterwards. */
import { codeAt } from "../code-at.ts";

export const QUOTE = 0x22;
export const COMMA = 0x2c;
const BACKSLASH = 0x5c;

export function opens(char: number): boolean {
  return char === 0x5b || char === 0x7b;
}

export function closes(char: number): boolean {
  return char === 0x5d || char === 0x7d;
}

export function isDigit(char: number): boolean {
  return char >= 0x30 && char <= 0x39;
}

/** The index of the quote that ends the string opened at `start`, or the text's length if there is none. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (codeAt(text, before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/** About how many values parsing would make. It is what a text costs in memory, more than its length is. */
export function countValues(text: string): number {
  let count = 1;
  for (let at = 0, { length } = text; at < length; at++) {
    const char = codeAt(text, at);
    if (char === QUOTE) at = endOfString(text, at);
    else if (char === COMMA || opens(char)) count++;
  }
  return count;
}

export interface Measures {
  /** As `countValues` has it. */
  readonly values: number;
  /** The most text that lies between two commas or opening brackets, which is parsed at a stroke. */
  readonly longestPiece: number;
}

/** For a text of any length. It yields after each slice, within a string too. */
export function* measureInSlices(text: string, sliceLength: number): Generator<undefined, Measures> {
  const scan = { at: 0, isInString: false, values: 1, pieceStart: 0, longestPiece: 0 };
  const scanUpTo = (end: number): void => {
    let { at, isInString, values, pieceStart, longestPiece } = scan;
    for (; at < end; at++) {
      const char = codeAt(text, at);
      if (char === QUOTE) isInString = !isInString;
      else if (isInString) at += char === BACKSLASH ? 1 : 0;
      else if (char === COMMA || opens(char)) {
        values++;
        longestPiece = Math.max(longestPiece, at - pieceStart);
        pieceStart = at;
      }
    }
    Object.assign(scan, { at, isInString, values, pieceStart, longestPiece });
  };
  for (; scan.at < text.length; yield) scanUpTo(Math.min(scan.at + sliceLength, text.length));
  return { values: scan.values, longestPiece: Math.max(scan.longestPiece, text.length - scan.pieceStart) };
}

/** The index of the comma or bracket that ends the array element at `start`, or the text's length. */
export function endOfElement(text: string, start: number): number {
  let depth = 0;
  for (let at = start, { length } = text; at < length; at++) {
    const char = codeAt(text, at);
    if (char === QUOTE) at = endOfString(text, at);
    else if (opens(char)) depth++;
    else if (closes(char) ? depth-- === 0 : char === COMMA && depth === 0) return at;
  }
  return text.length;
}
