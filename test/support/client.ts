/** A small HTTP client. Unlike `fetch`, it sends any header and any body, and no status is an error. */
import { readFileSync } from "node:fs";
import { Agent, type IncomingHttpHeaders, type IncomingMessage, request } from "node:http";
import { Agent as TlsAgent } from "node:https";
import { text } from "node:stream/consumers";
import { testAuthority } from "./certificates.ts";
import { PATIENCE_MS } from "./waiting.ts";

export type Json = Record<string, unknown>;
export type Headers = Readonly<Record<string, string>>;

export interface Reply<Body = Json> {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
  /** Parsed if the reply is JSON. `Body` is the test's own claim: nothing checks it. */
  readonly body: Body;
}

const KEEP_ALIVE = { keepAlive: true };
const sharedAgents = new Map<boolean, Agent>();

/** It also has a certificate to show, for an etcd that asks. */
function newAgent(url: string): Agent {
  if (!url.startsWith("https:")) return new Agent(KEEP_ALIVE);
  const both = readFileSync(testAuthority().issue().bothFile);
  return new TlsAgent({ ...KEEP_ALIVE, ca: testAuthority().pem, cert: both, key: both });
}

function sharedAgent(url: string): Agent {
  const isTls = url.startsWith("https:");
  const agent = sharedAgents.get(isTls) ?? newAgent(url);
  sharedAgents.set(isTls, agent);
  return agent;
}

export function basicAuthorization(user: string, password: string): Headers {
  return { authorization: `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}` };
}

export class Client {
  readonly url: string;
  readonly #headers: Headers;
  readonly #patienceMs: number;
  readonly #agent: Agent | undefined;

  /** `url` may end in a prefix such as `/_db/shop`. `headers` go with every request. */
  constructor(url: string, headers: Headers = {}, patienceMs = PATIENCE_MS, agent?: Agent) {
    this.#agent = agent;
    this.#patienceMs = patienceMs;
    this.url = url;
    this.#headers = headers;
  }

  /** One that sends these headers too. */
  with(headers: Headers): Client {
    return new Client(this.url, { ...this.#headers, ...headers }, this.#patienceMs, this.#agent);
  }

  /** One that waits this long for an answer. */
  patient(patienceMs: number): Client {
    return new Client(this.url, this.#headers, patienceMs, this.#agent);
  }

  /** One for a database of the same server, with the same headers. */
  inDatabase(name: string): Client {
    return new Client(`${this.url}/_db/${name}`, this.#headers, this.#patienceMs, this.#agent);
  }

  /** One that opens a connection of its own, and keeps it for requests that follow one another. */
  reconnected(): Client {
    return new Client(this.url, this.#headers, this.#patienceMs, newAgent(this.url));
  }

  /** A string or bytes are sent as they are, and anything else as JSON. */
  async request<Body = Json>(method: string, path: string, body?: unknown, headers?: Headers): Promise<Reply<Body>> {
    const isRaw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const payload = isRaw ? body : JSON.stringify(body);
    const length = payload === undefined ? {} : { "content-length": Buffer.byteLength(payload) };
    const agent = this.#agent ?? sharedAgent(this.url);
    const options = { method, agent, timeout: this.#patienceMs, headers: { ...length, ...this.#headers, ...headers } };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const sent = request(this.url + path, options, resolve).on("error", reject);
      sent.on("timeout", () => sent.destroy(new Error(`no answer to ${method} ${path}`))).end(payload);
    });
    const answer = await text(response);
    const isJson = answer !== "" && response.headers["content-type"]?.startsWith("application/json");
    const parsed = isJson ? JSON.parse(answer) : undefined;
    return { status: response.statusCode ?? 0, headers: response.headers, text: answer, body: parsed };
  }

  get<Body = Json>(path: string, headers?: Headers): Promise<Reply<Body>> {
    return this.request("GET", path, undefined, headers);
  }

  post<Body = Json>(path: string, body?: unknown, headers?: Headers): Promise<Reply<Body>> {
    return this.request("POST", path, body, headers);
  }

  put<Body = Json>(path: string, body?: unknown, headers?: Headers): Promise<Reply<Body>> {
    return this.request("PUT", path, body, headers);
  }

  patch<Body = Json>(path: string, body?: unknown, headers?: Headers): Promise<Reply<Body>> {
    return this.request("PATCH", path, body, headers);
  }

  delete<Body = Json>(path: string, body?: unknown, headers?: Headers): Promise<Reply<Body>> {
    return this.request("DELETE", path, body, headers);
  }

  /** For steps that must succeed: gives the body, or throws with the server's answer. */
  async ok<Body = Json>(method: string, path: string, body?: unknown): Promise<Body> {
    const reply = await this.request<Body>(method, path, body);
    if (reply.status >= 300) throw new Error(`${method} ${path} answered ${reply.status}: ${reply.text}`);
    return reply.body;
  }
}
