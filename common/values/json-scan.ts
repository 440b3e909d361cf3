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
