/**
 * Prints common/values/collation-table.ts, by asking this Node's ICU how its root collation orders text.
 *
 * It is kept to show where the table came from. Index keys on disk depend on the table, so deriving it again with
 * another ICU makes a new storage format.
 *
 * ICU only compares, so each level is found by search. A character is a letter of its own unless it sorts among the words
 * that start with the letter before it, as "æ" does. Any other is spelled with the greatest letters, then accents, then
 * forms of both, that do not sort after it.
 */
type Compare = (a: string, b: string) => number;

/** A letter or an accent, in one of its forms. An accent has no text if no character is that accent alone. */
interface Part {
  readonly letter?: string;
  readonly accent?: number;
  readonly text: string;
  readonly form: number;
}

const UPPER = 1;
const LOWER = 128;
/** Leaves room between two accents for those that have no character, such as what tells "ð" from "d". */
const ACCENT_STEP = 64;
/** Weighs nothing, and keeps its neighbours from forming a contraction. */
const JOINER = "\u034f";
const HIGHEST = "\uffff";

const byLetter = new Intl.Collator("en", { sensitivity: "base" }).compare;
const byAccent = new Intl.Collator("en", { sensitivity: "accent" }).compare;
const byForm = new Intl.Collator("en", { caseFirst: "upper" }).compare;
const apart = (texts: Iterable<string>): string => [...texts].join(JOINER);
const hex = (text: string): string => Array.from(text, (char) => char.codePointAt(0)?.toString(16)).join("+");
const textOf = (parts: readonly Part[]): string => apart(parts.map(({ text }) => text));

/** Hangul syllables are spelled by a formula, and U+FFFD sorts after all that is not listed. */
const characters = Array.from({ length: 0x110000 }, (_, code) => String.fromCodePoint(code)).filter(
  (char) => !/[\p{Cn}\p{Co}\p{Cs}\uac00-\ud7a3\ufffd]/u.test(char),
);

function contractions(): string[] {
  const candidates = new Set(["l·", "L·", "l\u0387", "L\u0387", "\u0fb2\u0f81", "\u0fb3\u0f81"]);
  for (const char of characters) {
    for (const [first = "", ...rest] of [char.normalize("NFD"), char.normalize("NFKD")]) {
      if (rest.length === 0 || rest.length > 2) continue;
      candidates.add(first + rest.join(""));
      candidates.add((first + rest[0]).normalize("NFC") + rest.slice(1).join(""));
      candidates.add(first + rest.join("").normalize("NFC"));
    }
    // Thai and its kin write some vowels before the consonant that they follow in speech, and in a dictionary.
    if (!/\p{Logical_Order_Exception}/u.test(char)) continue;
    const code = char.charCodeAt(0);
    for (let other = code - 0x80; other < code + 0x80; other++) candidates.add(char + String.fromCharCode(other));
  }
  const isContraction = (text: string): boolean => byLetter(text, apart(text)) !== 0;
  const pairs = [...candidates].filter((text) => [...text].length === 2 && isContraction(text));
  const triples = [...candidates].filter((text) => {
    const [a = "", b = "", c] = text;
    return (
      c !== undefined &&
      [
        [a, b, c],
        [a + b, c],
        [a, b + c],
      ].every((way) => byLetter(text, apart(way)) !== 0)
    );
  });
  return [...pairs, ...triples];
}

/** Cuts a sorted list into runs that compare equal. */
function runsOf(sorted: readonly string[], compare: Compare): string[][] {
  const runs: string[][] = [];
  for (const text of sorted) {
    const run = runs.at(-1);
    if (run !== undefined && compare(run[0] as string, text) === 0) run.push(text);
    else runs.push([text]);
  }
  return runs;
}

/** The last item that fits, where all that fit come first. */
function lastOf<T>(items: readonly T[], fits: (item: T) => boolean): T | undefined {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (fits(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return items[low - 1];
}

const [weightless = [], ...families] = runsOf([...characters, ...contractions()].sort(byForm), byLetter);

const accentRuns = runsOf(weightless, byAccent).slice(1);
const highestAccent = accentRuns.at(-1)?.[0] as string;
const accents: Part[] = [];
/** By letter or accent, in order. The weights leave a gap after each form. */
const forms = new Map<string | number | undefined, Part[]>();
for (const run of accentRuns) {
  const [last, text = ""] = [accents.at(-1), run[0]];
  if (last !== undefined && byAccent(text, apart([last.text, highestAccent, highestAccent])) <= 0) continue;
  const accent = (accents.length + 1) * ACCENT_STEP;
  accents.push({ accent, text, form: LOWER });
  forms.set(
    accent,
    runsOf(run, byForm).map(([text = ""], i) => ({ accent, text, form: LOWER + 2 * i })),
  );
}

const letters: string[] = [];
for (const family of families) {
  const last = letters.at(-1);
  if (last !== undefined && byLetter(family[0] as string, apart([last, HIGHEST])) < 0) continue;
  const bare = runsOf(runsOf(family, byAccent)[0] as string[], byForm).map(([text]) => text as string);
  const ascii = bare.findLastIndex((text) => text < "\x80");
  const plain =
    ascii >= 0
      ? ascii
      : Math.max(
          0,
          bare.findIndex((text) => !/\p{Uppercase}/u.test(text)),
        );
  const letter = bare[plain] as string;
  letters.push(letter);
  const weightAt = (i: number): number => (i < plain ? UPPER + 2 * i : LOWER + 2 * (i - plain));
  forms.set(
    letter,
    bare.map((text, i) => ({ letter, text, form: weightAt(i) })),
  );
}

function lettersOf(text: string): Part[] {
  const found: string[] = [];
  while (byLetter(apart(found), text) < 0) {
    const next = lastOf(letters, (letter) => byLetter(apart([...found, letter]), text) <= 0);
    if (next === undefined) break;
    found.push(next);
  }
  return found.map((letter) => ({ letter, text: letter, form: LOWER }));
}

/** `unwritten` has the texts of the family that got an accent without a character, in order. */
function withAccents(text: string, bare: readonly Part[], unwritten: string[]): Part[] {
  const parts = [...bare];
  for (let at = Math.min(1, parts.length); at <= parts.length && byAccent(textOf(parts), text) < 0; at++) {
    const trying = (...added: string[]): number =>
      byAccent(apart([textOf(parts.slice(0, at)), ...added, textOf(parts.slice(at))]), text);
    const accent = lastOf(accents, (candidate) => trying(candidate.text) <= 0);
    if (accent === undefined) continue;
    if (trying(accent.text, highestAccent, highestAccent) < 0) {
      unwritten.push(text);
      return parts.toSpliced(at, 0, {
        accent: Number(accent.accent) + runsOf(unwritten, byAccent).length,
        text: "",
        form: LOWER,
      });
    }
    parts.splice(at, 0, accent);
  }
  return parts;
}

const formsOf = (part: Part): Part[] => forms.get(part.letter ?? part.accent) as Part[];

/** Compares `start`, with the lowest or the highest forms of `rest` after it, with the text. */
function tryForms(start: string, rest: readonly Part[], end: 0 | -1, text: string): number {
  return byForm(apart([start, textOf(rest.map((part) => formsOf(part).at(end) as Part))]), text);
}

/** `rank` is the text's place among the characters that have its letters and accents. `start` stands for `known`. */
function withForms(
  text: string,
  plain: readonly Part[],
  rank: number,
  start = "",
  known: readonly Part[] = [],
): Part[] {
  const [part, ...rest] = plain.slice(known.length);
  if (part === undefined) return [...known];
  const found = lastOf(formsOf(part), (form) => tryForms(apart([start, form.text]), rest, 0, text) <= 0);
  if (found !== undefined && tryForms(apart([start, found.text]), rest, -1, text) >= 0)
    return withForms(text, plain, rank, apart([start, found.text]), [...known, found]);
  // No character has this form alone.
  const parts = [
    ...known,
    { ...part, form: found === undefined ? (formsOf(part)[0] as Part).form - 1 : found.form + 1 },
  ];
  // A shorter one may start with it, as "㎞" starts like "㎢". Otherwise only ranks can order those that have it.
  const printed = (some: readonly Part[]): string => some.map(printPart).join();
  const unformed = (some: readonly Part[]): string => printed(ranked(some, 0));
  const stem = [...spellings].findLast(
    ([other, spelled]) =>
      spelled.length >= parts.length &&
      spelled.length < plain.length &&
      spelled[0]?.letter === plain[0]?.letter &&
      unformed(spelled) === unformed(plain.slice(0, spelled.length)) &&
      printed(spelled.slice(0, parts.length)) === printed(parts) &&
      tryForms(other, plain.slice(spelled.length), 0, text) <= 0,
  );
  return stem === undefined ? [...parts, ...ranked(rest, rank + 1)] : withForms(text, plain, rank, ...stem);
}

function ranked(parts: readonly Part[], rank: number): Part[] {
  return parts.map((part) => ({ ...part, form: LOWER + rank }));
}

const spellings = new Map<string, Part[]>();
const composed = new Map<string, string[]>();
for (const family of [weightless, ...families]) {
  const unwritten: string[] = [];
  const bare = family.length === 1 && forms.has(family[0] as string) ? [] : lettersOf(family[0] as string);
  for (const alike of runsOf(family, byAccent)) {
    for (const [rank, same] of runsOf(alike, byForm).entries()) {
      for (const text of same.filter((member) => !forms.has(member))) {
        const pieces = [...text.normalize("NFD")];
        if (pieces.join("") !== text && byForm(text, apart(pieces)) === 0) {
          composed.set(text, pieces);
          continue;
        }
        const parts = withAccents(text, bare, unwritten);
        // With an accent that cannot be written there is nothing to compare with but the others that have it.
        spellings.set(
          text,
          parts.some((part) => part.text === "") ? ranked(parts, rank) : withForms(text, parts, rank),
        );
      }
    }
  }
}
for (const [text, pieces] of composed) {
  spellings.set(
    text,
    pieces.flatMap((piece) => spellings.get(piece) ?? { letter: piece, text: piece, form: LOWER }),
  );
}

function letterRuns(): string[] {
  const runs: [first: string, last: string][] = [];
  for (const letter of letters.map(hex)) {
    const run = runs.at(-1);
    if (run !== undefined && Number(`0x${letter}`) === Number(`0x${run[1]}`) + 1) run[1] = letter;
    else runs.push([letter, letter]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`));
}

function printPart({ letter, accent, form }: Part): string {
  const name = letter === undefined ? `^${accent?.toString(16)}` : hex(letter);
  return form === LOWER ? name : `${name}:${form.toString(16)}`;
}

function constant(name: string, comment: string, words: readonly string[]): string {
  return `/** ${comment} */\nexport const ${name} = \`\n${words.join(" ").replace(/(.{1,119})(?: |$)/g, "$1\n")}\`;\n`;
}

const sections = [
  `// Derived from ICU ${process.versions.icu} by scripts/dev/derive-collation.ts. Part of the storage format: never edit it.
// All numbers are hexadecimal. Code points that are joined by "+" are a contraction. See NOTICE for the licence.\n`,
  constant(
    "LETTERS",
    "Spaces, punctuation, symbols, digits and letters, in order, with runs as `first-last`.",
    letterRuns(),
  ),
  constant(
    "SPELLINGS",
    "All others, as `character=part,part`. A part is a `letter` or an `^accent`, perhaps with a `:form`.",
    Array.from(spellings, ([text, parts]) => `${hex(text)}=${parts.map(printPart).join()}`),
  ),
];
process.stdout.write(sections.join("\n"));
