/** The inverted index as a kind that [keeps segments](../segments/format.ts). */
import { attributePicker, pathFinder } from "../../common/documents/pick.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { type ArangoError, refusal } from "../../common/errors.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { LruCache } from "../../common/lru-cache.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { endOfElement } from "../../common/values/json-scan.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { valueAt } from "../fields.ts";
import type { MergeSource, SegmentFormat } from "../segments/format.ts";
import type { SegmentWriter } from "../segments/segment.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import { Inverter } from "./build.ts";
import type { SearchDefinition } from "./definition.ts";
import { MOST_BYTES_PER_DOCUMENT, MOST_SORTED_LENGTH, MOST_TOKENS_PER_DOCUMENT, shortDocumentTest } from "./limits.ts";
import { mergePostings } from "./merge.ts";
import { ROOT_SCOPE } from "./terms.ts";
import { TokenReader } from "./tokens.ts";

const MOST_KEPT_LENGTH = 4 * KiB;

const EXCESSES = {
  tokens: `too many tokens: a search index takes at most ${MOST_TOKENS_PER_DOCUMENT} from one document`,
  bytes: `too many or too long fields and terms: a search index takes at most ${MOST_BYTES_PER_DOCUMENT / MiB} MiB of them from one document`,
  sorted: `too long values for a primary sort: together they may have ${MOST_SORTED_LENGTH} characters of JSON`,
};

const formats = new LruCache<string, InvertedFormat>(256);

/** `settings` is the JSON of a `SearchDefinition`. */
export function invertedFormatOf(settings: string): InvertedFormat {
  const format = formats.get(settings) ?? new InvertedFormat(parseJson(settings) as unknown as SearchDefinition);
  formats.set(settings, format);
  return format;
}

export class InvertedFormat implements SegmentFormat {
  readonly definition: SearchDefinition;
  readonly #pickIndexed: (text: string) => ValueObject;
  readonly #pickSorted: (text: string) => ValueObject;
  readonly #pickStored: (text: string) => ValueObject;
  /** These find all the attributes that it uses. Absent if it uses every one. */
  readonly #finders: readonly ReturnType<typeof pathFinder>[] | undefined;
  readonly #isShort: (length: number) => boolean;

  constructor(definition: SearchDefinition) {
    const { root, primarySort, storedValues } = definition;
    const indexed = root.includeAllFields ? undefined : root.fields.map(({ name }) => name);
    const sorted = primarySort.map(({ path }) => path[0] as string);
    const stored = storedValues.map((path) => path[0] as string);
    this.definition = definition;
    this.#pickIndexed = attributePicker(indexed);
    this.#pickSorted = attributePicker(sorted);
    this.#pickStored = attributePicker(stored);
    this.#finders = indexed && [...new Set([...indexed, ...sorted, ...stored])].map((name) => pathFinder([name]));
    this.#isShort = shortDocumentTest(definition);
  }

  orderOf(text: string): string {
    const { primarySort } = this.definition;
    if (primarySort.length === 0) return "";
    // A document with too long values is never indexed, but may be stored already when a build begins. It sorts as nulls.
    const values = this.#sortedValuesOf(text);
    return primarySort
      .map(({ descending }, place) => {
        const encoded = encodeIndexValue(values?.[place] ?? null);
        // No encoding is a prefix of another, so inverting the bytes inverts the order.
        return descending
          ? (Buffer.from(encoded, "latin1").map((byte) => ~byte) as Buffer).toString("latin1")
          : encoded;
      })
      .join("");
  }

  givesSame(before: string, after: string): boolean {
    const textAt = (text: string, start: number | undefined): string =>
      start === undefined ? "" : text.slice(start, endOfElement(text, start));
    return this.#finders?.every((find) => textAt(before, find(before)) === textAt(after, find(after))) ?? false;
  }

  keptOf(text: string): string {
    const { storedValues } = this.definition;
    if (storedValues.length === 0) return "";
    const document = this.#pickStored(text);
    const values = storedValues.map((path) => valueAt(document, path));
    const kept = fitsIn(MOST_KEPT_LENGTH, values, text) ? stringifyJson(values) : "";
    return kept.length <= MOST_KEPT_LENGTH ? kept : "";
  }

  flawOf(text: string): ArangoError | undefined {
    const refuse = (excess: keyof typeof EXCESSES): ArangoError =>
      refusal("RESOURCE_LIMIT", `'${keyOf(text)}' has ${EXCESSES[excess]}`, { code: 400 });
    // A removal has no text.
    if (text === "") return undefined;
    const mayBeTooLong = text.length * this.definition.primarySort.length > MOST_SORTED_LENGTH;
    if (mayBeTooLong && this.#sortedValuesOf(text) === undefined) return refuse("sorted");
    if (this.#isShort(text.length)) return undefined;
    const inverter = new Inverter();
    inverter.enter(ROOT_SCOPE);
    const steps = new TokenReader(this.definition).read(this.#pickIndexed(text), inverter);
    while (inverter.overflow === undefined && !inverter.isSpent) if (steps.next().done) break;
    return inverter.excess === undefined ? inverter.overflow : refuse(inverter.excess);
  }

  *build(texts: readonly string[], writer: SegmentWriter): Steps<number> {
    const [reader, inverter, pacer] = [new TokenReader(this.definition), new Inverter(), new Pacer()];
    let count = 0;
    while (count < texts.length && !inverter.isFull) {
      const text = texts[count++] as string;
      const document = this.#pickIndexed(text);
      if (pacer.isDue(64 + text.length)) yield* pacer.rest();
      inverter.enter(ROOT_SCOPE);
      yield* reader.read(document, inverter);
    }
    yield* inverter.write(writer);
    return count;
  }

  merge(sources: readonly MergeSource[], writer: SegmentWriter): Steps {
    return mergePostings(sources, writer);
  }

  /** Absent if they are too long. */
  #sortedValuesOf(text: string): Value[] | undefined {
    const document = this.#pickSorted(text);
    const values = this.definition.primarySort.map(({ path }) => valueAt(document, path));
    return fitsIn(MOST_SORTED_LENGTH, values, text) ? values : undefined;
  }
}

/** Whether these parts of the document have at most so much JSON. They may lie within one another, so it stops early. */
function fitsIn(mostLength: number, values: readonly Value[], document: string): boolean {
  if (values.length * document.length <= mostLength) return true;
  let length = 0;
  return values.every((value) => {
    length += stringifyJson(value).length;
    return length <= mostLength;
  });
}
