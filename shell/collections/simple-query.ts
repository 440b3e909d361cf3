import type { Attributes, Client } from "../client.ts";
import { failure } from "../errors.ts";
import type { PrintContext } from "../printing/inspect.ts";
import { ArangoQueryCursor, type Batch } from "../queries/cursor.ts";
import type { Document } from "./documents.ts";

const TITLES = { all: "All", "by-example": "ByExample", range: "Range", fulltext: "Fulltext" } as const;

/** What `all`, `byExample`, `range` and `fulltext` give: a cursor that can be narrowed until it is first read. */
export class SimpleQuery {
  readonly #client: Client;
  readonly #route: keyof typeof TITLES;
  readonly #body: Attributes;
  readonly #skip: number;
  readonly #limit: number | undefined;
  #batchSize: number | undefined;
  #cursor: ArangoQueryCursor<Document> | undefined;

  constructor(client: Client, route: keyof typeof TITLES, body: Attributes, skip = 0, limit?: number) {
    this.#client = client;
    this.#route = route;
    this.#body = body;
    this.#skip = skip;
    this.#limit = limit;
  }

  /** `skip` and `limit` apply in the order in which they are called. */
  skip(count: number): SimpleQuery {
    const limit = this.#limit === undefined ? undefined : Math.max(0, this.#limit - count);
    return this.#narrowed(count, this.#skip + count, limit);
  }

  limit(count: number): SimpleQuery {
    return this.#narrowed(count, this.#skip, Math.min(count, this.#limit ?? count));
  }

  setBatchSize(batchSize: number): void {
    this.#batchSize = batchSize;
  }

  getBatchSize(): number | null {
    return this.#batchSize ?? null;
  }

  execute(batchSize = this.#batchSize): void {
    this.#opened(batchSize);
  }

  hasNext(): boolean {
    return this.#opened().hasNext();
  }

  next(): Document {
    return this.#opened().next();
  }

  toArray(): Document[] {
    return this.#opened().toArray();
  }

  toJSON(): Document[] {
    return this.#opened().toJSON();
  }

  [Symbol.iterator](): Generator<Document> {
    return this.#opened()[Symbol.iterator]();
  }

  /** Of all that match, or with `narrowed`, of those that `skip` and `limit` leave. */
  count(narrowed = false): number | undefined {
    if (narrowed || (this.#skip === 0 && this.#limit === undefined)) return this.#opened().count();
    const whole = this.#open({ batchSize: 1 });
    whole.dispose();
    return whole.count();
  }

  dispose(): void {
    this.#cursor?.dispose();
  }

  _PRINT(context: PrintContext): void {
    context.output += `SimpleQuery${TITLES[this.#route]}(${this.#body.collection})`;
    if (this.#skip > 0) context.output += `.skip(${this.#skip})`;
    if (this.#limit !== undefined) context.output += `.limit(${this.#limit})`;
  }

  #narrowed(count: number, skip: number, limit: number | undefined): SimpleQuery {
    if (this.#cursor !== undefined) throw failure("BAD_PARAMETER", "the query is already executing");
    if (!Number.isInteger(count) || count < 0) throw failure("BAD_PARAMETER", "expected a whole number, 0 or more");
    const query = new SimpleQuery(this.#client, this.#route, this.#body, skip, limit);
    query.#batchSize = this.#batchSize;
    return query;
  }

  #opened(batchSize = this.#batchSize): ArangoQueryCursor<Document> {
    this.#cursor ??= this.#open({ skip: this.#skip || undefined, limit: this.#limit, batchSize });
    return this.#cursor;
  }

  #open(terms: Attributes): ArangoQueryCursor<Document> {
    const first = this.#client.call<Batch>("PUT", `/_api/simple/${this.#route}`, { ...this.#body, ...terms });
    return new ArangoQueryCursor(this.#client, first);
  }
}
