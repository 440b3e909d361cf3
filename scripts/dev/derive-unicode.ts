/**
 * `derive-unicode.ts DICTIONARIES` writes analyzers/unicode/table.ts from the Unicode data of the Node.js that runs it, and
 * analyzers/unicode/dictionaries/ from ICU's word lists, which are in `icu4c/source/data/brkitr/dictionaries`.
 *
 * The script is kept to show where those came from. Stored tokens depend on them, so deriving them again from another
 * release makes a new storage format.
 */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliCompressSync } from "node:zlib";
import { between, constant, hex, printRuns } from "./table-notation.ts";

const TARGET = fileURLToPath(new URL("../../analyzers/unicode", import.meta.url));
const characters = between(0, 0x10ffff);

const SCRIPTS_WITHOUT_SPACES = ["Thai", "Lao", "Mymr", "Khmr", "Tale", "Talu", "Lana", "Tavt", "Ahom"];
const inScriptWithoutSpaces = `(?=[${SCRIPTS_WITHOUT_SPACES.map((script) => `\\p{sc=${script}}`).join("")}])`;

/**
 * Table 3 of https://www.unicode.org/reports/tr29/, since regular expressions do not know `Word_Break`. A character is of
 * the first class that matches. The last four before `letter` are ICU's, which it hands to dictionaries.
 */
const WORD_CLASSES = {
  newline: /[\n-\r\x85\u2028\u2029]/u,
  numeric: /[\p{Nd}\u0600-\u0605\u066b\u06dd\u0890\u0891\u08e2\u19da\u{110bd}\u{110cd}]/u,
  extend: /(?![\u200b\u070f])[\p{Grapheme_Extend}\p{Mc}\p{Emoji_Modifier}\p{Cf}]/u,
  flag: /\p{Regional_Indicator}/u,
  katakana: /[\p{sc=Katakana}\u3031-\u3035\u309b\u309c\u30a0\u30fc\uff70]/u,
  hebrew: /(?=\p{Lo})\p{sc=Hebrew}/u,
  singleQuote: /'/u,
  doubleQuote: /"/u,
  midNumLet: /[.\u2018\u2019\u2024\ufe52\uff07\uff0e]/u,
  midLetter: /[:\xb7\u0387\u055f\u05f4\u2027\ufe13\ufe55\uff1a]/u,
  midNum: /[,;\u037e\u0589\u060c\u060d\u066c\u07f8\u2044\ufe50\ufe54\uff0c\uff1b]/u,
  connector: /[\p{Pc}\u202f]/u,
  space: /(?![\xa0\u2007])\p{Zs}/u,
  han: /[\p{sc=Han}\p{sc=Hiragana}]/u,
  ideograph: /\p{Ideographic}/u,
  hangul: /[\uac00-\ud7a3]/u,
  unspaced: new RegExp(`${inScriptWithoutSpaces}\\p{L}`, "u"),
  letter:
    /[\p{Alphabetic}\xb8\u02c2-\u02c5\u02d2-\u02d7\u02de\u02df\u02e5-\u02eb\u02ed\u02ef-\u02ff\u055a-\u055c\u055e\u058a\u05f3\u070f\ua708-\ua716\ua720\ua721\ua789\ua78a\uab5b]/u,
};

const TRAITS = {
  pictograph: /\p{Extended_Pictographic}/u,
  alphanumeric: /[\p{L}\p{N}]/u,
  accent: /\p{Mn}/u,
  cased: /\p{Cased}/u,
  caseIgnorable: /\p{Case_Ignorable}/u,
};

function printSets(sets: Record<string, RegExp>, areExclusive: boolean): string[] {
  let left = characters;
  return Object.entries(sets).flatMap(([name, pattern]) => {
    const members = left.filter((char) => pattern.test(char));
    if (areExclusive) left = left.filter((char) => !pattern.test(char));
    return [`${name}:`, ...printRuns(members)];
  });
}

function printMapping(chars: readonly string[], map: (char: string) => string): string[] {
  return chars.filter((char) => map(char) !== char).map((char) => `${hex(char)}=${hex(map(char))}`);
}

const isComposed = (char: string): boolean => char.normalize("NFC") === char;

function pairOf(char: string): string {
  const pieces = [...char.normalize("NFD")];
  const last = pieces.pop();
  return pieces.join("").normalize("NFC") + last;
}

const sections = [
  `// Derived from Unicode ${process.versions.unicode} by scripts/dev/derive-unicode.ts. See NOTICE for the licence.
// Part of the storage format: never edit it. All numbers are hexadecimal.\n`,
  constant("WORD_CLASSES", "Each name is followed by its runs of characters.", printSets(WORD_CLASSES, true)),
  constant("TRAITS", "Likewise, but these overlap.", printSets(TRAITS, false)),
  constant(
    "LOWER_CASE",
    "As `character=piece+piece`, like all that follow.",
    printMapping(characters, (char) => char.toLowerCase()),
  ),
  constant(
    "UPPER_CASE",
    "Some characters become several.",
    printMapping(characters, (char) => char.toUpperCase()),
  ),
  constant(
    "PAIRS",
    "The characters that two others compose to, but for Hangul.",
    printMapping(
      characters.filter((char) => isComposed(char) && !WORD_CLASSES.hangul.test(char)),
      pairOf,
    ),
  ),
  constant(
    "REPLACED",
    "The characters that are decomposed and never composed again.",
    printMapping(
      characters.filter((char) => !isComposed(char)),
      (char) => char.normalize("NFD"),
    ),
  ),
];
writeFileSync(join(TARGET, "table.ts"), sections.join("\n"));

for (const name of ["cj", "thai", "lao", "khmer", "burmese"]) {
  const source = readFileSync(join(process.argv[2] as string, `${name}dict.txt`), "utf8");
  const lines = source.split("\n").map((line) => line.replace(/#.*/, "").trim());
  const sorted = [...new Set(lines.filter(Boolean))].sort();
  writeFileSync(join(TARGET, "dictionaries", `${name}.txt.br`), brotliCompressSync(`${sorted.join("\n")}\n`));
}
