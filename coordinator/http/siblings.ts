/**
 * HTTP requests to the other coordinators, over connections that are kept open.
 *
 * A request carries the client's own credentials, which the receiver checks as it would anyone's. So `FORWARDED` grants
 * nothing. It only says "answer this yourself", which is why no request is passed on twice. Where
 * [several processes](../process-group.ts) share an address, it also says which incarnation "yourself" is.
 */
import { Agent, type IncomingMessage, type OutgoingHttpHeaders, request } from "node:http";
import { Agent as TlsAgent } from "node:https";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import type { ServerRecord } from "../../common/plan/records.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { FAILED_AFTER_MS, LOOK_AGAIN_MS } from "../../common/timing.ts";
import type { Tls } from "../../common/tls.ts";
import { NoAnswer } from "../../proto/rpc/failure.ts";
import type { Cluster } from "../cluster.ts";
import type { ProcessGroup } from "../process-group.ts";

export const FORWARDED = "x-zutano-forwarded";
/** The request was meant for a process that had this port before. A coordinator that is starting always answers so. */
export const MISDIRECTED = 421;

/** Well below the time after which the other side closes an idle connection, which would race with our next request. */
const IDLE_MS = 60_000;

export interface SiblingRequest {
  readonly method: string;
  readonly path: string;
  readonly headers: OutgoingHttpHeaders;
  readonly body?: Readable;
  /** Without one, it waits as long as the coordinator is live: a request may be waiting for a lock. */
  readonly timeoutMs?: number;
  /** Closes the connection. */
  readonly cancelled?: AbortSignal;
}

export class Siblings {
  readonly #clock: Clock;
  readonly #cluster: Pick<Cluster, "ids" | "self">;
  readonly #group: ProcessGroup | undefined;
  readonly #tls: Tls | undefined;
  readonly #agent: Agent;

  constructor(clock: Clock, cluster: Pick<Cluster, "ids" | "self">, tls?: Tls, group?: ProcessGroup) {
    this.#clock = clock;
    this.#cluster = cluster;
    this.#group = group;
    this.#tls = tls;
    const pooling = { keepAlive: true, timeout: IDLE_MS };
    // A session that is resumed is not verified again, and so would outlast a change of authorities.
    const verifying = tls && { checkServerIdentity: tls.current.checkName, maxCachedSessions: 0 };
    this.#agent = verifying ? new TlsAgent({ ...pooling, ...verifying }) : new Agent(pooling);
  }

  isNeighbour(server: ServerRecord): server is ServerRecord & { readonly process: number } {
    return this.#group !== undefined && server.process !== undefined && server.address === this.#cluster.self.address;
  }

  /** Resolves when the reply begins, or rejects with `NoAnswer`. It never sends a request twice. */
  send(
    to: ServerRecord,
    { method, path, headers, body, timeoutMs, cancelled }: SiblingRequest,
  ): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      const fail = (why: string, maybeDelivered: boolean): void => {
        reject(new NoAnswer(`its coordinator, ${to.shortName}, ${why}`, maybeDelivered));
        body?.unpipe().resume();
      };
      if (!this.#cluster.ids.isLive(to)) return fail("has failed", false);

      const options = {
        method,
        path,
        headers: { ...headers, [FORWARDED]: to.process === undefined ? "true" : to.incarnation },
        socketPath: this.isNeighbour(to) ? this.#group?.socketPath(to.process) : undefined,
        agent: this.#agent,
        signal: cancelled,
      };
      const tls = this.#tls && { secureContext: this.#tls.current.trust };
      const sent = request(`${tls ? "https" : "http"}://${to.address}`, { ...options, ...tls });
      let isConnected = false;
      sent.on("socket", (socket: Socket) => {
        isConnected = !socket.connecting;
        if (!isConnected) socket.once(tls ? "secureConnect" : "connect", () => (isConnected = true));
      });
      sent.on("error", (error) => fail(`does not answer (${error.message})`, isConnected));
      sent.on("response", (response) => {
        if (response.statusCode !== MISDIRECTED) return resolve(response);
        fail("has restarted", false);
        sent.destroy();
      });

      // A process that is frozen, or whose machine is gone, closes no connection.
      const startedAtMs = this.#clock.monotonicMs();
      const watch = (): void => {
        const limitMs = isConnected ? (timeoutMs ?? Number.POSITIVE_INFINITY) : FAILED_AFTER_MS;
        if (!this.#cluster.ids.isLive(to)) sent.destroy(new Error("it has failed"));
        else if (this.#clock.monotonicMs() - startedAtMs > limitMs) sent.destroy(new Error("timed out"));
        else timer = this.#clock.after(LOOK_AGAIN_MS, watch);
      };
      let timer = this.#clock.after(LOOK_AGAIN_MS, watch);
      sent.on("close", () => timer.cancel());

      if (body === undefined) sent.end();
      else if (body.destroyed) sent.destroy(new Error("the client has gone"));
      else body.on("error", (error) => sent.destroy(error)).pipe(sent);
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}
