/**
 * `derive-collation.ts FractionalUCA.txt` prints common/values/collation-table.ts. That file is the source of ICU's root
 * order, and is in `common/uca` of each CLDR release: https://www.unicode.org/reports/tr35/tr35-collation.html#Root_Data_Files
 *
 * The script is kept to show where the table came from. Index keys on disk depend on the table, so deriving it again from
 * another release makes a new storage format.
 *
 * A line such as `00DF; [4F, 70, 05][4F, 05, 13]` spells "ß" with two elements, each of a letter, an accent and a form.
 * Only the order of those weights matters, so the table names a letter by a character, and numbers the rest without gaps.
 */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { between, constant, hex, printRuns } from "./table-notation.ts";

/** Each weight is its bytes in hexadecimal, and so sorts as a string. A mark has no letter. */
interface Element {
  readonly letter: string;
  readonly accent: string;
  readonly form: string;
}

/** The accent and the form of "a". */
const COMMON = "05";
const UPPER = 1;
const LOWER = 128;
/** Above the weights of all other scripts. */
const HAN_LEAD = "E0";

const source = readFileSync(process.argv[2] as string, "utf8");
const version = /^\[UCA version = (\d+\.\d+)/m.exec(source)?.[1];
assert.equal(process.versions.unicode, version, "combining marks are taken from Node.js, which must have this Unicode");

const textOf = (codes: string): string =>
  String.fromCodePoint(...Array.from(codes.matchAll(/[0-9A-F]+/g), ([code]) => Number(`0x${code}`)));

// Reading

/** With upper case first, the top two bits of a form count down. */
function formOf(bytes: string): string {
  return (Number(`0x${bytes}`) ^ 0xc0).toString(16);
}

/** Han characters have no lines of their own, but are listed by radical, in order. */
function readHan(): [string, Element[]][] {
  const lists = Array.from(source.matchAll(/^\[radical .*:(.*)\]$/gm), ([, list]) => list).join("");
  return Array.from(lists.matchAll(/(.)(?:-(.))?/gu))
    .flatMap(([, first = "", last = first]) => between(first.codePointAt(0) as number, last.codePointAt(0) as number))
    .map((char, place) => {
      const letter = HAN_LEAD + place.toString(16).padStart(6, "0");
      return [char, [{ letter, accent: COMMON, form: formOf(COMMON) }]];
    });
}

const elements = new Map(readHan());

/** One that stands for a Han character may leave out its accent, or its form too. */
function readElement(text: string): Element {
  const [letter = "", ...rest] = text.replaceAll(" ", "").split(",");
  const han = letter.startsWith("U+") ? elements.get(textOf(letter))?.[0]?.letter : undefined;
  return { letter: han ?? letter, accent: rest.at(-2) ?? COMMON, form: formOf(rest.at(-1) ?? COMMON) };
}

// U+FDD0 and U+FDD1 begin ICU's own markers, and collation.ts places U+FFFD to U+FFFF.
const LINE = /^(?!FDD[01] |FFF[DEF];)(?:(\w+) \| )?([0-9A-F ]+);([^#\n]*)/gm;
const lines = Array.from(source.matchAll(LINE));
for (const [, context, codes = "", weights = ""] of lines.toSorted((a, b) => Number(!!a[1]) - Number(!!b[1]))) {
  const own = Array.from(weights.matchAll(/\[([^\]]*)\]/g), ([, text = ""]) => readElement(text));
  // What weighs otherwise after a certain letter, as "·" does after "l", becomes a contraction with it.
  const before = textOf(context ?? "");
  elements.set(before + textOf(codes), [...(elements.get(before) ?? []), ...own.filter(({ accent }) => accent !== "")]);
}

// Numbering

const sortedSet = (weights: Iterable<string>): string[] => [...new Set(weights)].sort();
const allElements = [...elements.values()].flat();
const accents = sortedSet(allElements.map(({ accent }) => accent));

/** A form is only ever compared with those of the same letter and accent. */
const forms = new Map<string, string[]>();
for (const { letter, accent, form } of allElements)
  forms.set(`${letter}^${accent}`, sortedSet([...(forms.get(`${letter}^${accent}`) ?? []), form]));

/** By letter: the character that names it, whose form is the usual one. ASCII names its own, and no capital does. */
const letters = new Map<string, { char: string; form: string; preference: string }>();
for (const [char, [element, ...others]] of elements) {
  if (element === undefined || element.accent !== COMMON || others.length > 0 || [...char].length > 1) continue;
  const traits = [/\p{Uppercase}/u.test(char), char > "\x7f"].map(Number);
  const preference = [...traits, element.form, hex(char).padStart(6, "0")].join();
  if (preference < (letters.get(element.letter)?.preference ?? "~"))
    letters.set(element.letter, { char, form: element.form, preference });
}

function printElement({ letter, accent, form }: Element): string {
  const named = letters.get(letter);
  assert(letter === "" || named !== undefined, `no character is just the letter ${letter}`);
  const all = forms.get(`${letter}^${accent}`) as string[];
  const usual = accent === COMMON ? all.indexOf(named?.form as string) : all.findLastIndex((f) => f <= formOf(COMMON));
  const place = all.indexOf(form);
  const weight = place < usual ? UPPER + place : LOWER + place - Math.max(usual, 0);
  return [
    hex(named?.char ?? ""),
    accent === COMMON ? "" : `^${(accents.indexOf(accent) + 1).toString(16)}`,
    weight === LOWER ? "" : `:${weight.toString(16)}`,
  ].join("");
}

const spellings = Array.from(elements, ([text, parts]) => [hex(text), parts.map(printElement).join()])
  .filter(([name, parts]) => name !== parts)
  .map((spelling) => spelling.join("="));

// Combining marks

/** Normalization swaps two marks if the first has the higher class, and moves nothing else. */
const swaps = (a: string, b: string): boolean => (a + b).normalize("NFD") !== a + b;
const [LOWEST_MARK, HIGHEST_MARK] = ["\u0334", "\u0345"];
const characters = between(0, 0x10ffff);
const marks = new Set(
  characters.filter(
    (char) => char.normalize("NFD") === char && (swaps(char, LOWEST_MARK) || swaps(HIGHEST_MARK, char)),
  ),
);
const marked = characters.filter((char) => !marks.has(char) && [...char.normalize("NFD")].some((m) => marks.has(m)));

const classes: string[][] = [];
for (const mark of [...marks].sort((a, b) => Number(swaps(a, b)) - Number(swaps(b, a)))) {
  const last = classes.at(-1);
  if (last === undefined || swaps(mark, last[0] as string)) classes.push([mark]);
  else last.push(mark);
}

// Printing

const sections = [
  `// Derived from CLDR's root order for Unicode ${version} by scripts/dev/derive-collation.ts. See NOTICE for the licence.
// Part of the storage format: never edit it. All numbers are hexadecimal.\n`,
  constant(
    "LETTERS",
    "Spaces, punctuation, symbols, digits and letters, in order, with runs as `first-last`.",
    printRuns(sortedSet(letters.keys()).flatMap((letter) => letters.get(letter)?.char ?? [])),
  ),
  constant(
    "SPELLINGS",
    "All others, as `character=part,part`, or `first+second=…` for a contraction. A part is some of `letter^accent:form`.",
    spellings,
  ),
  constant(
    "MARKS",
    "The classes of combining marks, in order. Each is a list of runs.",
    classes.map((members) => printRuns(members).join()),
  ),
  constant(
    "DECOMPOSITIONS",
    "The characters that have marks within them, as `character=piece+piece`.",
    marked.map((char) => `${hex(char)}=${hex(char.normalize("NFD"))}`),
  ),
];
process.stdout.write(sections.join("\n"));
