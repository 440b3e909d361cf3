/** The coordinator's HTTP API. Bodies go through the server's own JSON code, so 64-bit integers stay exact. */
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { isObject, type Value } from "../../common/values/value.ts";

/** An attribute that is `undefined` is not sent, which leaves it to the server's default. */
export type Body = Value | readonly Body[] | { readonly [name: string]: Body | undefined };
type Headers = Readonly<Record<string, string>>;

export interface Credentials {
  readonly token?: string;
  /** Called on a 401: the session has ended, or the user has lost the database. */
  onRefused?(): void;
}

export class ApiError extends Error {
  readonly status: number;
  readonly errorNum: number | undefined;

  constructor(status: number, body: Value) {
    const { errorMessage, errorNum } = isObject(body) ? body : {};
    super(typeof errorMessage === "string" ? errorMessage : `the server answered with status ${status}`);
    this.status = status;
    this.errorNum = typeof errorNum === "number" ? errorNum : undefined;
  }
}

export function hasStatus(error: unknown, status: number): boolean {
  return error instanceof ApiError && error.status === status;
}

/** A template tag that encodes what is put into a URL. */
export function path(parts: TemplateStringsArray, ...values: readonly string[]): string {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

export class Database {
  readonly name: string;
  readonly #credentials: Credentials;
  readonly #signal: AbortSignal | undefined;

  constructor(name: string, credentials: Credentials, signal?: AbortSignal) {
    this.name = name;
    this.#credentials = credentials;
    this.#signal = signal;
  }

  /** The same database, whose requests end when `signal` does. */
  until(signal: AbortSignal): Database {
    return new Database(this.name, this.#credentials, signal);
  }

  get<Reply>(url: string): Promise<Reply> {
    return this.send("GET", url);
  }

  /** The reply comes from the server that this code was built with, so its shape is taken on trust. */
  async send<Reply>(method: string, url: string, body?: Body, headers?: Headers): Promise<Reply> {
    return bodyOf<Reply>(await this.request(method, url, body, headers));
  }

  /** Throws unless the status is one of success. */
  async request(method: string, url: string, body?: Body, headers?: Headers): Promise<Response> {
    const { token, onRefused } = this.#credentials;
    const response = await fetch(path`/_db/${this.name}` + url, {
      method,
      body: body === undefined ? undefined : stringifyJson(body as Value),
      // Without these two, the browser would ask for a password itself, or add one that it remembers.
      credentials: "omit",
      headers: { "x-omit-www-authenticate": "1", ...(token && { authorization: `Bearer ${token}` }), ...headers },
      signal: this.#signal,
    }).catch((cause: unknown) => {
      const outcome = method === "GET" ? "" : ", so the outcome of the request is unknown";
      throw new Error(`the coordinator did not answer${outcome}`, { cause });
    });
    if (response.ok) return response;
    if (response.status === 401) onRefused?.();
    // A proxy's error page is not JSON.
    throw new ApiError(response.status, await bodyOf<Value>(response).catch(() => null));
  }
}

export async function bodyOf<Reply>(response: Response): Promise<Reply> {
  return parseJson((await response.text()) || "null") as Reply;
}
