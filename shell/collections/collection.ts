import { isObject } from "../../common/values/value.ts";
import { type Attributes, type Client, path, payloadOf, queryString, withoutErrorFlag } from "../client.ts";
import { failure, unless } from "../errors.ts";
import { merged } from "../json.ts";
import type { PrintContext } from "../printing/inspect.ts";
import { ArangoStatement } from "../queries/statement.ts";
import { checkKey, type Document, Documents, idOf, optionsOf, type Selector } from "./documents.ts";
import { dropIndex, type IndexSelector, readIndex } from "./indexes.ts";
import { SimpleQuery } from "./simple-query.ts";

export interface CollectionDescription {
  readonly id: string;
  readonly name: string;
  readonly type: number;
}

type Selectors = Selector | readonly Selector[];

/** A handle on a collection. It goes by the name, and holds no data. Each `Result` is the caller's claim. */
export class ArangoCollection {
  static readonly TYPE_DOCUMENT = 2;
  static readonly TYPE_EDGE = 3;
  static readonly STATUS_LOADED = 3;
  static readonly STATUS_DELETED = 5;

  readonly #client: Client;
  readonly #type: number;
  #name: string;
  #dropped = false;
  readonly _id: string;

  constructor(client: Client, { id, name, type }: CollectionDescription) {
    this.#client = client;
    this.#name = name;
    this.#type = type;
    this._id = id;
  }

  // The collection itself

  get isArangoCollection(): boolean {
    return true;
  }

  name(): string {
    return this.#name;
  }

  type(): number {
    return this.#type;
  }

  status(): number {
    return this.#dropped ? ArangoCollection.STATUS_DELETED : ArangoCollection.STATUS_LOADED;
  }

  properties(changes?: Attributes): Attributes {
    const reply = this.#call(changes === undefined ? "GET" : "PUT", "properties", {}, changes);
    const { id, name, type, status, statusString, ...properties } = reply;
    return properties;
  }

  rename(name: string): void {
    this.#call("PUT", "rename", {}, { name });
    this.#name = name;
  }

  drop(...options: unknown[]): void {
    const { isSystem } = optionsOf(options, "isSystem");
    this.#client.call("DELETE", path`/_api/collection/${this.#name}` + queryString({ isSystem }));
    this.#dropped = true;
  }

  truncate(...options: unknown[]): void {
    const { waitForSync, compact } = optionsOf(options, "waitForSync");
    this.#call("PUT", "truncate", { waitForSync, compact });
  }

  /** With `details`, by shard. */
  count<Result = number>(details?: boolean): Result {
    return this.#call("GET", "count", { details }).count as Result;
  }

  figures(details?: boolean): unknown {
    return this.#call("GET", "figures", { details }).figures;
  }

  revision(): unknown {
    return this.#call("GET", "revision").revision;
  }

  checksum(withRevisions?: boolean, withData?: boolean): Attributes {
    const { checksum, revision } = this.#call("GET", "checksum", { withRevisions, withData });
    return { checksum, revision };
  }

  shards(details?: boolean): unknown {
    return this.#call("GET", "shards", { details }).shards;
  }

  /** Starts the job, and gives its `id` with what it will copy. With `dryRun`, it only gives the latter. */
  reshard(numberOfShards: number, ...options: unknown[]): Attributes {
    const { dryRun } = optionsOf(options, "dryRun");
    const body = { collection: this.#name, numberOfShards, dryRun };
    return payloadOf(this.#client.call("POST", "/_admin/cluster/reshard", body));
  }

  getResponsibleShard(document: unknown): unknown {
    return this.#call("PUT", "responsibleShard", {}, isObject(document) ? document : { _key: String(document) })
      .shardId;
  }

  load(): void {
    this.#call("PUT", "load");
  }

  unload(): void {
    this.#call("PUT", "unload");
  }

  compact(): void {
    this.#call("PUT", "compact");
  }

  recalculateCount(): Attributes {
    return this.#call("PUT", "recalculateCount");
  }

  // Indexes

  ensureIndex(description: Attributes): Attributes {
    return withoutErrorFlag(this.#client.call("POST", path`/_api/index?collection=${this.#name}`, description));
  }

  indexes(withStats?: boolean, withHidden?: boolean): Attributes[] {
    const target = `/_api/index${queryString({ collection: this.#name, withStats, withHidden })}`;
    return this.#client.call<{ indexes: Attributes[] }>("GET", target).indexes;
  }

  getIndexes(withStats?: boolean, withHidden?: boolean): Attributes[] {
    return this.indexes(withStats, withHidden);
  }

  index(index: IndexSelector): Attributes | null {
    return readIndex(this.#client, index, this.#name);
  }

  dropIndex(index: IndexSelector): boolean {
    return dropIndex(this.#client, index, this.#name);
  }

  loadIndexesIntoMemory(): Attributes {
    return this.#call("PUT", "loadIndexesIntoMemory");
  }

  // Documents by key

  document(selector: Selector, options?: Attributes): Document;
  document(selectors: readonly Selector[], options?: Attributes): Document[];
  document(selector: Selectors, options?: Attributes): unknown {
    return this.#documents.read(selector, options);
  }

  documents(keys: readonly string[]): { documents: Document[] } {
    return this.#simple("lookup-by-keys", { keys }) as { documents: Document[] };
  }

  documentId(key: string): string {
    return `${this.#name}/${checkKey(key)}`;
  }

  exists(selector: Selector, options?: Attributes): Document | false {
    return this.#documents.exists(selector, options);
  }

  /** `data, options`, or for an edge also `from, to, data, options`. */
  insert<Result = Document>(...given: unknown[]): Result {
    const [from, to, data, options] = given;
    if (this.#type === ArangoCollection.TYPE_EDGE && isObject(data)) {
      return this.insert(merged(data, { _from: idOf(from), _to: idOf(to) }), options);
    }
    return this.#documents.insert(given[0], optionsOf(given.slice(1), "waitForSync")) as Result;
  }

  save<Result = Document>(...given: unknown[]): Result {
    return this.insert(...given);
  }

  replace<Result = Document>(selector: Selectors, data: unknown, ...options: unknown[]): Result {
    return this.#documents.replace(selector, data, options) as Result;
  }

  update<Result = Document>(selector: Selectors, data: unknown, ...options: unknown[]): Result {
    return this.#documents.update(selector, data, options) as Result;
  }

  remove<Result = Document>(selector: Selectors, ...options: unknown[]): Result {
    return this.#documents.remove(selector, options) as Result;
  }

  removeByKeys(keys: readonly string[], options?: Attributes): Attributes {
    return this.#simple("remove-by-keys", { keys, options });
  }

  // Documents by their contents

  all(): SimpleQuery {
    return new SimpleQuery(this.#client, "all", { collection: this.#name });
  }

  toArray(): Document[] {
    return this.all().toArray();
  }

  any(): unknown {
    return this.#simple("any").document;
  }

  /** With a count, an array. Without, one document or `null`. */
  first(count?: number): unknown {
    return this.#simple("first", { count }).result;
  }

  last(count?: number): unknown {
    return this.#simple("last", { count }).result;
  }

  byExample(...example: unknown[]): SimpleQuery {
    return new SimpleQuery(this.#client, "by-example", { collection: this.#name, example: exampleOf(example) });
  }

  firstExample(...example: unknown[]): unknown {
    return unless(
      "HTTP_NOT_FOUND",
      null,
      () => this.#simple("first-example", { example: exampleOf(example) }).document,
    );
  }

  range(attribute: string, left: unknown, right: unknown): SimpleQuery {
    return new SimpleQuery(this.#client, "range", { collection: this.#name, attribute, left, right });
  }

  closedRange(attribute: string, left: unknown, right: unknown): SimpleQuery {
    return new SimpleQuery(this.#client, "range", { collection: this.#name, attribute, left, right, closed: true });
  }

  fulltext(attribute: string, query: string): SimpleQuery {
    return new SimpleQuery(this.#client, "fulltext", { collection: this.#name, attribute, query });
  }

  removeByExample(example: Attributes, ...given: unknown[]): unknown {
    const options = optionsOf(given, "waitForSync", "limit");
    return this.#simple("remove-by-example", { example: exampleOf([example]), options }).deleted;
  }

  replaceByExample(example: Attributes, newValue: Attributes, ...given: unknown[]): unknown {
    const options = optionsOf(given, "waitForSync", "limit");
    return this.#simple("replace-by-example", { example: exampleOf([example]), newValue, options }).replaced;
  }

  updateByExample(example: Attributes, newValue: Attributes, ...given: unknown[]): unknown {
    const options = optionsOf(given, "keepNull", "waitForSync", "limit");
    return this.#simple("update-by-example", { example: exampleOf([example]), newValue, options }).updated;
  }

  iterate(visit: (document: Document, index: number) => void, { limit, probability = 1 }: Attributes = {}): void {
    const query = "FOR doc IN @@collection FILTER RAND() < @probability LIMIT @limit RETURN doc";
    const cursor = this.#query(query, { probability, limit: limit ?? Number.MAX_SAFE_INTEGER }).execute();
    try {
      for (let index = 0; cursor.hasNext(); index++) visit(cursor.next(), index);
    } finally {
      cursor.dispose();
    }
  }

  // Edges

  edges(vertices: Selectors): Document[] {
    return this.#edges(vertices, "edge._from IN @ids OR edge._to IN @ids");
  }

  inEdges(vertices: Selectors): Document[] {
    return this.#edges(vertices, "edge._to IN @ids");
  }

  outEdges(vertices: Selectors): Document[] {
    return this.#edges(vertices, "edge._from IN @ids");
  }

  toString(): string {
    const type = this.#type === ArangoCollection.TYPE_EDGE ? "edge" : "document";
    return `[ArangoCollection ${this._id}, "${this.#name}" (type ${type}, status ${this.#dropped ? "deleted" : "loaded"})]`;
  }

  _PRINT(context: PrintContext): void {
    context.output += this.toString();
  }

  get #documents(): Documents {
    return new Documents(this.#client, this.#name);
  }

  #call(method: string, part: string, parameters: Attributes = {}, body?: unknown): Attributes {
    return payloadOf(
      this.#client.call(method, path`/_api/collection/${this.#name}/${part}` + queryString(parameters), body),
    );
  }

  #simple(route: string, body: Attributes = {}): Attributes {
    return payloadOf(this.#client.call("PUT", `/_api/simple/${route}`, { collection: this.#name, ...body }));
  }

  #query(text: string, bindVars: Attributes): ArangoStatement<Document> {
    return new ArangoStatement(this.#client, text, { "@collection": this.#name, ...bindVars });
  }

  #edges(vertices: Selectors, condition: string): Document[] {
    if (this.#type !== ArangoCollection.TYPE_EDGE) {
      throw failure("ARANGO_COLLECTION_TYPE_INVALID", `invalid collection type: '${this.#name}' holds no edges`);
    }
    const ids = [vertices].flat().map(idOf);
    return this.#query(`FOR edge IN @@collection FILTER ${condition} RETURN edge`, { ids }).execute().toArray();
  }
}

/** The name of a collection that a script gives by its handle, name or id. */
export function nameOf(collection: unknown): string {
  if (collection instanceof ArangoCollection) return collection.name();
  if (typeof collection === "number" || (typeof collection === "string" && collection !== ""))
    return String(collection);
  throw failure("BAD_PARAMETER", "expected a collection, or its name");
}

/** An object, or paths and values in turn. */
function exampleOf(given: readonly unknown[]): Attributes {
  const [first] = given;
  const pairs = given.flatMap((name, i) => (i % 2 === 0 ? [[String(name), given[i + 1]] as const] : []));
  const example = isObject(first) ? first : Object.fromEntries(pairs);
  // JSON would leave such an attribute out, and the example would then match more than was meant.
  const missing = Object.keys(example).find((name) => example[name] === undefined);
  if (given.length > 0 && missing === undefined) return example;
  throw failure(
    "BAD_PARAMETER",
    missing === undefined ? "an example is missing" : `the example has no value for '${missing}'`,
  );
}
