/**
 * Inverts some documents in memory. Their tokens are listed as they come, and then dealt out by term with a counting sort,
 * so a token costs one look-up in a map and a few numbers in flat arrays.
 */
import type { TokenVisitor } from "../../analyzers/analyzer.ts";
import { MiB } from "../../common/limits.ts";
import type { SegmentWriter } from "../segments/segment.ts";
import { inKeyOrder, Pacer, type Steps, sortedTexts } from "../segments/steps.ts";
import { DictionaryWriter } from "./dictionary.ts";
import { PostingsWriter } from "./postings.ts";
import type { Term } from "./query.ts";
import { bytesOf, lengthsOf, ROOT_SCOPE, scopeOf, tokenOf, tokensOf } from "./terms.ts";
import { NO_FEATURES, type TokenSink } from "./tokens.ts";

/** A write that would give an index more is refused. */
export const MOST_TOKENS_PER_DOCUMENT = 1_000_000;

const MOST_BYTES = 32 * MiB;
const [TOKEN_BYTES, TERM_BYTES, FIELD_BYTES] = [24, 160, 600];
/** Between the strings of an array, so that no phrase runs from one into the next. */
const POSITION_GAP = 1000;

interface Field {
  readonly name: string;
  /** The ordinal of the scope's current document or object. */
  readonly scope: { ordinal: number };
  readonly keepsPositions: boolean;
  readonly keepsLengths: boolean;
  /** Whether it has the term of `lengthsOf`. */
  readonly isCounted: boolean;
  /** Numbers of terms, by their tokens' bytes. */
  readonly terms: Map<string, number>;
  /** The same by the tokens' text, so that only a new one has to be turned into bytes. */
  readonly byText: Map<string, number>;
  /** A *run* is the field in one document or object. These are the numbers of its runs. */
  readonly runs: number[];
  nextPosition: number;
}

export class Inverter implements TokenSink {
  readonly #fields = new Map<string, Field>();
  readonly #scopes = new Map<string, { ordinal: number }>();
  readonly #runOrdinals: number[] = [];
  readonly #runLengths: number[] = [];
  /** By term. */
  readonly #counts: number[] = [];
  /** For each token: its term, its run and its position. */
  #tokens = new Int32Array(3 * 256);
  #tokenCount = 0;
  #documentStart = 0;
  #bytes = 0;

  get isFull(): boolean {
    return this.#bytes + this.#tokenCount * TOKEN_BYTES > MOST_BYTES;
  }

  enter(scope: string): void {
    this.#scope(scope).ordinal++;
    if (scope === ROOT_SCOPE) this.#documentStart = this.#tokenCount;
  }

  single(name: string, token: Term): void {
    const field = this.#field(name, NO_FEATURES);
    const bytes = typeof token === "string" ? token : tokenOf(token);
    this.#add(this.#termOf(field, bytes), this.#runOf(field, 0), 0);
  }

  nested(name: string, count: number): void {
    const run = this.#runOf(this.#field(name, ["frequency"]), 1);
    this.#runLengths[run] = (this.#runLengths[run] as number) + count;
  }

  text(name: string, features: readonly string[]): TokenVisitor {
    const field = this.#field(name, features);
    const { byText } = field;
    let [run, first] = [-1, 0];
    return (value, position) => {
      if (run < 0) {
        run = this.#runOf(field, 0);
        first = field.nextPosition;
      }
      const token = value as string;
      let term = byText.get(token);
      if (term === undefined) {
        term = this.#termOf(field, bytesOf(token));
        byText.set(token, term);
      }
      field.nextPosition = first + position + POSITION_GAP;
      this.#add(term, run, first + position);
    };
  }

  *write(writer: SegmentWriter): Steps {
    const [postings, dictionary, pacer] = [new PostingsWriter(writer), new DictionaryWriter(writer), new Pacer()];
    const { ends, dealt } = yield* this.#deal();
    const endTerm = (term: string): void => {
      const entry = postings.endTerm();
      if (entry !== undefined) dictionary.add(term, entry);
    };
    for (const field of yield* inKeyOrder(this.#fields)) {
      for (const run of field.isCounted ? field.runs : []) {
        postings.add(this.#runOrdinals[run] as number, this.#runLengths[run] as number, 0);
        if (pacer.isDue()) yield;
      }
      endTerm(lengthsOf(field.name));
      const prefix = tokensOf(field.name);
      for (const token of yield* sortedTexts([...field.terms.keys()])) {
        const term = field.terms.get(token) as number;
        const end = ends[term] as number;
        for (let at = end - 2 * (this.#counts[term] as number); at < end; ) {
          const start = at;
          at = this.#writePostings(field, dealt, at, end, postings);
          if (pacer.isDue(16 + at - start)) yield;
        }
        endTerm(prefix + token);
      }
    }
    dictionary.endBlock();
  }

  /** Writes some of those from `start` on, and returns where it stopped. */
  #writePostings(field: Field, dealt: Int32Array, start: number, end: number, postings: PostingsWriter): number {
    const { keepsPositions, keepsLengths } = field;
    let at = start;
    while (at < end && at - start < 2048) {
      const [run, first] = [dealt[at] as number, at];
      for (let last = 0; at < end && dealt[at] === run; at += 2) {
        if (keepsPositions) postings.positions.number((dealt[at + 1] as number) - last);
        last = dealt[at + 1] as number;
      }
      postings.add(
        this.#runOrdinals[run] as number,
        (at - first) / 2,
        keepsLengths ? (this.#runLengths[run] as number) : 0,
      );
    }
    return at;
  }

  /** The runs and positions of all tokens, by term. Those of each term end at its item of `ends`. */
  *#deal(): Steps<{ ends: Int32Array; dealt: Int32Array }> {
    const [counts, tokens] = [this.#counts, this.#tokens];
    const [ends, dealt] = [new Int32Array(counts.length), new Int32Array(2 * this.#tokenCount)];
    for (let term = 1; term < counts.length; term++)
      ends[term] = (ends[term - 1] as number) + 2 * (counts[term - 1] as number);
    const dealSome = (from: number, to: number): void => {
      for (let at = 3 * from; at < 3 * to; at += 3) {
        const place = ends[tokens[at] as number] as number;
        ends[tokens[at] as number] = place + 2;
        dealt[place] = tokens[at + 1] as number;
        dealt[place + 1] = tokens[at + 2] as number;
      }
    };
    for (let from = 0; from < this.#tokenCount; from += 4096, yield)
      dealSome(from, Math.min(from + 4096, this.#tokenCount));
    return { ends, dealt };
  }

  #add(term: number, run: number, position: number): void {
    // The leader refuses such a document, unless an `aql` analyzer has made far more of it than could be foreseen.
    if (this.#tokenCount - this.#documentStart >= MOST_TOKENS_PER_DOCUMENT) return;
    const at = 3 * this.#tokenCount++;
    if (at === this.#tokens.length) {
      const larger = new Int32Array(2 * at);
      larger.set(this.#tokens);
      this.#tokens = larger;
    }
    this.#tokens[at] = term;
    this.#tokens[at + 1] = run;
    this.#tokens[at + 2] = position;
    this.#counts[term] = (this.#counts[term] as number) + 1;
    this.#runLengths[run] = (this.#runLengths[run] as number) + 1;
  }

  #termOf({ terms }: Field, bytes: string): number {
    let term = terms.get(bytes);
    if (term === undefined) {
      term = this.#counts.push(0) - 1;
      terms.set(bytes, term);
      this.#bytes += TERM_BYTES + bytes.length;
    }
    return term;
  }

  #runOf(field: Field, firstLength: number): number {
    const last = field.runs.at(-1);
    if (last !== undefined && this.#runOrdinals[last] === field.scope.ordinal) return last;
    field.nextPosition = 0;
    field.runs.push(this.#runOrdinals.length);
    this.#runLengths.push(firstLength);
    this.#bytes += TOKEN_BYTES;
    return this.#runOrdinals.push(field.scope.ordinal) - 1;
  }

  #field(name: string, features: readonly string[]): Field {
    let field = this.#fields.get(name);
    if (field === undefined) {
      field = {
        name,
        scope: this.#scope(scopeOf(name)),
        keepsPositions: features.includes("position"),
        keepsLengths: features.includes("norm"),
        isCounted: features.includes("frequency"),
        terms: new Map(),
        byText: new Map(),
        runs: [],
        nextPosition: 0,
      };
      this.#fields.set(name, field);
      this.#bytes += FIELD_BYTES + name.length;
    }
    return field;
  }

  #scope(name: string): { ordinal: number } {
    const scope = this.#scopes.get(name) ?? { ordinal: -1 };
    this.#scopes.set(name, scope);
    return scope;
  }
}
