/** `TOKENS` with the built-in analyzers: words in lower case, without accents, and stemmed as Snowball does. */
import { createRequire } from "node:module";
import type { Stemmer } from "snowball-stemmers";
import { notImplemented } from "../../../common/errors.ts";
import type { Value } from "../../../common/values/value.ts";
import type { Context } from "../../context.ts";
import { expectString } from "../arguments.ts";
import { copied, spendAtOnce } from "../cost.ts";
import { define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";

type Analyzer = (text: string, context: Context) => string[];

/** Chinese has no stems. */
const LANGUAGES = {
  de: "german",
  en: "english",
  es: "spanish",
  fi: "finnish",
  fr: "french",
  it: "italian",
  nl: "dutch",
  no: "norwegian",
  pt: "portuguese",
  ru: "russian",
  sv: "swedish",
  zh: undefined,
} as const;

/** Each has an analyzer, `text_<locale>`. */
export const TEXT_LOCALES = Object.keys(LANGUAGES);

/** `Intl.Segmenter` copies its whole input for each word, so it is given a little at a time. */
const PIECE_LENGTH = 1000;
/** A word that ends closer than this to the end of a piece may depend on what follows. */
const MARGIN = 100;
const ACCENTS = /\p{Mn}/gu;
/** Finding and stemming words is about this much slower than copying them. */
const BYTES_PER_CHARACTER = 64;

const ANALYZERS = new Map<string, Analyzer>([
  ["identity", (text) => [text]],
  ...Object.entries(LANGUAGES).map(([locale, language]) => [`text_${locale}`, textAnalyzer(locale, language)] as const),
]);

export const TOKENS: AqlFunction = define("TOKENS", [1, 2], ([input, name = "identity"], context) => {
  const analyze = ANALYZERS.get(expectString(name));
  if (analyze === undefined) throw notImplemented("analyzers other than identity and the built-in text_* ones");
  const tokensOf = (value: Value): Value =>
    Array.isArray(value) ? copied(context, value).map(tokensOf) : analyze(expectString(value), context);
  return tokensOf(input);
});

function textAnalyzer(locale: string, language: string | undefined): Analyzer {
  let tools: { readonly segmenter: Intl.Segmenter; readonly stemmer: Stemmer | undefined } | undefined;
  return (text, context) => {
    tools ??= { segmenter: new Intl.Segmenter(locale, { granularity: "word" }), stemmer: stemmerFor(language) };
    const tokens: string[] = [];
    for (const [stretch] of text.matchAll(/\S+/g)) {
      for (const found of wordsOf(stretch, tools.segmenter, context)) {
        // A stemmer may copy the word for each of its letters.
        if (found.length > PIECE_LENGTH) spendAtOnce(context, found.length ** 2);
        const word = found.toLowerCase().normalize("NFD").replace(ACCENTS, "").normalize("NFC");
        tokens.push(tools.stemmer?.stem(word) ?? word);
      }
    }
    return tokens;
  };
}

function* wordsOf(text: string, segmenter: Intl.Segmenter, context: Context): Generator<string> {
  for (let start = 0, length = PIECE_LENGTH; start < text.length; ) {
    const piece = text.slice(start, start + length);
    context.spend(piece.length * BYTES_PER_CHARACTER);
    const settled = start + length >= text.length ? piece.length : length - MARGIN;
    let taken = 0;
    for (const { segment, isWordLike } of segmenter.segment(piece)) {
      if (taken + segment.length > settled || taken > PIECE_LENGTH) break;
      taken += segment.length;
      if (isWordLike) yield segment;
    }
    start += taken;
    length = taken === 0 ? 2 * length : PIECE_LENGTH;
  }
}

/** The library is large, so only a server that is asked for stems loads it. */
function stemmerFor(language: string | undefined): Stemmer | undefined {
  if (language === undefined) return undefined;
  const library = createRequire(import.meta.url)("snowball-stemmers") as typeof import("snowball-stemmers");
  return library.newStemmer(language);
}
