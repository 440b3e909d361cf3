/**
 * HTTP/2 on the port of the HTTP/1.1 server.
 *
 * The protocol is chosen once for each connection: by ALPN under TLS, and otherwise by its first bytes. An HTTP/1.1
 * connection then belongs to Node's own server, as if this file did not exist. An HTTP/2 stream is made to look like an
 * HTTP/1.1 connection with one request, so that routing, limits, admission and forwarding are the same code for both.
 * Resetting a stream is thus hanging up, for that request alone.
 *
 * The windows for request bodies stay at HTTP/2's 64 KiB, which bounds what a client can send before we choose to read it.
 */
import type { IncomingMessage, RequestListener, Server, ServerResponse } from "node:http";
import {
  constants,
  createServer,
  type Http2Server,
  type Http2ServerRequest,
  Http2ServerResponse,
  type Http2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import { type TLSSocket, Server as TlsServer } from "node:tls";
import { connectionOf } from "./connection.ts";
import { Session } from "./http2-session.ts";

export const ALPN_PROTOCOLS = ["h2", "http/1.1"];

/** No HTTP/1.1 request begins as HTTP/2's preface does. */
const PREFACE = Buffer.from("PRI ");
/** Clients queue further requests, or open another connection. */
const MAX_STREAMS = 1000;
/** As many as Node reads over HTTP/1.1. */
const MAX_HEADERS = 2000;
/** In megabytes. Node counts unsent replies against this, and would refuse every stream beside one large reply. */
const MAX_SESSION_MEMORY = 1_000_000;

export interface PortLimits {
  readonly headerBytes: number;
  /** How long a connection may be idle. */
  readonly keepAliveMs: number;
  /** The time a client has to send a whole request. */
  readonly receiveMs: number;
}

export class Http2Port {
  readonly #limits: PortLimits;
  readonly #server: Http2Server;
  readonly #sessions = new Map<Http2Session, Session>();
  /** Connections that have yet to show their protocol. */
  readonly #undecided = new Set<Socket>();

  /** Steps between `http1` and its connections. Call it before anything else listens for those. */
  constructor(http1: Server, route: RequestListener, limits: PortLimits) {
    this.#limits = limits;
    const settings = {
      maxConcurrentStreams: MAX_STREAMS,
      maxHeaderListSize: limits.headerBytes,
      // Node takes a request's headers in nine frames at most, which by default have 16 KiB each.
      maxFrameSize: limits.headerBytes,
    };
    const options = { settings, maxSessionMemory: MAX_SESSION_MEMORY, maxHeaderListPairs: MAX_HEADERS };
    this.#server = createServer(options, (request, response) => {
      if (this.#adopt(request)) route(request as unknown as IncomingMessage, response as unknown as ServerResponse);
    });
    this.#server.on("session", (session) => {
      this.#sessions.set(session, new Session(session, limits.keepAliveMs));
      session.once("close", () => this.#sessions.delete(session));
    });

    const isTls = http1 instanceof TlsServer;
    const event = isTls ? "secureConnection" : "connection";
    const listeners = http1.listeners(event);
    const serve = (socket: Socket, isHttp2: boolean): void => {
      // HTTP/1.1 lets a client close its half and still be answered. HTTP/2 does not.
      if (isHttp2)
        this.#server.emit(
          "connection",
          socket.once("end", () => socket.destroy()),
        );
      else for (const listener of listeners) listener.call(http1, socket);
    };
    http1.removeAllListeners(event).on(event, (socket: Socket) => {
      if (isTls) serve(socket, (socket as TLSSocket).alpnProtocol === "h2");
      else this.#sniff(socket, http1.headersTimeout, serve);
    });
  }

  /** Makes this reply one of its connection's last. The caller writes the head at once, and the body when this resolves. */
  async endConnectionWith(response: ServerResponse | Http2ServerResponse): Promise<void> {
    if (!(response instanceof Http2ServerResponse)) return void response.setHeader("connection", "close");
    return this.#sessionOf(response.stream)?.holdBody(response.stream);
  }

  /** By `withinMs` from now, no connection takes further requests. Each ends once those under way are answered. */
  closeWhenIdle(withinMs: number): void {
    for (const session of this.#sessions.values()) session.end(withinMs);
    for (const socket of this.#undecided) socket.destroy();
  }

  #sessionOf({ session }: ServerHttp2Stream): Session | undefined {
    return session && this.#sessions.get(session);
  }

  #sniff(socket: Socket, timeoutMs: number, serve: (socket: Socket, isHttp2: boolean) => void): void {
    const giveUp = (): void => {
      this.#undecided.delete(socket);
      socket.destroy();
    };
    const endings = ["error", "end", "close", "timeout"];
    let head = Buffer.alloc(0);
    const look = (chunk: Buffer): void => {
      head = Buffer.concat([head, chunk]);
      const mayBeHttp2 = PREFACE.subarray(0, head.length).equals(head.subarray(0, PREFACE.length));
      if (mayBeHttp2 && head.length < PREFACE.length) return;
      this.#undecided.delete(socket);
      for (const ending of endings) socket.off(ending, giveUp);
      socket.setTimeout(0).off("data", look).pause().unshift(head);
      serve(socket, mayBeHttp2);
      // A session fetches what was put back by itself.
      if (!mayBeHttp2) socket.resume();
    };
    this.#undecided.add(socket);
    for (const ending of endings) socket.on(ending, giveUp);
    socket.setTimeout(timeoutMs).on("data", look);
  }

  /** Gives a stream's request the ways of an HTTP/1.1 one, or refuses the stream. */
  #adopt(request: Http2ServerRequest): boolean {
    const { stream, headers } = request;
    const session = this.#sessionOf(stream);
    if (!session?.admit(request)) {
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
      return false;
    }
    connectionOf(request.socket, session);
    headers.host = request.authority;
    if (stream.endAfterHeaders) return true;

    if (headers["content-length"] === undefined) headers["transfer-encoding"] = "chunked";
    // Node ends the body of a stream that was reset as if it were whole, and half an import would be carried out.
    request.once("aborted", () => request.on("error", () => {}).destroy(new Error("the stream was reset")));
    const deadline = setTimeout(() => {
      if (!stream.state.remoteClose) stream.destroy(new Error("the request did not arrive in time"));
    }, this.#limits.receiveMs);
    stream.once("close", () => clearTimeout(deadline));
    return true;
  }
}
