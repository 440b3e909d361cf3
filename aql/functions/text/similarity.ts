/** How alike two strings are, in spelling or in sound. */
import type { Value } from "../../../common/values/value.ts";
import type { Context } from "../../context.ts";
import { asText, expectBoolean, expectNumber, expectString, expectUnsigned } from "../arguments.ts";
import { BAD_ARGUMENT, define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { charactersOf } from "./characters.ts";

type Characters = readonly string[];

/** What one cell of a table is charged as. */
const CELL_BYTES = 4;
/** For A to Z. A vowel, "0", parts two consonants of one group; H and W, "-", do not. */
const SOUNDEX_GROUPS = "0123012-02245501262301-202";
const SOUNDEX_LENGTH = 4;

export const SIMILARITY_FUNCTIONS: readonly AqlFunction[] = [
  define("LEVENSHTEIN_DISTANCE", [2, 2], ([a, b], context) =>
    editDistance(context, spell(context, a), spell(context, b)),
  ),
  // Its fifth argument bounds the terms that an index looks up, and means nothing for one string.
  define(
    "LEVENSHTEIN_MATCH",
    [3, 6],
    ([input, target, distance, transpositions = true, _terms, start = ""], context) => {
      const [text, prefix, swaps] = [expectString(input), expectString(start), expectBoolean(transpositions)];
      const [wanted, most] = [spell(context, expectString(target)), expectUnsigned(distance, swaps ? 3 : 4)];
      if (!text.startsWith(prefix)) return false;
      const found = spell(context, text.slice(prefix.length));
      return Math.abs(found.length - wanted.length) <= most && editDistance(context, found, wanted, swaps) <= most;
    },
  ),
  ngramMeasure("NGRAM_SIMILARITY", { creditsParts: false }),
  ngramMeasure("NGRAM_POSITIONAL_SIMILARITY", { creditsParts: true }),
  define("SOUNDEX", [1, 1], ([text], context) => soundex(asText(context, text))),
];

function spell(context: Context, value: Value): Characters {
  return charactersOf(context, asText(context, value));
}

/** Counts insertions, deletions, substitutions and perhaps swaps of neighbours, with no character edited twice. */
function editDistance(context: Context, a: Characters, b: Characters, swaps = true): number {
  let [older, previous] = [new Uint32Array(b.length + 1), new Uint32Array(b.length + 1)];
  let row = previous.map((_, column) => column);
  for (let i = 0; i < a.length; i++) {
    context.spend(b.length * CELL_BYTES);
    [older, previous, row] = [previous, row, older];
    row[0] = i + 1;
    for (let j = 0; j < b.length; j++) {
      const substituted = (previous[j] as number) + (a[i] === b[j] ? 0 : 1);
      let best = Math.min(substituted, (previous[j + 1] as number) + 1, (row[j] as number) + 1);
      if (swaps && i > 0 && j > 0 && a[i] === b[j - 1] && a[i - 1] === b[j])
        best = Math.min(best, (older[j - 1] as number) + 1);
      row[j + 1] = best;
    }
  }
  return row[b.length] as number;
}

/**
 * The longest common subsequence of two strings' n-grams (Kondrak, "N-gram similarity and distance", 2005), as a share
 * of the target's n-grams, or of the longer string's if partial matches count. ArangoDB reports it in single precision.
 */
function ngramMeasure(name: string, { creditsParts }: { creditsParts: boolean }): AqlFunction {
  return define(name, [3, 3], ([input, target, ngramSize], context) => {
    const [a, b] = [spell(context, expectString(input)), spell(context, expectString(target))];
    const size = Math.trunc(expectNumber(ngramSize));
    if (size < 1) throw BAD_ARGUMENT;
    const [rows, columns] = [a.length - size + 1, b.length - size + 1];
    if (rows < 1 || columns < 1) return input === target ? 1 : 0;

    // Scores count characters, so that they stay whole numbers.
    const credit = (i: number, j: number): number => {
      let same = 0;
      for (let offset = 0; offset < size; offset++) if (a[i + offset] === b[j + offset]) same++;
      return creditsParts || same === size ? same : 0;
    };
    const common = commonSubsequence(context, rows, columns, credit, size);
    return Math.fround(common / size / (creditsParts ? Math.max(rows, columns) : columns));
  });
}

/** The most credit that pairs of a row and a column can get, if both rise from pair to pair. A credit takes `steps`. */
export function commonSubsequence(
  context: Context,
  rows: number,
  columns: number,
  credit: (row: number, column: number) => number,
  steps = 1,
): number {
  let [previous, row] = [new Float64Array(columns + 1), new Float64Array(columns + 1)];
  for (let i = 0; i < rows; i++) {
    context.spend(columns * steps * CELL_BYTES);
    [previous, row] = [row, previous];
    for (let j = 0; j < columns; j++)
      row[j + 1] = Math.max((previous[j] as number) + credit(i, j), previous[j + 1] as number, row[j] as number);
  }
  return row[columns] as number;
}

function soundex(text: string): string {
  let code = "";
  let lastGroup = "";
  for (const [letter] of text.matchAll(/[a-z]/gi)) {
    const group = SOUNDEX_GROUPS.charAt(letter.toUpperCase().charCodeAt(0) - "A".charCodeAt(0));
    if (code === "") code = letter.toUpperCase();
    else if (group !== lastGroup && group !== "0" && group !== "-") code += group;
    if (code.length === SOUNDEX_LENGTH) break;
    if (group !== "-") lastGroup = group;
  }
  return code === "" ? "" : code.padEnd(SOUNDEX_LENGTH, "0");
}
