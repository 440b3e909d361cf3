/** The analyzers that give every short piece of a text. */
import type { AnalyzerSpec } from "../common/plan/records.ts";
import { after } from "../common/values/combining-marks.ts";
import type { Tokenizer } from "./analyzer.ts";
import { chained } from "./pipeline.ts";
import type { AnalyzerType } from "./type.ts";
import { isAscii } from "./unicode/characters.ts";

/** Stands before and after the text in the n-grams of a `wildcard` analyzer. */
export const WILDCARD_MARKER = "\ufffd";
/** A byte of a character that an n-gram has cut in two is written as this private character, plus the byte. */
const LOOSE_BYTES = 0xf700;
/** For each character, or byte, of a text that is not all ASCII. */
const UNIT_BYTES = 32;

type NgramProperties = {
  min: number;
  max: number;
  preserveOriginal: boolean;
  streamType: "binary" | "utf8";
  startMarker: string;
  endMarker: string;
};

/** A text as a row of characters, or of bytes. */
interface Units {
  readonly length: number;
  slice(from: number, to: number): string;
  /** Where in the text the character begins that has this unit. */
  offsetOf(unit: number): number;
}

/** Those that start at one place share a position. */
export const NGRAM: AnalyzerType<NgramProperties> = {
  parse(given) {
    const min = Math.max(1, given.integer("min", [0]));
    return {
      min,
      max: given.integer("max", [min]),
      preserveOriginal: given.boolean("preserveOriginal"),
      streamType: given.oneOf("streamType", ["binary", "utf8"], "binary"),
      startMarker: given.string("startMarker", ""),
      endMarker: given.string("endMarker", ""),
    };
  },

  build:
    ({ min, max, preserveOriginal, streamType, startMarker, endMarker }) =>
    (text, emit, spend) => {
      if (!isAscii(text)) spend(text.length * UNIT_BYTES);
      const units = unitsOf(text, streamType);
      const emitMarked = (from: number, to: number): void => {
        const [gram, start, end] = [units.slice(from, to), units.offsetOf(from), units.offsetOf(to)];
        const [marksStart, marksEnd] = [from === 0 && startMarker !== "", to === units.length && endMarker !== ""];
        if (marksStart) emit(startMarker + gram, from, start, end);
        if (marksEnd) emit(gram + endMarker, from, start, end);
        if (!marksStart && !marksEnd) emit(gram, from, start, end);
      };
      const addsOriginal = preserveOriginal && text !== "" && (units.length < min || units.length > max);
      for (let from = 0; from === 0 || from + min <= units.length; from++) {
        for (let to = from + min; to <= Math.min(from + max, units.length); to++) emitMarked(from, to);
        if (from === 0 && addsOriginal) emitMarked(0, units.length);
      }
    },
};

/** The n-grams of each token between two markers. The last ones are shorter, so that each character starts one. */
export const WILDCARD: AnalyzerType<{ ngramSize: number; analyzer?: AnalyzerSpec }> = {
  parse: (given) => ({
    ngramSize: given.integer("ngramSize", [2]),
    ...(given.has("analyzer") && { analyzer: given.analyzerOfStrings("analyzer") }),
  }),
  build({ ngramSize, analyzer }, nested) {
    const grams: Tokenizer = (text, emit, spend) => {
      spend(text.length * UNIT_BYTES);
      const units = unitsOf(WILDCARD_MARKER + text + WILDCARD_MARKER, "utf8");
      for (let from = 0; from < units.length - 1; from++)
        emit(units.slice(from, Math.min(from + ngramSize, units.length)), from, 0, text.length);
    };
    return analyzer === undefined ? grams : chained(nested(analyzer), grams);
  },
};

function unitsOf(text: string, streamType: NgramProperties["streamType"]): Units {
  if (isAscii(text))
    return { length: text.length, slice: (from, to) => text.slice(from, to), offsetOf: (unit) => unit };
  const bytes = streamType === "binary" ? Buffer.from(text) : undefined;
  const offsets: number[] = [];
  for (let at = 0; at < text.length; at = after(text, at)) {
    do offsets.push(at);
    while (bytes !== undefined && isContinuation(bytes[offsets.length]));
  }
  const offsetOf = (unit: number): number => offsets[unit] ?? text.length;
  const loose = (from: number, to: number): string =>
    String.fromCharCode(...Array.from(bytes?.subarray(from, to) ?? [], (byte) => LOOSE_BYTES + byte));
  return {
    length: offsets.length,
    offsetOf,
    slice(from, to) {
      let [first, last] = [from, to];
      while (first < to && isContinuation(bytes?.[first])) first++;
      while (last > first && isContinuation(bytes?.[last])) last--;
      const whole = text.slice(offsetOf(first), offsetOf(last));
      return first === from && last === to ? whole : loose(from, first) + whole + loose(last, to);
    },
  };
}

function isContinuation(byte: number | undefined): boolean {
  return byte !== undefined && (byte & 0xc0) === 0x80;
}
