/**
 * The analyzer whose token is a sort key: keys are in the order that a language gives their texts.
 *
 * Node.js offers no sort keys, and its orders change with it. So a key holds the weights of our own
 * [fixed root order](../common/values/collation.ts), with each language's departures from it, which are CLDR's. It is
 * spelt in digits and small letters, so it sorts alike by bytes and in AQL:
 *
 *   six for each letter  "-"  two for each accent  "-"  two for each form, such as case
 */
import { notImplemented } from "../common/errors.ts";
import { END, Level, LOWER, PLAIN, UPPER, WeightReader } from "../common/values/collation.ts";
import { after } from "../common/values/combining-marks.ts";
import { type AnalyzerType, languageOf } from "./type.ts";
import { codesOf, textOf } from "./unicode/characters.ts";
import { decompose, withCase } from "./unicode/normalize.ts";

interface Tailoring {
  /** Chains from a letter of the root order. "a<b" makes b the next letter, and "a~b" makes it a with an accent. */
  readonly rules?: string;
  /** The first and last letters of a script that comes before Latin. */
  readonly script?: readonly [string, string];
  readonly isUpperFirst?: boolean;
}

const CYRILLIC = ["а", "ӏ"] as const;
const NORWEGIAN = "d~đ~ð y~ü~ű z<æ~ä<ø~ö~ő<å~aa";
const CROATIAN = "c<č<ć d<dž<đ l<lj n<nj s<š z<ž";

/** Stored keys depend on these. A locale can be added, but none can change. */
const TAILORINGS = new Map<string, Tailoring>(
  Object.entries({
    be: { rules: "е<ё у<ў", script: CYRILLIC },
    bg: { script: CYRILLIC },
    bs: { rules: CROATIAN },
    cs: { rules: "c<č h<ch r<ř s<š z<ž" },
    da: { rules: NORWEGIAN, isUpperFirst: true },
    "de@phonebook": { rules: "ae~ä oe~ö ue~ü" },
    el: { script: ["α", "ω"] },
    es: { rules: "n<ñ" },
    "es@traditional": { rules: "c<ch l<ll n<ñ" },
    et: { rules: "s<š<z<ž w<õ<ä<ö<ü" },
    fi: { rules: "y~ü z<å<ä~æ<ö~ø" },
    hr: { rules: CROATIAN },
    is: { rules: "a<á d<ð e<é i<í o<ó u<ú y<ý þ<æ~ä<ö~ø<å" },
    lt: { rules: "a~ą c<č e~ę~ė i~į~y s<š u~ų~ū z<ž" },
    nb: { rules: NORWEGIAN },
    nn: { rules: NORWEGIAN },
    no: { rules: NORWEGIAN },
    pl: { rules: "a<ą c<ć e<ę l<ł n<ń o<ó s<ś z<ź<ż" },
    ro: { rules: "a<ă<â i<î s<ș t<ț" },
    ru: { script: CYRILLIC },
    sk: { rules: "a<ä c<č h<ch o<ô r<ř s<š z<ž" },
    sl: { rules: "c<č<ć d<đ s<š z<ž" },
    sv: { rules: "d~đ~ð y~ü~ű z<å<ä~æ<ö~ø~ő" },
    tr: { rules: "c<ç g<ğ h<ı<i o<ö s<ş u<ü" },
    uk: { rules: "г<ґ і<ї", script: CYRILLIC },
  }),
);

/** The other locales for which CLDR has an order of their own. All the rest have the root order. */
const UNBUILT = new Set(
  `af am ar as az bn bo br ceb chr cy dsb dz ee eo fa ff fil fo fr_CA gl gu ha haw he hi hsb hu hy ig ja ka kk kl km kn ko kok
  ku ky lkt ln lo lv mk ml mn mr mt my ne om or pa ps sa se si smn sq sr ta te th tk to ug ur uz vi wae wo yi yo zh`.split(
    /\s+/,
  ),
);

const RADIX = 36;
const [LETTER_DIGITS, OTHER_DIGITS] = [6, 2];
/** After each letter of the root order there is room for this many. */
const ROOM = 16;
const LETTER_WEIGHTS = 2 ** 24 * ROOM;
/** Above the accents of the root order. */
const FIRST_TAILORED_ACCENT = 1200;
const CHARACTER_BYTES = 256;

/** By level. */
type Weights = readonly [letters: number[], accents: number[], forms: number[]];

export const COLLATION: AnalyzerType<{ locale: string }> = {
  parse(given) {
    const locale = given.locale();
    tailoringOf(locale);
    return { locale };
  },
  build({ locale }) {
    const collator = new Collator(tailoringOf(locale), languageOf(locale));
    return (text, emit, spend) => {
      spend(text.length * CHARACTER_BYTES);
      emit(collator.keyOf(text), 0, 0, text.length);
    };
  },
};

function tailoringOf(locale: string): Tailoring {
  const [name = "", keywords] = locale.split("@");
  const language = languageOf(name);
  const asked = keywords?.replace(/^collation=/, "") ?? /_(TRADITIONAL|PHONEBOOK)$/.exec(name)?.[1]?.toLowerCase();
  const variant = TAILORINGS.get(`${language}@${asked}`);
  if (variant !== undefined) return variant;
  // As in ICU, a language that lacks the variant has its usual order.
  const isUsual = asked === undefined || asked === "standard" || asked === "phonebook";
  if (!isUsual || UNBUILT.has(language) || UNBUILT.has(name)) throw notImplemented(`the collation of '${locale}'`);
  return TAILORINGS.get(language) ?? {};
}

class Collator {
  readonly #tailoring: Tailoring;
  /** The letters that have been given a place, in form D and in each case. */
  readonly #placed = new Map<string, Weights>();
  readonly #firstUnits = new Set<number>();
  #longest = 0;
  readonly #latinStart = rootWeights("a")[Level.letter][0] as number;
  readonly #script: readonly number[];

  constructor(tailoring: Tailoring, language: string) {
    this.#tailoring = tailoring;
    this.#script = tailoring.script?.map((letter) => rootWeights(letter)[Level.letter][0] as number) ?? [];
    for (const chain of tailoring.rules?.split(" ") ?? []) {
      const [anchor = "", ...steps] = chain.split(/(?=[<~])/);
      let [letters] = rootWeights(anchor);
      let accent = PLAIN;
      for (const step of steps) {
        if (step.startsWith("<")) [letters, accent] = [letters.with(-1, (letters.at(-1) as number) + 1), PLAIN];
        else accent = Math.max(accent + 1, FIRST_TAILORED_ACCENT);
        this.#place(step.slice(1), language, letters, [...letters.map(() => PLAIN).slice(1), accent]);
      }
    }
  }

  #place(letter: string, language: string, letters: number[], accents: number[]): void {
    const small = codesOf(letter);
    const capital = withCase(small, "upper", language);
    const title = [...capital.slice(0, 1), ...small.slice(1)];
    for (const [codes, form] of [[title, UPPER + 1] as const, [capital, UPPER] as const, [small, LOWER] as const]) {
      const text = textOf(decompose(codes));
      this.#placed.set(text, [letters, accents, letters.map(() => form)]);
      this.#firstUnits.add(text.charCodeAt(0));
      this.#longest = Math.max(this.#longest, text.length);
    }
  }

  keyOf(text: string): string {
    const [letters, accents, forms] = this.#weightsOf(textOf(decompose(codesOf(text))));
    const levels = [
      spelt(
        letters.map((weight) => this.#withScriptFirst(weight)),
        LETTER_DIGITS,
      ),
      spelt(accents, OTHER_DIGITS),
      // The root order has capitals first, below `LOWER`, and most languages have them last.
      spelt(
        this.#tailoring.isUpperFirst ? forms : forms.map((form) => (form < LOWER ? 3 * LOWER - form : form)),
        OTHER_DIGITS,
      ),
    ];
    return levels.join("-");
  }

  #weightsOf(text: string): Weights {
    const weights: Weights = [[], [], []];
    const add = (more: Weights): void => {
      for (const [level, list] of weights.entries()) for (const weight of more[level] as number[]) list.push(weight);
    };
    let done = 0;
    for (let at = 0; at < text.length; ) {
      const found = this.#placedAt(text, at);
      if (found === undefined) {
        at = after(text, at);
        continue;
      }
      add(rootWeights(text.slice(done, at)));
      add(this.#placed.get(found) as Weights);
      at += found.length;
      done = at;
    }
    add(rootWeights(text.slice(done)));
    return weights;
  }

  #placedAt(text: string, at: number): string | undefined {
    if (!this.#firstUnits.has(text.charCodeAt(at))) return undefined;
    for (let length = this.#longest; length > 0; length--)
      if (this.#placed.has(text.slice(at, at + length))) return text.slice(at, at + length);
    return undefined;
  }

  #withScriptFirst(weight: number): number {
    const [first, last = 0] = this.#script;
    const isEarly = first === undefined || weight < this.#latinStart || (weight >= first && weight < last + ROOM);
    return isEarly ? weight : weight + LETTER_WEIGHTS;
  }
}

function rootWeights(text: string): Weights {
  const read = (level: Level, scale = 1): number[] => {
    const [reader, weights] = [new WeightReader(text, level), [] as number[]];
    for (let weight = reader.next(); weight !== END; weight = reader.next()) weights.push(weight * scale);
    return weights;
  };
  return [read(Level.letter, ROOM), read(Level.accent), read(Level.form)];
}

function spelt(weights: readonly number[], digits: number): string {
  return weights.map((weight) => weight.toString(RADIX).padStart(digits, "0")).join("");
}
