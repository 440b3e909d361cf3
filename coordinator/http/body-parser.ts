/**
 * Parses the documents of one request, within bounds on time and memory.
 *
 * The limit on a body's length bounds neither: 256 MiB of `[{},{},…]` would take gigabytes of heap, and hold the event
 * loop for a minute. So arrays are parsed an element at a time, and each element is weighed before it is parsed.
 */
import type { CanonicalReader, SplitDocument } from "../../common/documents/canonical.ts";
import { checkContents } from "../../common/documents/size.ts";
import { refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS, type Limits, MiB } from "../../common/limits.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { parseWithUniqueNames } from "../../common/values/json.ts";
import { countValues, measureInSlices } from "../../common/values/json-scan.ts";
import type { Value } from "../../common/values/value.ts";
import { parseInTurns, runInTurns } from "../data/in-turns.ts";

/** Estimates of heap use. A document also becomes an operation, a message and an outcome. */
const BYTES_PER_VALUE = 32;
const BYTES_PER_DOCUMENT = 512;
const HEAP_PER_BODY_BYTE = 4;
const LEAST_HEAP_BYTES = 64 * MiB;

/** Escapes and indentation make a document's text longer than the document. The exact check comes with the write. */
const TEXT_PER_DOCUMENT_BYTE = 3;
const LEAST_TEXT_LENGTH = MiB;

/** Of one object that is no document. Going through as many takes about a quarter of a second. */
const MOST_ATTRIBUTES = 500_000;

const WORK_PER_TURN = 2 * MiB;

export class BodyParser {
  readonly #limits: Limits;
  #heldBytes = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** What it returns counts as held for as long as this parser is used. */
  parse(text: string): Value {
    return parseWithUniqueNames(text, this.#limits.nestingLevels, this.#admit(text));
  }

  /** Spares the parsing of a document, if its text is canonical and within the limits. It counts the same. */
  split(text: string, reader: CanonicalReader): SplitDocument | undefined {
    const document = checkContents(text, this.#limits) === undefined ? reader.split(text) : undefined;
    if (document !== undefined) this.#hold(document.values);
    return document;
  }

  /**
   * As `parse`, for a body that may hold far more than a document can, such as the bind parameters of a query. Only a
   * single string of it must be as short as a document. With `forWriting`, `stringifyInSlices` can write it again.
   */
  async parseWithPauses(text: string, clock: Clock, forWriting = false): Promise<Value> {
    if (text.length <= LEAST_TEXT_LENGTH) {
      this.#hold(countValues(text));
    } else {
      const { values, longestPiece } = await runInTurns(clock, measureInSlices(text, WORK_PER_TURN));
      if (longestPiece > this.#longestText) {
        const message = `a single value in the request is larger than a document may be (${LIMIT_FLAGS.documentBytes})`;
        throw refusal("RESOURCE_LIMIT", message, { code: 413 });
      }
      this.#hold(values);
    }
    return parseInTurns(clock, text, {
      depth: this.#limits.nestingLevels,
      attributes: MOST_ATTRIBUTES,
      forWriting,
      uniqueNames: true,
    });
  }

  /** As `parse`, for a document that is past the limits on attributes or values, and is to be stored all the same. */
  async parseOversized(text: string, clock: Clock): Promise<Value> {
    this.#admit(text);
    return parseInTurns(clock, text, { depth: this.#limits.nestingLevels, forWriting: true, uniqueNames: true });
  }

  get #longestText(): number {
    return Math.max(TEXT_PER_DOCUMENT_BYTE * this.#limits.documentBytes, LEAST_TEXT_LENGTH);
  }

  /** Returns how many values the text has. */
  #admit(text: string): number {
    if (text.length > this.#longestText) {
      const message = `the document is larger than ${this.#limits.documentBytes} bytes (${LIMIT_FLAGS.documentBytes})`;
      throw refusal("ARANGO_DOCUMENT_TOO_LARGE", message);
    }
    const values = countValues(text);
    this.#hold(values);
    return values;
  }

  #hold(values: number): void {
    this.#heldBytes += BYTES_PER_DOCUMENT + BYTES_PER_VALUE * values;
    if (this.#heldBytes > Math.max(HEAP_PER_BODY_BYTE * this.#limits.bodyBytes, LEAST_HEAP_BYTES)) {
      const message = `the request holds too many values at once (${LIMIT_FLAGS.bodyBytes}); send it in parts`;
      throw refusal("RESOURCE_LIMIT", message, { code: 413 });
    }
  }
}

/** Cuts documents into runs that one turn of the event loop can take. With no documents, there is one empty run. */
export function* inSlices<T>(documents: Iterable<T>, lengthOf: (document: T) => number): Generator<T[]> {
  let slice: T[] = [];
  let work = 0;
  for (const document of documents) {
    if (work >= WORK_PER_TURN) {
      yield slice;
      slice = [];
      work = 0;
    }
    slice.push(document);
    work += BYTES_PER_DOCUMENT + lengthOf(document);
  }
  yield slice;
}
