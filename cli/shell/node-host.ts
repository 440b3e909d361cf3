import { type Endpoint, formatAddress } from "../../common/address.ts";
import { failure } from "../../shell/errors.ts";
import type { Host, HostRequest, HostResponse, LogLevel } from "../../shell/host.ts";
import { authorizationOf, type Trust } from "../client/connection.ts";
import type { LogCopier } from "../client/log-files.ts";
import { BlockingHttp } from "./blocking-http.ts";
import { STDERR, STDOUT, sleep, write } from "./output.ts";

export interface Login {
  readonly endpoint: Endpoint | "none";
  readonly username: string;
  /** Without one, no credentials are sent. */
  readonly password: string | undefined;
  /** Takes the place of both. */
  readonly jwt?: string;
}

export interface SentRequest extends HostRequest {
  readonly sentAtMs: number;
}

const LEVELS: readonly LogLevel[] = ["DEBUG", "INFO", "WARNING", "ERROR"];

/** The object model's host in `zutano shell`: one coordinator, and this process's output. */
export class NodeHost implements Host {
  readonly #http: BlockingHttp;
  readonly #leastLevel: LogLevel;
  #current: SentRequest | undefined;
  login: Login;
  timeoutMs: number;
  copyToLog: LogCopier | undefined;

  constructor(login: Login, timeoutMs: number, leastLevel: LogLevel, trust?: Trust) {
    this.#http = new BlockingHttp(trust);
    this.login = login;
    this.timeoutMs = timeoutMs;
    this.#leastLevel = leastLevel;
  }

  get address(): string {
    const { endpoint } = this.login;
    return endpoint === "none" ? endpoint : formatAddress(endpoint);
  }

  /** As arangosh writes it. */
  get endpoint(): string {
    const { endpoint } = this.login;
    return endpoint === "none" ? endpoint : `http+${endpoint.isTls ? "ssl" : "tcp"}://${this.address}`;
  }

  /** Never sends a request twice: if its answer is lost, it may have been carried out. */
  request(request: HostRequest): HostResponse {
    const { endpoint, username, password, jwt } = this.login;
    if (endpoint === "none") throw failure("SIMPLE_CLIENT_COULD_NOT_CONNECT", "not connected: call arango.reconnect");
    const authorization = authorizationOf(username, password ?? "", jwt);
    const headers = (jwt ?? password) === undefined ? request.headers : { authorization, ...request.headers };
    this.#current = { ...request, sentAtMs: this.nowMs() };
    const outcome = this.#http.request(endpoint, { ...request, headers }, this.timeoutMs);
    this.#current = undefined;
    if ("response" in outcome) return outcome.response;
    if (outcome.stage === "building") throw failure("BAD_PARAMETER", outcome.failure);
    const name = outcome.stage === "connecting" ? "SIMPLE_CLIENT_COULD_NOT_CONNECT" : "SIMPLE_CLIENT_COULD_NOT_READ";
    throw failure(name, `no answer from a coordinator at ${this.address}: ${outcome.failure}`);
  }

  /** After an interrupt, gives up the request that was under way, and returns it. */
  abandon(): SentRequest | undefined {
    const abandoned = this.#current;
    this.#current = undefined;
    this.#http.abandon();
    return abandoned;
  }

  write(text: string): void {
    write(STDOUT, text);
  }

  log(level: LogLevel, line: string): void {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(this.#leastLevel)) return;
    write(level === "WARNING" || level === "ERROR" ? STDERR : STDOUT, `[${process.pid}] ${level} ${line}\n`);
    this.copyToLog?.(`[${process.pid}] ${level} ${line}`);
  }

  sleep(ms: number): void {
    sleep(ms);
  }

  nowMs(): number {
    return performance.timeOrigin + performance.now();
  }
}
