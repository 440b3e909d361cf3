/** What the simple queries share. Each is AQL in which all that the client sent is a bind parameter. */
import { refusal } from "../../../common/errors.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import type { CursorTerms } from "../../cursors/cursor.ts";
import { Options } from "../../http/options.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { batchReply, type Opened, openCursor } from "../queries/open.ts";
import { cursorTermsIn } from "../queries/options.ts";

const ONE_RESULT: CursorTerms = { batchSize: 1, streams: false, allowRetry: false, counts: false, ttlMs: 0 };

export class SimpleQuery {
  readonly request: ApiRequest;
  readonly body: Options;
  /** The body's `options`, and its own attributes where those are silent. */
  readonly options: Options;
  /** For the query's text. */
  readonly collection = "@@collection";
  readonly #parameters: ValueObject;
  #bound = 0;

  constructor(request: ApiRequest, body: ValueObject) {
    this.request = request;
    this.body = new Options(body);
    this.options = new Options({ ...body, ...this.body.object("options") });
    this.#parameters = { "@collection": this.body.string("collection") || request.collectionName };
  }

  /** Returns the parameter, for the query's text. */
  bind(value: Value): string {
    const name = `p${this.#bound++}`;
    this.#parameters[name] = value;
    return `@${name}`;
  }

  /** A dot in the name leads into an object. */
  attribute(name: string): string {
    return `doc.${this.bind(name.split("."))}`;
  }

  /** A loop in which `doc` is each document that has the values of the body's `example`. */
  matches(): string {
    const example = Object.entries(this.requiredObject("example"));
    const filters = example.map(([name, value]) => ` FILTER ${this.attribute(name)} == ${this.bind(value)}`);
    return `FOR doc IN ${this.collection}${filters.join("")}`;
  }

  /** From `skip` and `limit`. */
  window(): string {
    const [skip, limit] = [this.options.integer("skip", 0), this.options.integer("limit", 0)];
    if (skip === undefined && limit === undefined) return "";
    return `LIMIT ${this.bind(skip ?? 0)}, ${this.bind(limit ?? null)}`;
  }

  keys(): string[] {
    const keys = this.body.array("keys");
    if (keys?.every((key) => typeof key === "string")) return keys;
    throw refusal("TYPE_ERROR", "'keys' must be an array of strings");
  }

  requiredObject(name: string): ValueObject {
    const object = this.body.object(name);
    if (object === undefined) throw this.body.invalid(name, "an object");
    return object;
  }

  async cursor(text: string): Promise<Reply> {
    return batchReply(await this.#open(text, { ...cursorTermsIn(this.body), counts: true }), 201);
  }

  /** For a query with at most one result, which it gives as JSON text; empty if there is none. */
  async one(text: string): Promise<{ result: string; written: number; ignored: number }> {
    const { cursor, batch } = await this.#open(text, ONE_RESULT);
    const { writesExecuted, writesIgnored } = cursor.parts.execution.report.statistics;
    return { result: batch.results.slice(1, -1), written: writesExecuted, ignored: writesIgnored };
  }

  #open(text: string, terms: CursorTerms): Promise<Opened> {
    return openCursor(this.request, { text, parameters: this.#parameters, options: {} }, terms);
  }
}

/** The usual envelope, around attributes that are JSON text already. */
export function spliced(attributes: Readonly<Record<string, string | number>>): Reply {
  const members = Object.entries(attributes).map(([name, text]) => `"${name}":${text}`);
  return { status: 200, body: `{${members.join(",")},"error":false,"code":200}` };
}
