/**
 * The cluster that is being copied, over its HTTP API.
 *
 * Whatever goes wrong there becomes one of the replication errors, so that it is never taken for a failure here.
 */
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError, messageOf, refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { ApplierSettings } from "../../common/plan/records.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import type { Tls } from "../../common/tls.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { countValues } from "../../common/values/json-scan.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { parseInTurns } from "../data/in-turns.ts";
import { Options } from "../http/options.ts";

/** Bounds on a reply, or a line of a page. Two of the largest documents that a source would take are within them. */
const MAX_TEXT_LENGTH = 256 * MiB;
const MAX_VALUES = 20_000_000;
const MAX_DEPTH = 1000;
const SCHEMES: Readonly<Record<string, string>> = {
  tcp: "http",
  http: "http",
  "http+tcp": "http",
  ssl: "https",
  https: "https",
  "http+ssl": "https",
};

export type Parameters = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Call {
  readonly database: string;
  readonly path: string;
  readonly parameters?: Parameters;
  /** Makes it a PUT. */
  readonly body?: Value;
  /** How long the source has been asked to wait, in seconds, on top of the time that any request may take. */
  readonly wait?: number;
}

/** The origins of an `endpoint` setting, which may list several coordinators. Nothing if it is not one. */
export function originsIn(endpoint: string): string[] | undefined {
  const origins = endpoint.split(",").map((each) => {
    const [, scheme = "", address] = /^\s*([a-z+]+):\/\/((?:\[[\da-f:.]+\]|[\w.-]+):\d{1,5})\/?\s*$/i.exec(each) ?? [];
    return Object.hasOwn(SCHEMES, scheme.toLowerCase()) ? `${SCHEMES[scheme.toLowerCase()]}://${address}` : "";
  });
  return origins.every((origin) => URL.canParse(origin)) ? origins : undefined;
}

export function invalidResponse(why: string): ArangoError {
  return refusal("REPLICATION_INVALID_RESPONSE", `the source does not answer as Zutano does: ${why}`);
}

/** For reading what the source sent. */
export function fieldsOf(value: Value | undefined): Options {
  if (!isObject(value)) throw invalidResponse("an object was expected");
  return new Options(value, "REPLICATION_INVALID_RESPONSE");
}

/** A list that is missing is not an empty one, for which the replica would drop what it has. */
export function listIn(fields: Options, name: string): Value[] {
  const list = fields.array(name);
  if (list === undefined) throw fields.invalid(name, "an array");
  return list;
}

export class Source {
  readonly #clock: Clock;
  readonly #settings: ApplierSettings;
  readonly #origins: readonly string[];
  readonly #ended: AbortSignal;
  readonly #agents: { readonly plain: http.Agent; readonly secure: https.Agent };
  #failures = 0;

  /** With `tls`, the source's certificate must be signed as those of this cluster's own servers are. */
  constructor(clock: Clock, settings: ApplierSettings, ended: AbortSignal, tls: Tls | undefined) {
    this.#agents = {
      plain: new http.Agent({ keepAlive: true }),
      secure: new https.Agent({ keepAlive: true, secureContext: tls?.current.trust }),
    };
    this.#clock = clock;
    this.#settings = settings;
    this.#origins = originsIn(settings.endpoint ?? "") ?? [];
    this.#ended = ended;
  }

  async json(call: Call): Promise<Options> {
    return fieldsOf(await parse(this.#clock, await this.#textOf(await this.#send(call))));
  }

  /** Gives a page of the feed as it arrives, and returns its last tick. */
  async *page(call: Call): AsyncGenerator<ValueObject, string> {
    let line = "";
    for await (const chunk of this.#chunksOf(await this.#send(call))) {
      const [first = "", ...more] = chunk.split("\n");
      line = joined(line, first);
      for (const next of more) {
        if (line !== `{"changes":[`) yield await changeIn(this.#clock, line);
        line = next;
      }
    }
    const lastTick = /^\],"lastTick":"(\d+)"\}$/.exec(line)?.[1];
    if (lastTick === undefined) throw invalidResponse("a page has no end");
    return lastTick;
  }

  close(): void {
    for (const agent of Object.values(this.#agents)) agent.destroy();
  }

  async #send(call: Call): Promise<IncomingMessage> {
    const response = await this.#connect(call).catch((error: unknown) => {
      throw this.#silence(messageOf(error));
    });
    const status = response.statusCode ?? 0;
    if (status === 200) return response;
    const text = await this.#textOf(response);
    const body = text.startsWith("{") ? await parse(this.#clock, text) : undefined;
    const { errorNum, errorMessage, oldestTick, isYounger } = isObject(body) ? body : ({} as ValueObject);
    const why = `status ${status}${typeof errorMessage === "string" ? `, ${errorMessage.slice(0, 1000)}` : ""}`;
    if (status >= 500 && status !== 501 && errorNum !== ERRORS.RESOURCE_LIMIT.errorNum) throw this.#silence(why);
    const isTooOld = errorNum === ERRORS.REPLICATION_START_TICK_NOT_PRESENT.errorNum;
    const name = isTooOld ? "REPLICATION_START_TICK_NOT_PRESENT" : "REPLICATION_LEADER_ERROR";
    throw refusal(name, `the source refused: ${why}`, {
      extra: { sourceErrorNum: errorNum, oldestTick, isYounger },
    });
  }

  #connect({ database, path, parameters = {}, body, wait = 0 }: Call): Promise<IncomingMessage> {
    const { username = "root", password = "", connectTimeout, requestTimeout } = this.#settings;
    const url = new URL(`${this.#origin}/_db/${encodeURIComponent(database)}${path}`);
    for (const [name, value] of Object.entries(parameters))
      if (value !== undefined) url.searchParams.set(name, `${value}`);
    const isSecure = url.protocol === "https:";
    return new Promise((resolve, reject) => {
      const request = (isSecure ? https : http).request(url, {
        method: body === undefined ? "GET" : "PUT",
        headers: { authorization: `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` },
        agent: isSecure ? this.#agents.secure : this.#agents.plain,
        signal: this.#ended,
        timeout: 1000 * connectTimeout,
      });
      // This one takes over from the first when the socket is connected. Both measure silence.
      request.setTimeout(requestTimeout && 1000 * (requestTimeout + wait), () =>
        request.destroy(new Error("it timed out")),
      );
      request.on("response", resolve).on("error", reject);
      request.end(body === undefined ? undefined : stringifyJson(body));
    });
  }

  async *#chunksOf(response: IncomingMessage): AsyncGenerator<string> {
    try {
      yield* response.setEncoding("utf8");
    } catch (error) {
      throw this.#silence(messageOf(error));
    }
  }

  async #textOf(response: IncomingMessage): Promise<string> {
    let text = "";
    for await (const chunk of this.#chunksOf(response)) text = joined(text, chunk);
    return text;
  }

  /** Each failure moves on to the next coordinator. */
  get #origin(): string {
    return this.#origins[this.#failures % this.#origins.length] ?? "";
  }

  #silence(why: string): ArangoError {
    const error = refusal("REPLICATION_NO_RESPONSE", `no answer from the source at ${this.#origin}: ${why}`);
    this.#failures++;
    return error;
  }
}

function joined(text: string, more: string): string {
  if (text.length + more.length > MAX_TEXT_LENGTH) throw invalidResponse("a reply is too long");
  return text + more;
}

async function changeIn(clock: Clock, line: string): Promise<ValueObject> {
  const change = await parse(clock, line.endsWith(",") ? line.slice(0, -1) : line);
  if (!isObject(change)) throw invalidResponse("a change is not an object");
  return change;
}

/** A source's documents are exempt from this cluster's limits, so one may take seconds to parse and to write. */
async function parse(clock: Clock, text: string): Promise<Value> {
  if (countValues(text) > MAX_VALUES) throw invalidResponse("a reply has too many values");
  try {
    return await parseInTurns(clock, text, { depth: MAX_DEPTH, forWriting: true });
  } catch (error) {
    throw error instanceof ArangoError ? invalidResponse("its reply is not JSON, or is nested too deeply") : error;
  }
}
