import { type Attributes, type Client, path } from "../client.ts";
import { unless } from "../errors.ts";
import type { PrintContext } from "../printing/inspect.ts";

export interface ViewDescription {
  readonly id: string;
  readonly name: string;
  readonly type: string;
}

/** A view, as `db._view` gives it. It goes by its id, so it follows a rename. */
export class ArangoView {
  readonly _id: string;
  readonly #client: Client;
  readonly #type: string;
  #name: string;

  constructor(client: Client, { id, name, type }: ViewDescription) {
    this._id = id;
    this.#client = client;
    this.#name = name;
    this.#type = type;
  }

  name(): string {
    return this.#name;
  }

  type(): string {
    return this.#type;
  }

  /** Reads them, or changes them. Unless `partialUpdate`, what is left out goes back to its default. */
  properties(changes?: Attributes, partialUpdate = true): Attributes {
    const method = changes === undefined ? "GET" : partialUpdate ? "PATCH" : "PUT";
    const reply = this.#client.call<Attributes>(method, path`/_api/view/${this._id}/properties`, changes);
    const { error, code, id, globallyUniqueId, name, type, ...properties } = reply;
    return properties;
  }

  rename(name: string): void {
    this.#name = this.#client.call<ViewDescription>("PUT", path`/_api/view/${this._id}/rename`, { name }).name;
  }

  drop(): void {
    unless("ARANGO_DATA_SOURCE_NOT_FOUND", undefined, () => this.#client.call("DELETE", path`/_api/view/${this._id}`));
  }

  toString(): string {
    return `[ArangoView ${this._id}, "${this.#name}" (type ${this.#type})]`;
  }

  _PRINT(context: PrintContext): void {
    context.output += this.toString();
  }
}
