/** How a command reaches a running cluster: over HTTP, through any coordinator. */
import { createHmac } from "node:crypto";
import { type IncomingMessage, type OutgoingHttpHeaders, request as plainRequest } from "node:http";
import { request as tlsRequest } from "node:https";
import { text as readText } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { type Endpoint, urlOf } from "../../common/address.ts";
import { ERRORS } from "../../common/error-numbers.ts";
import { messageOf } from "../../common/errors.ts";
import { SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { peerAddress } from "../flags/addresses.ts";
import type { Flag, Flags, Values } from "../flags/flag.ts";
import { TLS_FLAGS } from "../flags/tls.ts";
import { anyText, text } from "../flags/value-types.ts";
import { choosePassword, readSecret } from "../secrets.ts";
import { readAuthorities } from "../tls/pem-files.ts";

/** Longer than a coordinator waits for the agency. */
const TIMEOUT_MS = 60_000;
/** The pauses grow by this much each, and add up to about a minute. */
const OVERLOAD_PAUSE_MS = 100;
const OVERLOAD_ATTEMPTS = 35;

/** The names are those of ArangoDB's client tools. */
export const CONNECTION_FLAGS = {
  endpoint: {
    name: "--server.endpoint",
    type: peerAddress,
    help: "address of a coordinator; with ssl:// before it for TLS",
    default: { host: "127.0.0.1", port: 8529 },
  },
  username: { name: "--server.username", type: text("NAME"), help: "user to log in as", default: "root" },
  password: { name: "--server.password", type: anyText("PASSWORD"), help: "that user's password", secret: true },
  passwordFile: { name: "--server.password-file", type: text("FILE"), help: "file with that password" },
  caFile: { ...TLS_FLAGS.caFile, help: `${TLS_FLAGS.caFile.help}; turns TLS on` },
  peerName: { ...TLS_FLAGS.peerName, help: `${TLS_FLAGS.peerName.help}; turns TLS on` },
} satisfies Flags;

/** Other ways to log in, which the shell and the data tools have. */
export const JWT_FLAGS = {
  jwt: {
    name: "--server.jwt-token",
    type: anyText("JWT"),
    help: "log in with this token, in place of a password",
    secret: true,
  },
  jwtSecretFile: {
    name: "--server.jwt-secret-keyfile",
    type: anyText("FILE"),
    help: "act as the superuser, by the cluster's secret in this file",
  },
} satisfies Flags;

type Settings = Partial<Values<typeof CONNECTION_FLAGS & typeof JWT_FLAGS>>;

/** Whom to believe, as options of `https.request`. */
export interface Trust {
  readonly ca?: string;
  readonly servername?: string;
}

export function passwordIn({
  password,
  passwordFile,
}: Pick<Settings, "password" | "passwordFile">): string | undefined {
  return choosePassword(CONNECTION_FLAGS.password.name, password, passwordFile);
}

/** The token to log in with, if the flags give one. */
export function jwtIn({ jwt, jwtSecretFile }: Pick<Settings, keyof typeof JWT_FLAGS>): string | undefined {
  const [tokenFlag, secretFlag] = [JWT_FLAGS.jwt.name, JWT_FLAGS.jwtSecretFile.name];
  if (jwt && jwtSecretFile) throw new CommandFailed(`give either ${tokenFlag} or ${secretFlag}, not both`);
  if (jwt && !/^[\w-]+(\.[\w-]+){2}$/.test(jwt)) throw new CommandFailed(`${tokenFlag} is no JWT`);
  if (!jwtSecretFile) return jwt || undefined;
  const parts = [
    { alg: "HS256", typ: "JWT" },
    { iss: "arangodb", server_id: "client" },
  ];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return `${signed}.${createHmac("sha256", readSecret(jwtSecretFile, secretFlag)).update(signed).digest("base64url")}`;
}

export function authorizationOf(username: string, password: string, jwt: string | undefined): string {
  return jwt === undefined ? `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` : `Bearer ${jwt}`;
}

export function trustIn({ caFile, peerName }: Pick<Settings, "caFile" | "peerName">): Trust {
  return { ca: readAuthorities(TLS_FLAGS.caFile.name, caFile), servername: peerName };
}

/** Whoever says whom to believe expects TLS, however they wrote the address. */
export function secured(endpoint: Endpoint, { ca, servername }: Trust): Endpoint {
  return (ca ?? servername) === undefined ? endpoint : { ...endpoint, isTls: true };
}

/** For the commands that work inside one database. */
export const DATABASE_FLAG = {
  name: "--server.database",
  type: text("NAME"),
  help: "database to use",
  default: SYSTEM_DATABASE,
} satisfies Flag<string>;

/** What to add to the reason why a coordinator could not be reached at all. */
export function withTlsAdvice(reason: string, isTls: boolean): string {
  if (!isTls)
    return /hang up|ECONNRESET/.test(reason) ? `${reason}. If it speaks TLS, put ssl:// before its address.` : reason;
  if (/does not match/.test(reason)) return `${reason}. Use one of its names, or give ${TLS_FLAGS.peerName.name}.`;
  return /self.signed|unable to/.test(reason) ? `${reason}. Give its authority in ${TLS_FLAGS.caFile.name}.` : reason;
}

/** The command could not do what was asked. It prints the reason without a stack trace. */
export class CommandFailed extends Error {}

/** A coordinator answered, with an error. */
export class Refused extends CommandFailed {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export class Connection {
  readonly #url: string;
  readonly #trust: Trust;
  readonly #authorization: string;
  readonly #timeoutMs: number;
  readonly #isTls: boolean;
  #hasAnswered = false;

  constructor(settings: Settings & Required<Pick<Settings, "endpoint" | "username">>, timeoutMs = TIMEOUT_MS) {
    const { endpoint, username } = settings;
    const password = passwordIn(settings) ?? "";
    this.#trust = trustIn(settings);
    this.#isTls = secured(endpoint, this.#trust).isTls ?? false;
    this.#url = urlOf({ ...endpoint, isTls: this.#isTls });
    this.#authorization = authorizationOf(username, password, jwtIn(settings));
    this.#timeoutMs = timeoutMs;
  }

  /** `Reply` is the caller's claim about a successful answer. Any other is thrown. */
  async request<Reply>(method: string, path: string, body?: unknown): Promise<Reply> {
    return JSON.parse(await this.exchange(method, path, JSON.stringify(body))) as Reply;
  }

  /** Text in and text out, so that nothing happens to users' documents on the way. */
  async exchange(method: string, path: string, body = "", headers: OutgoingHttpHeaders = {}): Promise<string> {
    const { status, isJson, reply } = await this.#sendUntilTaken(method, path, body, headers).catch(
      (cause: unknown) => {
        const reason = `no answer from a coordinator at ${this.#url}: ${messageOf(cause)}`;
        throw new CommandFailed(this.#hasAnswered ? reason : withTlsAdvice(reason, this.#isTls), { cause });
      },
    );
    this.#hasAnswered = true;
    if (status === 401) {
      const suspects = this.#authorization.startsWith("Basic") ? "--server.username and --server.password" : "the JWT";
      throw new Refused(status, `not authorized: check ${suspects}`);
    }
    if (!isJson) throw new CommandFailed(`${this.#url} answers with status ${status}, but is no coordinator`);
    if (status < 300) return reply;
    const refusal = JSON.parse(reply) as { errorMessage?: string } | null;
    throw new Refused(status, refusal?.errorMessage ?? `HTTP status ${status}`);
  }

  /** What an overloaded coordinator refuses has had no effect, so it is the one failure that is safe to repeat. */
  async #sendUntilTaken(method: string, path: string, body: string, headers: OutgoingHttpHeaders) {
    for (let attempt = 1; ; attempt++) {
      const answer = await this.#send(method, path, body, headers);
      const refusal =
        answer.status === 503 && answer.isJson ? (JSON.parse(answer.reply) as { errorNum?: number } | null) : null;
      if (refusal?.errorNum !== ERRORS.QUEUE_FULL.errorNum || attempt === OVERLOAD_ATTEMPTS) return answer;
      await sleep(attempt * OVERLOAD_PAUSE_MS * (0.5 + Math.random()));
    }
  }

  /** Not by `fetch`, which gives up after five minutes whatever it is told. An index can take longer to build. */
  async #send(method: string, path: string, body: string, extra: OutgoingHttpHeaders) {
    const headers = { ...extra, authorization: this.#authorization, "content-length": Buffer.byteLength(body) };
    const request = this.#isTls ? tlsRequest : plainRequest;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const sent = request(this.#url + path, { method, headers, ...this.#trust }, resolve).on("error", reject);
      sent.setTimeout(this.#timeoutMs, () => sent.destroy(new Error(`it was silent for ${this.#timeoutMs / 1000} s`)));
      sent.end(body);
    });
    const isJson = response.headers["content-type"]?.startsWith("application/json") ?? false;
    return { status: response.statusCode ?? 0, isJson, reply: await readText(response) };
  }
}
