/** The analyzers that know of languages: `text`, and `norm`, `stem` and `segmentation`, which each do a part of its work. */
import { notImplemented } from "../common/errors.ts";
import { after } from "../common/values/combining-marks.ts";
import type { Spend, Tokenizer, TokenVisitor } from "./analyzer.ts";
import { stemEnglish } from "./english-stemmer.ts";
import { loadStemmer } from "./resources.ts";
import { type AnalyzerType, languageOf, type PropertyReader } from "./type.ts";
import { codesOf, hasTrait, isAscii, Trait, textOf } from "./unicode/characters.ts";
import { type Case, compose, decompose, isTurkic, withCase, withoutAccents } from "./unicode/normalize.ts";
import { endOfSegment, visitWords } from "./unicode/words.ts";
import { cached, LONGEST_CACHED } from "./word-cache.ts";

const CASES = ["lower", "upper", "none"] as const;

/** Snowball's algorithms, by language. Words of any other but English are left as they are. */
const STEMMERS = new Map(
  Object.entries({
    ar: "arabic",
    ca: "catalan",
    da: "danish",
    de: "german",
    es: "spanish",
    eu: "basque",
    fi: "finnish",
    fr: "french",
    ga: "irish",
    hu: "hungarian",
    hy: "armenian",
    it: "italian",
    nl: "dutch",
    no: "norwegian",
    pt: "portuguese",
    ro: "romanian",
    ru: "russian",
    sv: "swedish",
    ta: "tamil",
    tr: "turkish",
  }),
);
/** ArangoDB stems these too, and our library cannot. */
const UNBUILT_STEMMERS = ["el", "hi", "id", "lt", "ne", "sr", "yi"];
/** A stemmer may copy the word for each of its letters. No language has a word this long. */
const LONGEST_STEMMED = 1000;
/** For each character of a text beyond ASCII, or of a word that is too long to be cached. */
const CHARACTER_BYTES = 32;

/** What the manual lists for `break: "graphic"`. */
const WHITE_SPACE = /^[\t \x85\xa0\u1680\u2000\u2028\u202f\u205f\u3000]+$/;

type Normalization = { locale: string; case: Case; accent: boolean };
type EdgeNgram = { min?: number; max?: number; preserveOriginal?: boolean };
export type TextProperties = Normalization & { stopwords: string[]; stemming: boolean; edgeNgram?: EdgeNgram };

export const TEXT: AnalyzerType<TextProperties> = {
  parse(given) {
    if (given.string("stopwordsPath", "") !== "")
      throw notImplemented("'stopwordsPath', since analyzers read no files; list the words in 'stopwords'");
    const properties = {
      locale: given.locale(),
      case: given.oneOf("case", CASES, "lower"),
      stopwords: given.strings("stopwords", []),
      accent: given.boolean("accent", false),
      stemming: given.boolean("stemming", true),
    };
    if (properties.stemming) checkStemmer(properties.locale);
    const edgeNgram = given.has("edgeNgram") ? parseEdgeNgram(given.object("edgeNgram")) : {};
    return Object.keys(edgeNgram).length === 0 ? properties : { ...properties, edgeNgram };
  },
  build: textTokenizer,
};

export function textTokenizer(properties: TextProperties): Tokenizer {
  const { edgeNgram } = properties;
  const normalize = normalizer(properties);
  const stem = stemmerFor(properties.stemming ? properties.locale : "");
  const stopwords = new Set(properties.stopwords);
  const tokenOf = cached((found) => {
    const word = normalize(found);
    return stopwords.has(word) ? null : stem(word);
  });
  return (text, emit, spend) => {
    let position = 0;
    const onWord = (start: number, end: number): void => {
      payForWord(end - start, spend);
      const token = tokenOf(text, start, end);
      if (token === null) return;
      if (edgeNgram === undefined) emit(token, position++, start, end);
      else if (emitEdges(token, edgeNgram, emit, position, start, end)) position++;
    };
    visitWords(text, onWord, spend);
  };
}

export const NORM: AnalyzerType<Normalization> = {
  parse: (given) => ({
    locale: given.locale(),
    case: given.oneOf("case", CASES, "none"),
    accent: given.boolean("accent", true),
  }),
  build(properties) {
    const normalize = normalizer(properties);
    return (text, emit, spend) => {
      if (!isAscii(text) || isTurkic(languageOf(properties.locale))) spend(text.length * CHARACTER_BYTES);
      emit(normalize(text), 0, 0, text.length);
    };
  },
};

export const STEM: AnalyzerType<{ locale: string }> = {
  parse(given) {
    const locale = languageOf(given.locale());
    checkStemmer(locale);
    return { locale };
  },
  build({ locale }) {
    const stemOf = cached(stemmerFor(locale));
    return (text, emit) => emit(stemOf(text, 0, text.length) as string, 0, 0, text.length);
  },
};

const SEGMENT_FILTERS = {
  all: () => true,
  alpha: (segment: string) => codesOf(segment).some((code) => hasTrait(code, Trait.alphanumeric)),
  graphic: (segment: string) => !WHITE_SPACE.test(segment),
};

export const SEGMENTATION: AnalyzerType<{ case: Case; break: keyof typeof SEGMENT_FILTERS }> = {
  parse: (given) => ({
    case: given.oneOf("case", CASES, "lower"),
    break: given.oneOf("break", ["all", "alpha", "graphic"], "alpha"),
  }),
  build(properties) {
    const isKept = SEGMENT_FILTERS[properties.break];
    const tokenOf = cached((segment) => (isKept(segment) ? textOf(withCase(codesOf(segment), properties.case)) : null));
    return (text, emit, spend) => {
      for (let start = 0, position = 0; start < text.length; ) {
        const end = endOfSegment(text, start);
        payForWord(end - start, spend);
        const token = tokenOf(text, start, end);
        if (token !== null) emit(token, position++, start, end);
        start = end;
      }
    };
  },
};

/** Also for one that is then dropped. */
function payForWord(length: number, spend: Spend): void {
  spend(length > LONGEST_CACHED ? length * CHARACTER_BYTES : length);
}

/** Gives text in Unicode's normal form C, so that "é" is one token however it was typed. */
function normalizer({ locale, case: wanted, accent }: Normalization): (text: string) => string {
  const language = languageOf(locale);
  return (text) => {
    if (isAscii(text) && !isTurkic(language))
      return wanted === "none" ? text : wanted === "lower" ? text.toLowerCase() : text.toUpperCase();
    const codes = withCase(compose(decompose(codesOf(text))), wanted, language);
    return textOf(accent ? codes : withoutAccents(codes));
  };
}

function checkStemmer(locale: string): void {
  const language = languageOf(locale);
  if (UNBUILT_STEMMERS.includes(language)) throw notImplemented(`stemming for the language '${language}'`);
}

function stemmerFor(locale: string): (word: string) => string {
  const language = languageOf(locale);
  const algorithm = STEMMERS.get(language);
  const stem = language === "en" ? stemEnglish : algorithm && loadStemmer(algorithm);
  return (word) => (!stem || word.length > LONGEST_STEMMED ? word : stem(word));
}

/** As in ArangoDB, only what was given is reported. */
function parseEdgeNgram(given: PropertyReader): EdgeNgram {
  const parsed: EdgeNgram = {};
  if (given.has("min")) parsed.min = given.integer("min", [0]);
  if (given.has("max")) parsed.max = given.integer("max", [parsed.min ?? 0]);
  if (given.has("preserveOriginal")) parsed.preserveOriginal = given.boolean("preserveOriginal");
  return parsed;
}

/** Emits the starts of a word, all at its position. Returns whether there were any. */
function emitEdges(
  word: string,
  { min = 1, max = Number.POSITIVE_INFINITY, preserveOriginal = false }: EdgeNgram,
  emit: TokenVisitor,
  position: number,
  start: number,
  end: number,
): boolean {
  let emitted = 0;
  for (let length = 1, cut = 0; length <= max && cut < word.length; length++) {
    cut = after(word, cut);
    if (length < min) continue;
    emit(word.slice(0, cut), position, start, cut === word.length ? end : Math.min(start + cut, end));
    emitted = cut;
  }
  if (preserveOriginal && emitted < word.length) emit(word, position, start, end);
  return emitted > 0 || (preserveOriginal && word !== "");
}
