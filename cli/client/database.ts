/** One database of a cluster, for commands that carry users' data: 64-bit integers stay exact in both directions. */
import { SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { endOfElement } from "../../common/values/json-scan.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { type Connection, Refused } from "./connection.ts";

export const EDGE_COLLECTION = 3;

export interface CollectionSummary {
  readonly id: string;
  readonly name: string;
  readonly isSystem: boolean;
}

/** One reply of a cursor. */
export interface CursorBatch {
  /** The text of an array. */
  readonly results: string;
  readonly hasMore: boolean;
  readonly id?: string;
  readonly extra?: { readonly warnings?: readonly { readonly message: string }[] };
}

const RESULTS = '"result":';

/** Joins the parts of a path, each of which may be any text. */
export function pathOf(base: string, ...parts: readonly string[]): string {
  return [base, ...parts.map(encodeURIComponent)].join("/");
}

export class Database {
  readonly name: string;
  readonly #connection: Connection;
  readonly #headers: Readonly<Record<string, string>>;

  constructor(connection: Connection, name: string, headers: Readonly<Record<string, string>> = {}) {
    this.name = name;
    this.#connection = connection;
    this.#headers = headers;
  }

  get system(): Database {
    return this.sibling(SYSTEM_DATABASE);
  }

  sibling(name: string): Database {
    return new Database(this.#connection, name);
  }

  inTransaction(id: string): Database {
    return this.withHeaders({ "x-arango-trx-id": id });
  }

  withHeaders(headers: Readonly<Record<string, string>>): Database {
    return new Database(this.#connection, this.name, { ...this.#headers, ...headers });
  }

  exchange(method: string, path: string, body?: string): Promise<string> {
    return this.#connection.exchange(method, pathOf("/_db", this.name) + path, body, this.#headers);
  }

  /** `body` must be JSON, but for attributes that are `undefined`. `Reply` is the caller's claim. */
  async request<Reply = ValueObject>(method: string, path: string, body?: object): Promise<Reply> {
    return parseJson(await this.exchange(method, path, body && stringifyJson(body as Value))) as Reply;
  }

  /** Nothing if there is no such thing, or no such database. */
  find<Reply = ValueObject>(path: string): Promise<Reply | undefined> {
    return this.request<Reply>("GET", path).catch((error: unknown) => {
      if (error instanceof Refused && error.status === 404) return undefined;
      throw error;
    });
  }

  async exists(): Promise<boolean> {
    return (await this.find("/_api/database/current")) !== undefined;
  }

  async create(options: object = {}): Promise<void> {
    await this.system.request("POST", "/_api/database", { name: this.name, options });
  }

  async collections(): Promise<CollectionSummary[]> {
    return (await this.request<{ result: CollectionSummary[] }>("GET", "/_api/collection")).result;
  }

  /** Leaves the results unparsed. They are the first attribute of the reply. */
  async cursorBatch(path: string, body?: object): Promise<CursorBatch> {
    const reply = await this.exchange("POST", path, body && stringifyJson(body as Value));
    const start = reply.indexOf(RESULTS) + RESULTS.length;
    const end = endOfElement(reply, start);
    const rest = JSON.parse(`${reply.slice(0, start)}null${reply.slice(end)}`) as Omit<CursorBatch, "results">;
    return { ...rest, results: reply.slice(start, end) };
  }
}
