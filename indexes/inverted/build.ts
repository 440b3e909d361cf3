/**
 * Inverts some documents in memory. Their tokens are listed as they come, and then dealt out by term with a counting sort,
 * so a token costs one look-up in a map and a few numbers in flat arrays.
 */
import type { TokenVisitor } from "../../analyzers/analyzer.ts";
import type { ArangoError } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { SegmentWriter } from "../segments/segment.ts";
import { inKeyOrder, Pacer, type Steps, sortedTexts } from "../segments/steps.ts";
import { DictionaryWriter } from "./dictionary.ts";
import { FIELD_BYTES, MOST_BYTES_PER_DOCUMENT, MOST_TOKENS_PER_DOCUMENT, TERM_BYTES } from "./limits.ts";
import { PostingsWriter } from "./postings.ts";
import type { Term } from "./query.ts";
import { bytesOf, lengthsOf, ROOT_SCOPE, scopeOf, tokenOf, tokensOf } from "./terms.ts";
import { NO_FEATURES, type TokenSink } from "./tokens.ts";

const MOST_BYTES = 32 * MiB;
const TOKEN_BYTES = 24;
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
  /** The last document that has paid for it. */
  paidBy: number;
}

export class Inverter implements TokenSink {
  readonly #fields = new Map<string, Field>();
  readonly #scopes = new Map<string, { ordinal: number }>();
  readonly #runOrdinals: number[] = [];
  readonly #runLengths: number[] = [];
  /** By term. */
  readonly #counts: number[] = [];
  readonly #termBytes: number[] = [];
  readonly #termsPaidBy: number[] = [];
  /** For each token: its term, its run and its position. */
  #tokens = new Int32Array(3 * 256);
  #tokenCount = 0;
  #bytes = 0;
  /** The current document pays for each field and term that it has, so its cost does not depend on those before it. */
  #document = 0;
  #documentTokens = 0;
  #documentBytes = 0;
  #overflow: ArangoError | undefined;

  /** The [limit](limits.ts) that the current document has passed. No more of it is added then. */
  get excess(): "tokens" | "bytes" | undefined {
    if (this.#documentTokens > MOST_TOKENS_PER_DOCUMENT) return "tokens";
    return this.#documentBytes > MOST_BYTES_PER_DOCUMENT ? "bytes" : undefined;
  }

  get isSpent(): boolean {
    return this.excess !== undefined;
  }

  /** The first error that `overflowed` has been given. */
  get overflow(): ArangoError | undefined {
    return this.#overflow;
  }

  get isFull(): boolean {
    return this.#bytes + this.#tokenCount * TOKEN_BYTES > MOST_BYTES;
  }

  enter(scope: string): void {
    this.#scope(scope).ordinal++;
    if (scope !== ROOT_SCOPE) return;
    this.#document++;
    this.#documentTokens = 0;
    this.#documentBytes = 0;
  }

  overflowed(error: ArangoError): void {
    this.#overflow ??= error;
  }

  single(name: string, token: Term): void {
    if (this.isSpent) return;
    const field = this.#field(name, NO_FEATURES);
    const bytes = typeof token === "string" ? token : tokenOf(token);
    this.#add(this.#termOf(field, bytes), this.#runOf(field, 0), 0);
  }

  nested(name: string, count: number): void {
    const run = this.#runOf(this.#field(name, ["frequency"]), 1);
    this.#runLengths[run] = (this.#runLengths[run] as number) + count;
    this.#documentTokens += count;
  }

  text(name: string, features: readonly string[]): TokenVisitor {
    const field = this.#field(name, features);
    const { byText } = field;
    let [run, first] = [-1, 0];
    return (value, position) => {
      if (this.isSpent) return;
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
    this.#documentTokens++;
    if (this.#termsPaidBy[term] !== this.#document) {
      this.#termsPaidBy[term] = this.#document;
      this.#documentBytes += this.#termBytes[term] as number;
    }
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

  #termOf({ name, terms }: Field, bytes: string): number {
    let term = terms.get(bytes);
    if (term === undefined) {
      term = this.#counts.push(0) - 1;
      terms.set(bytes, term);
      // The dictionary is given each term with the name of its field in front.
      const cost = TERM_BYTES + name.length + bytes.length;
      this.#termBytes.push(cost);
      this.#termsPaidBy.push(-1);
      this.#bytes += cost;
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
        paidBy: -1,
      };
      this.#fields.set(name, field);
      this.#bytes += FIELD_BYTES + name.length;
    }
    if (field.paidBy !== this.#document) {
      field.paidBy = this.#document;
      this.#documentBytes += FIELD_BYTES + name.length;
    }
    return field;
  }

  #scope(name: string): { ordinal: number } {
    const scope = this.#scopes.get(name) ?? { ordinal: -1 };
    this.#scopes.set(name, scope);
    return scope;
  }
}
