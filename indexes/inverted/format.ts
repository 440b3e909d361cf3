/** The inverted index as a kind that [keeps segments](../segments/format.ts). */
import { attributePicker, pathFinder } from "../../common/documents/pick.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { type ArangoError, refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { LruCache } from "../../common/lru-cache.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { endOfElement } from "../../common/values/json-scan.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { valueAt } from "../fields.ts";
import type { MergeSource, SegmentFormat } from "../segments/format.ts";
import type { SegmentWriter } from "../segments/segment.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import { Inverter, MOST_TOKENS_PER_DOCUMENT } from "./build.ts";
import type { SearchDefinition } from "./definition.ts";
import { mergePostings } from "./merge.ts";
import { ROOT_SCOPE } from "./terms.ts";
import { growthOf, TokenReader } from "./tokens.ts";

const MOST_KEPT_LENGTH = 4 * KiB;
/** A document that could give no more tokens than this is within every limit, and a write need not analyse it. */
const SURELY_FEW_TOKENS = 400_000;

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
  readonly #tokensPerCharacter: number;

  constructor(definition: SearchDefinition) {
    const { root, primarySort, storedValues, analyzers } = definition;
    const indexed = root.includeAllFields ? undefined : root.fields.map(({ name }) => name);
    const sorted = primarySort.map(({ path }) => path[0] as string);
    const stored = storedValues.map((path) => path[0] as string);
    this.definition = definition;
    this.#pickIndexed = attributePicker(indexed);
    this.#pickSorted = attributePicker(sorted);
    this.#pickStored = attributePicker(stored);
    this.#finders = indexed && [...new Set([...indexed, ...sorted, ...stored])].map((name) => pathFinder([name]));
    this.#tokensPerCharacter = analyzers.reduce((sum, analyzer) => sum + growthOf(analyzer), 0);
  }

  orderOf(text: string): string {
    const { primarySort } = this.definition;
    if (primarySort.length === 0) return "";
    const document = this.#pickSorted(text);
    return primarySort
      .map(({ path, descending }) => {
        const encoded = encodeIndexValue(valueAt(document, path));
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
    const kept = stringifyJson(storedValues.map((path) => valueAt(document, path)));
    return kept.length <= MOST_KEPT_LENGTH ? kept : "";
  }

  flawOf(text: string): ArangoError | undefined {
    if (text.length * this.#tokensPerCharacter <= SURELY_FEW_TOKENS) return undefined;
    let [tokens, flaw]: [number, ArangoError | undefined] = [0, undefined];
    const count = (): void => void tokens++;
    const overflowed = (error: ArangoError): void => {
      flaw = error;
    };
    const sink = { single: count, enter: count, text: () => count, overflowed };
    const steps = new TokenReader(this.definition).read(this.#pickIndexed(text), sink);
    while (flaw === undefined && tokens <= MOST_TOKENS_PER_DOCUMENT) if (steps.next().done) break;
    if (tokens <= MOST_TOKENS_PER_DOCUMENT) return flaw;
    const limit = `a search index takes at most ${MOST_TOKENS_PER_DOCUMENT} from one document`;
    return refusal("RESOURCE_LIMIT", `'${keyOf(text)}' has too many tokens: ${limit}`, { code: 400 });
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
}
