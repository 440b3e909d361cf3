/**
 * Where a query matches in a document. Offsets are not stored: the few documents that are shown are analysed again, which
 * keeps the postings small for all the searches that show none.
 */
import type { ValueObject } from "../../common/values/value.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import type { LeafClause } from "./clauses.ts";
import { tokensIn } from "./clauses.ts";
import type { PreparedSearch } from "./compile.ts";
import { chosenOf, leavesOf } from "./counting.ts";
import type { Path, SearchDefinition } from "./definition.ts";
import { Effort } from "./matchers.ts";
import { holds, type TokenSet } from "./patterns.ts";
import type { Highlights } from "./query.ts";
import { longestSequence, phraseStarts } from "./sequences.ts";
import { bytesOf } from "./terms.ts";
import { TokenReader, type TokenSink } from "./tokens.ts";

const UNITS_PER_MATCH = 50;

interface Token {
  readonly position: number;
  readonly start: number;
  readonly end: number;
}

/** One string of the document. */
interface Analyzed {
  readonly field: string;
  readonly path: Path;
  readonly text: string;
  /** By their bytes. */
  readonly tokens: Map<string, Token[]>;
}

/** In UTF-16 units. */
interface Span {
  readonly kind: Highlights["spans"][number]["kind"];
  readonly start: number;
  readonly end: number;
}

export function* highlightsIn(
  document: ValueObject,
  definition: SearchDefinition,
  { clause, statistics }: PreparedSearch,
): Steps<Highlights[]> {
  const leaves = [...leavesOf(clause, false)].filter(({ field }) => field.features.includes("offset"));
  const fields = new Set(leaves.map(({ field }) => field.name));
  const strings: Analyzed[] = [];
  const text: TokenSink["text"] = (field, _features, text, location) => {
    if (!fields.has(field)) return undefined;
    const tokens = new Map<string, Token[]>();
    strings.push({ field, path: [...location], text, tokens });
    return (value, position, start, end) => {
      const bytes = bytesOf(value as string);
      if (tokens.get(bytes)?.push({ position, start, end }) === undefined)
        tokens.set(bytes, [{ position, start, end }]);
    };
  };
  yield* new TokenReader(definition).read(document, { single: () => {}, text });

  // A string that has several analyzers comes once for each.
  const byPath = new Map<string, { readonly string: Analyzed; readonly spans: Span[] }>();
  const pacer = new Pacer();
  for (const string of strings) {
    const found = byPath.get(JSON.stringify(string.path)) ?? { string, spans: [] };
    byPath.set(JSON.stringify(string.path), found);
    const effort = new Effort();
    for (const leaf of leaves) {
      if (pacer.isDue(8)) yield;
      if (leaf.field.name !== string.field) continue;
      const parts: Token[][] = [];
      for (const tokens of tokensIn(leaf)) {
        parts.push(yield* tokensAmong(string, chosenOf(tokens, statistics), pacer));
        effort.add(UNITS_PER_MATCH * (parts.at(-1) as Token[]).length);
      }
      for (const span of spansOf(leaf, parts)) found.spans.push(span);
      while (effort.isDue()) yield;
    }
  }
  return [...byPath.values()]
    .filter(({ spans }) => spans.length > 0)
    .map(({ string, spans }) => ({ path: string.path, spans: inBytes(string.text, spans) }));
}

/** In the order of their positions. */
function* tokensAmong({ tokens }: Analyzed, set: TokenSet, pacer: Pacer): Steps<Token[]> {
  const found: Token[][] = [];
  for (const token of "listed" in set ? set.listed : tokens.keys()) {
    if ("listed" in set || holds(set, token)) found.push(tokens.get(token) ?? []);
    if (pacer.isDue(8 + token.length)) yield* pacer.rest();
  }
  return found.flat().sort((a, b) => a.position - b.position);
}

function spansOf(leaf: LeafClause, parts: readonly Token[][]): Span[] {
  if (leaf.kind === "tokens") return parts.flat().map(({ start, end }) => ({ kind: "term", start, end }));
  const positions = parts.map((part) => part.map(({ position }) => position));
  if (leaf.kind === "ngram") {
    const { length, first, last } = longestSequence(positions);
    return length < leaf.least
      ? []
      : [
          spanOver(
            "ngram",
            parts.flat().filter(({ position }) => position === first || position === last),
          ),
        ];
  }
  const offsets = leaf.parts.map(({ offset }) => offset);
  const byPosition = parts.map((part) => new Map(part.map((token) => [token.position, token])));
  return phraseStarts(positions, offsets).map((start) =>
    spanOver(
      "phrase",
      offsets.map((offset, i) => byPosition[i]?.get(start + offset) as Token),
    ),
  );
}

function spanOver(kind: Span["kind"], tokens: readonly Token[]): Span {
  const start = tokens.reduce((least, token) => Math.min(least, token.start), Number.POSITIVE_INFINITY);
  return { kind, start, end: tokens.reduce((most, token) => Math.max(most, token.end), 0) };
}

/** Sorted, and each only once. */
function inBytes(text: string, spans: readonly Span[]): Highlights["spans"] {
  const bytesBefore = new Map<number, number>();
  let [at, bytes] = [0, 0];
  for (const place of Int32Array.from(spans.flatMap(({ start, end }) => [start, end])).sort()) {
    bytes += Buffer.byteLength(text.slice(at, place));
    bytesBefore.set(place, bytes);
    at = place;
  }
  return spans
    .toSorted((a, b) => a.start - b.start || a.end - b.end)
    .filter((span, i, all) => span.start !== all[i - 1]?.start || span.end !== all[i - 1]?.end)
    .map(({ kind, start, end }) => {
      const first = bytesBefore.get(start) as number;
      return { kind, start: first, length: (bytesBefore.get(end) as number) - first };
    });
}
