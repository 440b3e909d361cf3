/** The analyzers that cut text at given strings. */
import { after } from "../common/values/combining-marks.ts";
import type { Tokenizer } from "./analyzer.ts";
import type { AnalyzerType } from "./type.ts";

const QUOTE = '"';
/** For each delimiter that is tried at some place. */
const ATTEMPT_BYTES = 8;

/** The fields of a record of RFC 4180, empty ones too. An empty delimiter parts all characters. */
export const DELIMITER: AnalyzerType<{ delimiter: string }> = {
  parse: (given) => ({ delimiter: given.string("delimiter") }),
  build({ delimiter }) {
    if (delimiter === "") return eachCharacter;
    return (text, emit) => {
      for (let start = 0, position = 0; start <= text.length; position++) {
        const quotedEnd = endOfQuoted(text, start);
        const isQuoted = quotedEnd >= 0 && (quotedEnd === text.length || text.startsWith(delimiter, quotedEnd));
        const found = isQuoted ? quotedEnd : text.indexOf(delimiter, start);
        const end = found < 0 ? text.length : found;
        const field = isQuoted
          ? text.slice(start + 1, end - 1).replaceAll(QUOTE + QUOTE, QUOTE)
          : text.slice(start, end);
        emit(field, position, start, end);
        start = end + delimiter.length;
      }
    };
  },
};

const eachCharacter: Tokenizer = (text, emit) => {
  for (let start = 0, position = 0; start < text.length; start = after(text, start))
    emit(text.slice(start, after(text, start)), position++, start, after(text, start));
};

/** The place after the quote that closes one at `start`, or -1. */
function endOfQuoted(text: string, start: number): number {
  if (text[start] !== QUOTE) return -1;
  for (let at = text.indexOf(QUOTE, start + 1); at >= 0; at = text.indexOf(QUOTE, at + 2))
    if (text[at + 1] !== QUOTE) return at + 1;
  return -1;
}

/** It knows no quotes, and gives no empty tokens. */
export const MULTI_DELIMITER: AnalyzerType<{ delimiters: string[] }> = {
  parse(given) {
    const delimiters = given.strings("delimiters");
    if (delimiters.includes("")) throw given.invalid("delimiters", "must not have an empty string");
    const sorted = delimiters.toSorted();
    if (sorted.some((delimiter, place) => sorted[place + 1]?.startsWith(delimiter)))
      throw given.invalid("delimiters", "must not have one that is the start of another");
    return { delimiters };
  },
  build({ delimiters }) {
    const byFirstUnit = new Map<number, string[]>();
    for (const delimiter of delimiters) {
      const unit = delimiter.charCodeAt(0);
      byFirstUnit.get(unit)?.push(delimiter) ?? byFirstUnit.set(unit, [delimiter]);
    }
    return (text, emit, spend) => {
      let [start, position] = [0, 0];
      for (let at = 0; at < text.length; ) {
        const found = byFirstUnit.get(text.charCodeAt(at))?.find((delimiter) => {
          spend(ATTEMPT_BYTES + delimiter.length);
          return text.startsWith(delimiter, at);
        });
        if (found !== undefined && at > start) emit(text.slice(start, at), position++, start, at);
        at += found?.length ?? 1;
        if (found !== undefined) start = at;
      }
      if (start < text.length) emit(text.slice(start), position, start, text.length);
    };
  },
};
