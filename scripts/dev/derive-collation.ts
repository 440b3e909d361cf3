/**
 * Prints common/values/collation-table.ts, by asking this Node's ICU how its root collation orders text.
 *
 * It is kept to show where the table came from. Index keys on disk depend on the table, so deriving it again with
 * another ICU makes a new storage format.
 *
 * ICU only compares, so each level is found by search. A character is a letter of its own unless it sorts among the words
 * that start with the letter before it, as "æ" does. Any other is spelled with the greatest letters, then accents, then
 * forms of those letters, that do not sort after it.
 */
type Compare = (a: string, b: string) => number;

/** A letter in one of its forms, or an accent. An accent has no text if no character is that accent alone. */
interface Part {
  readonly letter?: string;
  readonly text: string;
  readonly weight: number;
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
const textOf = (parts: readonly Part[]): string => apart(parts.map(({ text }) => text));

/** Hangul syllables are spelled by a formula, and U+FFFD sorts after all that is not listed. */
const characters = Array.from({ length: 0x110000 }, (_, code) => String.fromCodePoint(code)).filter(
  (char) => !/[\p{Cn}\p{Co}\p{Cs}\uac00-\ud7a3\ufffd]/u.test(char),
);

function contractions(): string[] {
  const candidates = new Set(["l·", "L·", "l\u0387", "L\u0387"]);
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
for (const [text = ""] of accentRuns) {
  const last = accents.at(-1);
  if (last === undefined || byAccent(text, apart([last.text, highestAccent, highestAccent])) > 0)
    accents.push({ text, weight: (accents.length + 1) * ACCENT_STEP });
}

/** By letter, in order. The weights leave a gap after each form. */
const forms = new Map<string, Part[]>();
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
    bare.map((text, i) => ({ letter, text, weight: weightAt(i) })),
  );
}

function lettersOf(text: string): Part[] {
  const found: string[] = [];
  while (byLetter(apart(found), text) < 0) {
    const next = lastOf(letters, (letter) => byLetter(apart([...found, letter]), text) <= 0);
    if (next === undefined) break;
    found.push(next);
  }
  return found.map((letter) => ({ letter, text: letter, weight: LOWER }));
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
      return parts.toSpliced(at, 0, { text: "", weight: accent.weight + runsOf(unwritten, byAccent).length });
    }
    parts.splice(at, 0, accent);
  }
  return parts;
}

function withForms(text: string, plain: readonly Part[]): Part[] {
  const formsOf = (part: Part): Part[] => forms.get(part.letter ?? "") ?? [part];
  const parts = plain.map((part) => formsOf(part)[0] as Part);
  for (const [at, part] of parts.entries())
    parts[at] = lastOf(formsOf(part), (form) => byForm(textOf(parts.with(at, form)), text) <= 0) ?? part;
  const last = parts.findLastIndex(({ letter }) => letter !== undefined);
  if (last < 0 || byForm(textOf(parts), text) >= 0) return parts;
  return parts.with(last, { ...(parts[last] as Part), weight: (parts[last] as Part).weight + 1 });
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
        const ranked = (part: Part): Part => (part.letter === undefined ? part : { ...part, weight: LOWER + rank });
        spellings.set(text, parts.some((part) => part.text === "") ? parts.map(ranked) : withForms(text, parts));
      }
    }
  }
}
for (const [text, pieces] of composed) {
  spellings.set(
    text,
    pieces.flatMap((piece) => spellings.get(piece) ?? { letter: piece, text: piece, weight: LOWER }),
  );
}

const hex = (text: string): string => Array.from(text, (char) => char.codePointAt(0)?.toString(16)).join("+");

function letterRuns(): string[] {
  const runs: [first: string, last: string][] = [];
  for (const letter of letters.map(hex)) {
    const run = runs.at(-1);
    if (run !== undefined && Number(`0x${letter}`) === Number(`0x${run[1]}`) + 1) run[1] = letter;
    else runs.push([letter, letter]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`));
}

function printPart({ letter, weight }: Part): string {
  if (letter === undefined) return `^${weight.toString(16)}`;
  return weight === LOWER ? hex(letter) : `${hex(letter)}:${weight.toString(16)}`;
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
    "All others, as `character=part,part`. A part is a `letter`, a `letter:form` or an `^accent`.",
    Array.from(spellings, ([text, parts]) => `${hex(text)}=${parts.map(printPart).join()}`),
  ),
];
process.stdout.write(sections.join("\n"));
