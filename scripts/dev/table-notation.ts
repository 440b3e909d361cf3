/** Prints the generated tables of characters, in the notation that common/values/collation-text.ts reads. */

export const hex = (text: string): string => Array.from(text, (char) => char.codePointAt(0)?.toString(16)).join("+");

export const between = (first: number, last: number): string[] =>
  Array.from({ length: last - first + 1 }, (_, offset) => String.fromCodePoint(first + offset));

export function printRuns(chars: readonly string[]): string[] {
  const runs: [first: string, last: string][] = [];
  for (const code of chars.map(hex)) {
    const run = runs.at(-1);
    if (run !== undefined && Number(`0x${code}`) === Number(`0x${run[1]}`) + 1) run[1] = code;
    else runs.push([code, code]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`));
}

export function constant(name: string, comment: string, words: readonly string[]): string {
  const text = words.join(" ").replace(/(.{1,119}|\S+)(?: |$)/g, "$1\n");
  return `/** ${comment} */\nexport const ${name} = \`\n${text}\`;\n`;
}
