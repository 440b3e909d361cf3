/** Reads the notation of the [collation's table](./collation-table.ts). */

/** The table has no letter or mark from here on. */
export const LISTED_END = 0x40000;

export function wordsOf(text: string): string[] {
  return text.trim().split(/\s/);
}

export function fromHex(digits: string): number {
  return Number.parseInt(digits, 16);
}

/** `run` is one code point, or `first-last`. */
export function codesOfRun(run: string): number[] {
  const [first = 0, last = first] = run.split("-").map(fromHex);
  const codes: number[] = [];
  for (let code = first; code <= last; code++) codes.push(code);
  return codes;
}
