/** The coordinator's port: opening it, routing to endpoints, and closing it without cutting a request. */
import { type ServerResponse, STATUS_CODES } from "node:http";
import { Server as NetServer, type Socket } from "node:net";
import type { Readable } from "node:stream";
import { Server as TlsServer } from "node:tls";
import fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from "fastify";
import { BACKLOG } from "../../common/address.ts";
import { cannotListen, refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { sleep } from "../../common/runtime/waiting.ts";
import type { Tls } from "../../common/tls.ts";
import type { ProcessGroup } from "../process-group.ts";
import { withCors } from "./cors.ts";
import { dispatch, type RoutedMessage, withoutDatabase } from "./dispatch.ts";
import { type EncodedReply, encodeReply, mayNeedEncoding } from "./encode-reply.ts";
import { ALPN_PROTOCOLS, Http2Port, type PortLimits } from "./http2.ts";
import { IncomingRequest } from "./incoming.ts";
import { QUEUE_TIME } from "./queue-time.ts";
import { failure } from "./reply.ts";
import type { Api } from "./request.ts";
import { NO_ROUTE } from "./request-meter.ts";
import { type Endpoint, METHODS, ROUTER_OPTIONS, type Route } from "./route.ts";
import { FORWARDED, MISDIRECTED } from "./siblings.ts";

/** Answers what matches no route. `allowed` lists the methods for which the path does have one. */
export type Fallback = (method: string, path: string, allowed: readonly string[]) => Endpoint;

export interface PortOptions {
  readonly listen: { readonly host: string; readonly port: number };
  readonly tls?: Tls;
  /** If this is one of several processes. */
  readonly group?: ProcessGroup;
  /** The origins whose pages may use the API. */
  readonly trustedOrigins: readonly string[];
  /** Replies of this size or more are compressed for clients that accept it. With 0, none is. */
  readonly compressFromBytes: number;
}

/** Clients and load balancers keep an idle connection for a shorter time, so that they close it, not we. */
const LIMITS: PortLimits = { headerBytes: MiB, keepAliveMs: 300_000, receiveMs: 600_000 };
const DRAIN_NOTICE_MS = 1000;
const DRAIN_DEADLINE_MS = 25_000;
const DRAIN_POLL_MS = 20;

const NOT_READY = failure(refusal("HTTP_SERVICE_UNAVAILABLE", "the coordinator is starting, and waits for the agency"));

export class HttpServer {
  readonly #app: FastifyInstance;
  readonly #http2: Http2Port;
  readonly #options: PortOptions;
  readonly #sockets = new Set<Socket>();
  readonly #group: ProcessGroup | undefined;
  #api: Api | undefined;
  #isDraining = false;

  /** In a group, the parent has the port and hands connections over. This server then listens only for its neighbours. */
  static async listen(options: PortOptions, routes: readonly Route[], fallback: Fallback): Promise<HttpServer> {
    const { group } = options;
    const { host, port } = options.listen;
    const server = new HttpServer(options, routes, fallback);
    await server.#app.ready();
    const listener = server.#app.server;
    const path = group?.socketPath(group.number);
    try {
      // Not `app.listen`, which opens a second server for `localhost` that draining would have to find.
      await new Promise<void>((resolve, reject) =>
        listener
          .once("error", reject)
          .listen(path === undefined ? { host, port, backlog: BACKLOG } : { path }, resolve),
      );
    } catch (cause) {
      throw cannotListen(path ?? `${host}:${port}`, cause);
    }
    group?.joinPort((socket) => listener.emit("connection", socket));
    group?.announce("starting");
    return server;
  }

  private constructor(options: PortOptions, routes: readonly Route[], fallback: Fallback) {
    const { tls, group } = options;
    const http = { maxHeaderSize: LIMITS.headerBytes, IncomingMessage: IncomingRequest };
    const app = fastify({
      http,
      ...(tls && { https: { ...http, ...tls.current.identity, ALPNProtocols: ALPN_PROTOCOLS } }),
      keepAliveTimeout: LIMITS.keepAliveMs,
      requestTimeout: LIMITS.receiveMs,
      exposeHeadRoutes: false,
      routerOptions: ROUTER_OPTIONS,
      rewriteUrl: (message) => withoutDatabase(message.url ?? "/"),
      frameworkErrors: (_error, _request, response) =>
        this.#send(response, failure(refusal("HTTP_BAD_PARAMETER", "the URL is not properly encoded, or too long"))),
      clientErrorHandler: refuseMalformedHttp,
    });
    // Fastify would read and parse a body before the handler runs. We first want to know who sends it.
    for (const method of ["POST", "PUT", "PATCH", "DELETE", "OPTIONS"]) {
      app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
    }
    for (const route of routes) {
      const method = route.method === "GET" ? ["GET", "HEAD"] : route.method;
      const name = `${route.method} ${route.path}`;
      app.route({
        method,
        url: route.path,
        handler: (request, response) => this.#answer(name, route, request, response),
      });
    }
    app.setNotFoundHandler((request, response) => {
      const [path = ""] = request.url.split("?");
      const allowed = METHODS.filter((method) => app.findRoute({ method, url: path }) !== null);
      this.#answer(NO_ROUTE, fallback(request.method, path, allowed), request, response);
    });
    this.#http2 = new Http2Port(app.server, app.routing, LIMITS);
    const track = (socket: Socket): void => {
      this.#api?.runtime.clock.turns?.connections?.noteConnection();
      this.#sockets.add(socket);
      socket.once("close", () => this.#sockets.delete(socket));
    };
    // Under TLS each connection has two: the one that is accepted, and the one on which replies wait to be sent.
    const server: NetServer = app.server.on("connection", track).on("secureConnection", track);
    if (server instanceof TlsServer) tls?.onRenewal(({ identity }) => server.setSecureContext(identity));
    this.#app = app;
    this.#options = options;
    this.#group = group;
  }

  get isDraining(): boolean {
    return this.#isDraining;
  }

  /** Until this is called, every request is answered with 503. */
  serve(api: Api): void {
    this.#api = api;
    this.#group?.announce("serving");
  }

  /**
   * Closing an idle connection races with the client's next request, which it then cannot safely repeat. So for a
   * moment we go on serving, and end each connection with its next reply. Only those that stay silent are closed on.
   *
   * The port closes before that. Otherwise clients would be connecting anew all the time, and closing it would reset
   * those that the kernel had accepted and we had not. It stays open until `finishWork` has ended, for the requests
   * that the work still needs, and long enough for a load balancer to see that we are going.
   */
  async drain(clock: Clock, finishWork: () => Promise<void>): Promise<void> {
    this.#isDraining = true;
    this.#group?.announce("draining");
    const startMs = clock.monotonicMs();
    const until = async (condition: () => boolean, deadlineMs: number): Promise<void> => {
      while (!condition() && clock.monotonicMs() < startMs + deadlineMs) await sleep(clock, DRAIN_POLL_MS);
    };
    await finishWork();
    await until(() => this.#sockets.size === 0, DRAIN_NOTICE_MS);
    await this.#group?.leavePort();
    // The HTTP server's own `close` would also end the idle connections.
    NetServer.prototype.close.call(this.#app.server);
    await until(() => this.#sockets.size === 0, clock.monotonicMs() - startMs + DRAIN_NOTICE_MS);
    this.#http2.closeWhenIdle(startMs + DRAIN_DEADLINE_MS - DRAIN_NOTICE_MS - clock.monotonicMs());
    // Node takes a connection for idle as soon as its reply is complete, even if the client has yet to receive it.
    await until(() => [...this.#sockets].every((socket) => socket.writableLength === 0), DRAIN_DEADLINE_MS);
    this.#app.server.closeIdleConnections();
    await until(() => this.#sockets.size === 0, DRAIN_DEADLINE_MS);
    this.abort();
  }

  abort(): void {
    if (this.#app.server.listening) this.#app.server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #answer(name: string, endpoint: Endpoint, request: FastifyRequest, response: FastifyReply): void {
    const api = this.#api;
    if (api === undefined) {
      return void this.#send(
        response,
        FORWARDED in request.headers ? { status: MISDIRECTED } : (endpoint.whileStarting ?? NOT_READY),
      );
    }
    const { clock } = api.runtime;
    const startMs = clock.monotonicMs();
    // The neighbour that passed it on counts the request, but does not see its errorNum.
    const isFromNeighbour = this.#group !== undefined && request.raw.socket.remoteAddress === undefined;
    dispatch(api, endpoint, request as RoutedMessage)
      .then((reply) => {
        if (isFromNeighbour) api.meter.recordError(reply);
        else api.meter.record(name, reply, clock.monotonicMs() - startMs);
        const { headers, method } = request.raw;
        // A client that is told of an encoding tries to undo it, and Go's driver crashes if there is no body.
        const compressFromBytes = method === "HEAD" ? 0 : this.#options.compressFromBytes;
        if (!mayNeedEncoding(headers, compressFromBytes)) return this.#send(response, reply);
        return encodeReply(reply, headers, compressFromBytes, clock).then((encoded) => this.#send(response, encoded));
      })
      .catch((error: unknown) => {
        api.runtime.log.error({ err: error, url: request.originalUrl }, "a reply could not be sent");
        response.raw.destroy(new Error("the reply could not be sent"));
      });
  }

  /** A reply is complete as it is, so it goes to the socket without Fastify's serializers and hooks. */
  #send({ raw }: FastifyReply, reply: EncodedReply): void {
    const { trustedOrigins } = this.#options;
    const { status, body, type, headers, relayed } =
      trustedOrigins.length === 0 ? reply : withCors(reply, raw.req, trustedOrigins);
    const turn = this.#app.server.listening ? undefined : this.#http2.endConnectionWith(raw);
    if (relayed !== undefined) return void relay(relayed, raw.writeHead(status, headers), turn);
    const fields = ["cache-control", "no-store", "x-content-type-options", "nosniff"];
    fields.push(QUEUE_TIME, this.#api?.queueTime.seconds ?? "0");
    if (body !== undefined) fields.push("content-type", type ?? "application/json; charset=utf-8");
    if (status !== 304 && status !== 204) fields.push("content-length", String(Buffer.byteLength(body ?? "")));
    for (const name in headers) fields.push(name, headers[name] ?? "");
    raw.writeHead(status, fields);
    if (turn === undefined) raw.end(body);
    else void turn.then(() => raw.end(body));
  }
}

/** If either side breaks off, so does the other. `pipeline` would do this too, at the price of an error object a call. */
function relay(from: Readable, to: ServerResponse, turn: Promise<void> | undefined): void {
  if (to.req.socket.destroyed) return void from.destroy();
  to.on("close", () => from.destroy());
  // Without the error, an HTTP/2 client could take half a reply for a whole one.
  from.on("error", (error) => to.destroy(error));
  if (turn === undefined) from.pipe(to);
  else void turn.then(() => from.pipe(to));
}

function refuseMalformedHttp(error: { readonly code: string }, socket: Socket): void {
  // After a failed handshake there is no way to answer.
  if (/^(ECONNRESET|ERR_SSL_|ERR_TLS_)/.test(error.code) || !socket.writable) return void socket.destroy();
  const code = error.code === "HPE_HEADER_OVERFLOW" ? 431 : error.code === "ERR_HTTP_REQUEST_TIMEOUT" ? 408 : 400;
  const { body = "" } = failure(refusal("HTTP_BAD_PARAMETER", `unreadable HTTP request (${error.code})`, { code }));
  const head = `HTTP/1.1 ${code} ${STATUS_CODES[code]}\r\nconnection: close\r\ncontent-type: application/json`;
  socket.end(`${head}\r\ncontent-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`, () => socket.destroy());
}
