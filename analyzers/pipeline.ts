/** `pipeline`, and the two analyzers that pass a token on as it is. */
import type { AnalyzerSpec } from "../common/plan/records.ts";
import type { Tokenizer, TokenVisitor } from "./analyzer.ts";
import type { AnalyzerType } from "./type.ts";

export const identity: Tokenizer = (text, emit) => emit(text, 0, 0, text.length);

export const IDENTITY: AnalyzerType<Record<string, never>> = { parse: () => ({}), build: () => identity };

export const STOPWORDS: AnalyzerType<{ stopwords: string[]; hex: boolean }> = {
  parse(given) {
    const [stopwords, hex] = [given.strings("stopwords"), given.boolean("hex", false)];
    if (hex && stopwords.some((word) => word.length % 2 !== 0 || /[^\da-f]/i.test(word)))
      throw given.invalid("stopwords", "must be pairs of hexadecimal digits, since 'hex' is set");
    return { stopwords, hex };
  },
  build({ stopwords, hex }) {
    const dropped = new Set(hex ? stopwords.map((word) => Buffer.from(word, "hex").toString()) : stopwords);
    return (text, emit) => {
      if (!dropped.has(text)) emit(text, 0, 0, text.length);
    };
  },
};

export const PIPELINE: AnalyzerType<{ pipeline: AnalyzerSpec[] }> = {
  parse(given) {
    const listed = given.array("pipeline");
    if (listed.length === 0) throw given.invalid("pipeline", "must not be empty");
    const steps = listed.map(given.parseNested);
    if (steps.slice(0, -1).some(([, returns]) => returns !== "string"))
      throw given.invalid("pipeline", "can have an analyzer that returns no strings only at its end");
    return { pipeline: steps.map(([spec]) => spec) };
  },
  build: ({ pipeline }, nested) => pipeline.map(nested).reduce(chained),
  returns: ({ pipeline }, nested) => nested(pipeline.at(-1) as AnalyzerSpec),
};

/** Gives each token of `outer` to `inner`. The position rises whenever that of either does. */
export function chained(outer: Tokenizer, inner: Tokenizer): Tokenizer {
  return (text, emit, spend) => {
    let [position, lastOuter] = [-1, -1];
    const onOuter: TokenVisitor = (token, outerPosition, outerStart, outerEnd) => {
      // If the token has changed its length, places within it say nothing about the text.
      const isAligned = (token as string).length === outerEnd - outerStart;
      let lastInner = 0;
      const onInner: TokenVisitor = (value, innerPosition, start, end) => {
        if (outerPosition !== lastOuter || innerPosition !== lastInner) position++;
        lastOuter = outerPosition;
        lastInner = innerPosition;
        if (isAligned) emit(value, position, outerStart + start, outerStart + end);
        else emit(value, position, outerStart, outerEnd);
      };
      inner(token as string, onInner, spend);
    };
    outer(text, onOuter, spend);
  };
}
