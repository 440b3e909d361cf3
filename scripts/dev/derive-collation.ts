/**
 * Prints common/values/collation-table.ts, by asking this Node's ICU how it orders English.
 *
 * It is kept to show where the table came from. Index keys on disk depend on the table, so deriving it again with
 * another ICU makes a new storage format.
 */
const RANGES = [
  [0x0000, 0x02af], // Latin
  [0x0300, 0x0362], // combining accents
  [0x0386, 0x03ce], // Greek
  [0x0400, 0x045f], // Cyrillic
  [0x0490, 0x0491],
  [0x1e00, 0x1eff], // more Latin, such as Vietnamese
  [0x2000, 0x206f], // punctuation
  [0x20a8, 0x20bf], // currencies
  [0x2122, 0x2122], // ™
  [0xfb00, 0xfb06], // ligatures
] as const;

/** ICU tells "ð" from "d" and "’" from "'" as if by accents, which no character has. Private-use ones stand in. */
const UNWRITTEN_ACCENTS = "\ue000\ue001\ue002\ue003";

const exact = new Intl.Collator("en", { caseFirst: "upper" });
const byLetter = new Intl.Collator("en", { sensitivity: "base" });
const byAccent = new Intl.Collator("en", { sensitivity: "accent" });
const sameLetters = (a: string, b: string): boolean => byLetter.compare(a, b) === 0;
const sameAccents = (a: string, b: string): boolean => byAccent.compare(a, b) === 0;
const isUpper = (char: string): boolean => char !== char.toLowerCase();

const characters = RANGES.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, n) => first + n))
  .map((code) => String.fromCharCode(code))
  .filter((char) => /\p{Assigned}/u.test(char))
  .sort(exact.compare);
const alphabet = [..."abcdefghijklmnopqrstuvwxyz"];
const pairs = alphabet.flatMap((first) => alphabet.map((second) => first + second));

const spellings = new Map<string, string>();
const accents: string[] = [];
const families: string[][] = [];

function decomposition(char: string): string | undefined {
  if (sameAccents(char, "")) return "";
  for (const parts of [char.normalize("NFD"), char.normalize("NFKD")]) {
    // "й" is a letter of its own, though it decomposes. The dot of "ŀ" is an accent only after an "l".
    const isFaithful = sameAccents(char, parts) && sameLetters(char, parts.replace(/\p{M}/gu, ""));
    if (parts !== char && isFaithful && !parts.includes("·") && [...parts].every((part) => characters.includes(part))) {
      return parts;
    }
  }
  const pair = pairs.find((letters) => sameLetters(char, letters));
  if (pair === undefined) return undefined;
  const cased = isUpper(char) ? pair.toUpperCase() : pair;
  return sameAccents(char, pair) ? cased : `${cased[0]}${UNWRITTEN_ACCENTS[0]}${cased[1]}`;
}

for (const char of characters) {
  const parts = decomposition(char);
  const [family, accent] = [families.at(-1), accents.at(-1)];
  if (parts !== undefined) spellings.set(char, parts);
  else if (accent !== undefined && sameAccents(char, accent)) spellings.set(char, accent);
  else if (sameLetters(char, "")) accents.push(char);
  else if (family !== undefined && sameLetters(char, family[0] as string)) family.push(char);
  else families.push([char]);
}

/** The characters of a family differ only by accent and case. Two stay, and the others are spelled with them. */
function reduceFamily(family: readonly string[]): { readonly lower: string; readonly upper: string } {
  const first = family[0] as string;
  const bare = family.filter((char) => sameAccents(char, first));
  const lower = bare.find((char) => !isUpper(char)) ?? first;
  const upper = bare.find(isUpper) ?? lower;
  const unexplained: string[] = [];
  const accentOf = (char: string): string | undefined => {
    const written = ["", ...accents].find((accent) => sameAccents(char, lower + accent));
    if (written !== undefined) return written;
    if (!unexplained.some((other) => sameAccents(char, other))) unexplained.push(char);
    return UNWRITTEN_ACCENTS[unexplained.length - 1];
  };
  for (const char of family) {
    if (char !== lower && char !== upper) spellings.set(char, `${isUpper(char) ? upper : lower}${accentOf(char)}`);
  }
  return { lower, upper };
}

const letters = families.map(reduceFamily);

function spell(text: string): string {
  return [...text].map((char) => (spellings.has(char) ? spell(spellings.get(char) as string) : char)).join("");
}

function entries(variants: boolean): string[] {
  const isVariant = (char: string): boolean => exact.compare(char, spell(char)) > 0 && sameAccents(char, spell(char));
  return characters
    .filter((char) => spellings.has(char) && isVariant(char) === variants)
    .map((char) => `${char}${spell(char)}|`);
}

function constant(name: string, comment: string, pieces: readonly string[]): string {
  const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const lines = [""];
  for (const piece of pieces.map((text) => text.replace(/(?! )[\p{C}\p{Z}\p{M}"\\]/gu, escaped))) {
    if (`${lines.at(-1)}${piece}`.length > 112) lines.push("");
    lines[lines.length - 1] += piece;
  }
  return `/** ${comment} */\nexport const ${name} =\n${lines.map((line) => `  "${line}"`).join(" +\n")};\n`;
}

const lower = letters.map((letter) => letter.lower);
const upper = letters.map((letter) => letter.upper);
const sections = [
  `// Derived from ICU ${process.versions.icu} by scripts/dev/derive-collation.ts. Part of the storage format: never edit it.\n`,
  constant("LETTERS", "Spaces, punctuation, digits and letters, in order.", lower),
  constant("CAPITALS", "The upper case of each of `LETTERS`, or the same character.", upper),
  constant("ACCENTS", "In order. The last ones, from the private use area, occur only in spellings.", [
    ...accents,
    ...UNWRITTEN_ACCENTS,
  ]),
  constant("SPELLINGS", 'A character, the letters and accents that it sorts as, and a "|".', entries(false)),
  constant("VARIANT_SPELLINGS", 'Likewise, for those that sort just after their spelling, as "²" does.', entries(true)),
];
process.stdout.write(sections.join("\n"));
