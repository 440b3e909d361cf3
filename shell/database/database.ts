import { SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { isObject } from "../../common/values/value.ts";
import type { ArangoConnection } from "../arango.ts";
import { type Attributes, type Client, path, payloadOf, queryString } from "../client.ts";
import { ArangoCollection, type CollectionDescription, nameOf } from "../collections/collection.ts";
import { type Document, Documents, type Selector } from "../collections/documents.ts";
import { dropIndex, type IndexSelector, readIndex } from "../collections/indexes.ts";
import { failure, notImplemented, unless } from "../errors.ts";
import { HELP } from "../help.ts";
import type { PrintContext } from "../printing/inspect.ts";
import type { Printer } from "../printing/printer.ts";
import type { ArangoQueryCursor } from "../queries/cursor.ts";
import { explanationOf, profileOf } from "../queries/explainer.ts";
import { ArangoStatement, type QuerySource } from "../queries/statement.ts";
import { ArangoTransaction, type TransactionStatus, termsOf } from "./transaction.ts";
import { ArangoView, type ViewDescription } from "./view.ts";

/** A handle, a name or an id. */
type CollectionSelector = ArangoCollection | string | number;
type ViewSelector = ArangoView | string | number;

const TYPES: Attributes = { document: ArangoCollection.TYPE_DOCUMENT, edge: ArangoCollection.TYPE_EDGE };

/** `db`: the current database. Any property that it lacks is looked up as a collection, and then as a view. */
export class ArangoDatabase {
  readonly #printer: Printer;
  readonly _connection: ArangoConnection;

  constructor(connection: ArangoConnection, printer: Printer) {
    this._connection = connection;
    this.#printer = printer;
  }

  static {
    // At the end of the prototype chain, so that methods cost nothing extra and see the real object as `this`.
    const collections = new Proxy(
      {},
      {
        get(inherited, name, db: object) {
          if (typeof name === "symbol" || name in inherited || !(#printer in db))
            return Reflect.get(inherited, name, db);
          return (
            db._client.session.collections.get(db.#keyOf(name)) ?? db._collection(name) ?? db._view(name) ?? undefined
          );
        },
      },
    );
    Object.setPrototypeOf(ArangoDatabase.prototype, collections);
  }

  /** Makes requests in the current database, and throws refusals. */
  get _client(): Client {
    return this._connection._client;
  }

  // Databases

  _name(): string {
    return this._client.database;
  }

  _isSystem(): boolean {
    return this._name() === SYSTEM_DATABASE;
  }

  _properties(): Attributes {
    return this._client.result("GET", "/_api/database/current");
  }

  _id(): unknown {
    return this._properties().id;
  }

  _path(): unknown {
    return this._properties().path;
  }

  _useDatabase(name: string): boolean {
    if (this._client.session.onServer) {
      throw failure("TRANSACTION_DISALLOWED_OPERATION", "a transaction cannot change its database");
    }
    this._client.inDatabase(name).call("GET", "/_api/database/current");
    this._connection.setDatabaseName(name);
    return true;
  }

  _databases(): string[] {
    return this._client.result("GET", "/_api/database");
  }

  _createDatabase(name: string, options?: Attributes | null, users?: readonly Attributes[]): boolean {
    // Older scripts give an empty array for no options.
    return this._client.result("POST", "/_api/database", { name, options: isObject(options) ? options : {}, users });
  }

  _dropDatabase(name: string): boolean {
    return this._client.result("DELETE", path`/_api/database/${name}`);
  }

  // Collections

  _collections(): ArangoCollection[] {
    return this._client.result<CollectionDescription[]>("GET", "/_api/collection").map((one) => this.#handle(one));
  }

  _collection(collection: CollectionSelector): ArangoCollection | null {
    const name = nameOf(collection);
    const read = () => this._client.call<CollectionDescription>("GET", path`/_api/collection/${name}`);
    const description = unless("ARANGO_DATA_SOURCE_NOT_FOUND", null, read);
    if (description === null) this._client.session.collections.delete(this.#keyOf(name));
    return description && this.#handle(description);
  }

  /** After the properties come the type, the options of the creation, or both. */
  _create(name: string, properties?: Attributes | null, ...rest: unknown[]): ArangoCollection {
    const { waitForSyncReplication, enforceReplicationFactor } = rest.find(isObject) ?? {};
    const type = rest.find((given) => typeof given === "string") ?? properties?.type;
    const body = { ...properties, name, type: TYPES[String(type)] ?? type };
    const target = `/_api/collection${queryString({ waitForSyncReplication, enforceReplicationFactor })}`;
    return this.#handle(this._client.call("POST", target, body));
  }

  _createDocumentCollection(name: string, properties?: Attributes, options?: Attributes): ArangoCollection {
    return this._create(name, properties, "document", options);
  }

  _createEdgeCollection(name: string, properties?: Attributes, options?: Attributes): ArangoCollection {
    return this._create(name, properties, "edge", options);
  }

  _drop(collection: CollectionSelector, options?: Attributes | boolean): void {
    unless("ARANGO_DATA_SOURCE_NOT_FOUND", undefined, () => this.#resolve(collection)?.drop(options));
  }

  _truncate(collection: CollectionSelector, options?: Attributes): void {
    this.#resolve(collection)?.truncate(options);
  }

  /** Forgets which names are collections, in case another client has dropped one. */
  _flushCache(): void {
    this._client.session.collections.clear();
  }

  _index(index: IndexSelector): Attributes | null {
    return readIndex(this._client, index);
  }

  _dropIndex(index: IndexSelector): boolean {
    return dropIndex(this._client, index);
  }

  // Documents

  _document(selector: Selector, options?: Attributes): Document {
    return Documents.of(this._client, selector).read(selector, options) as Document;
  }

  _exists(selector: Selector): Document | false {
    return Documents.of(this._client, selector).exists(selector);
  }

  _replace(selector: Selector, data: unknown, ...options: unknown[]): Document {
    return Documents.of(this._client, selector).replace(selector, data, options) as Document;
  }

  _update(selector: Selector, data: unknown, ...options: unknown[]): Document {
    return Documents.of(this._client, selector).update(selector, data, options) as Document;
  }

  _remove(selector: Selector, ...options: unknown[]): Document {
    return Documents.of(this._client, selector).remove(selector, options) as Document;
  }

  // AQL. After a query's text come its bind parameters, and after those, or after an object, its options.

  _createStatement<Result = unknown>(source: QuerySource, ...rest: unknown[]): ArangoStatement<Result> {
    return new ArangoStatement(this._client, source, ...rest);
  }

  _query<Result = unknown>(source: QuerySource, ...rest: unknown[]): ArangoQueryCursor<Result> {
    return this._createStatement<Result>(source, ...rest).execute();
  }

  _parse(source: QuerySource): Attributes {
    return this._createStatement(source).parse();
  }

  _explain(source: QuerySource, ...rest: unknown[]): void {
    this.#printer.print(explanationOf(this._createStatement(source, ...rest), this.#printer.style.colors));
  }

  _profileQuery(source: QuerySource, ...rest: unknown[]): void {
    this.#printer.print(profileOf(this._createStatement(source, ...rest), this.#printer.style.colors));
  }

  // Transactions

  _createTransaction(terms: Attributes): ArangoTransaction {
    return this._transaction(
      this._client.result<TransactionStatus>("POST", "/_api/transaction/begin", termsOf(terms)).id,
    );
  }

  /** One that has begun already, perhaps in another client. */
  _transaction(id: string): ArangoTransaction {
    return new ArangoTransaction(this._client, id);
  }

  _transactions(): Attributes[] {
    return this._client.call<{ transactions: Attributes[] }>("GET", "/_api/transaction").transactions;
  }

  _transactionHistory(filter: Attributes = {}): Attributes {
    // This turns dates into ISO 8601.
    const parameters: Attributes = JSON.parse(JSON.stringify(filter));
    return payloadOf(this._client.call("GET", `/_api/transaction/history${queryString(parameters)}`));
  }

  /** The action is sent as text, so it sees `params` but none of the variables around it. */
  _executeTransaction(given: Attributes): unknown {
    const { action, ...terms } = termsOf(given);
    const text = typeof action === "function" ? String(action) : action;
    return this._client.result("POST", "/_api/transaction", { ...terms, action: text });
  }

  // Views

  _views(): ArangoView[] {
    return this._client.result<ViewDescription[]>("GET", "/_api/view").map((one) => new ArangoView(this._client, one));
  }

  _view(view: ViewSelector): ArangoView | null {
    const target = path`/_api/view/${view instanceof ArangoView ? view._id : String(view)}`;
    return unless(
      "ARANGO_DATA_SOURCE_NOT_FOUND",
      null,
      () => new ArangoView(this._client, this._client.call("GET", target)),
    );
  }

  _createView(name: string, type: string, properties?: Attributes): ArangoView {
    return new ArangoView(this._client, this._client.call("POST", "/_api/view", { ...properties, name, type }));
  }

  _dropView(view: ViewSelector): void {
    this._view(view)?.drop();
  }

  // The server

  _version(details?: boolean): unknown {
    return details ? this._client.call("GET", "/_api/version?details=true") : this._connection.getVersion();
  }

  _engine(): Attributes {
    return this._client.call("GET", "/_api/engine");
  }

  _engineStats(): Attributes {
    return this._client.call("GET", "/_api/engine/stats");
  }

  _compact(options: Attributes = {}): Attributes {
    return this._client.call("PUT", "/_admin/compact", options);
  }

  _getLicense(): Attributes {
    return this._client.call("GET", "/_admin/license");
  }

  _setLicense(): never {
    throw notImplemented("license keys");
  }

  _help(): void {
    this.#printer.print(HELP);
  }

  toString(): string {
    return `[object ArangoDatabase "${this._name()}"]`;
  }

  _PRINT(context: PrintContext): void {
    context.output += this.toString();
  }

  #keyOf(collection: string): string {
    return `${this._name()}/${collection}`;
  }

  #resolve(collection: CollectionSelector): ArangoCollection | null {
    return collection instanceof ArangoCollection ? collection : this._collection(collection);
  }

  #handle(description: CollectionDescription): ArangoCollection {
    const { collections } = this._client.session;
    const key = this.#keyOf(description.name);
    const known = collections.get(key);
    const isSame = known instanceof ArangoCollection && known._id === description.id;
    const handle = isSame ? known : new ArangoCollection(this._client, description);
    collections.set(key, handle);
    return handle;
  }
}
