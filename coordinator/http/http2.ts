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
import { MiB } from "../../common/limits.ts";
import { connectionOf } from "./connection.ts";

export const ALPN_PROTOCOLS = ["h2", "http/1.1"];

/** No HTTP/1.1 request begins as HTTP/2's preface does. */
const PREFACE = Buffer.from("PRI ");
/** Clients queue further requests, or open another connection. */
const MAX_STREAMS = 1000;
/** Of a connection's open streams. Headers are compressed, so a few bytes can stand for many. */
const MAX_OPEN_HEADER_BYTES = 16 * MiB;
/** In megabytes. Node counts unsent replies against this, and would refuse every stream beside one large reply. */
const MAX_SESSION_MEMORY = 1_000_000;
/** A client that has sent nothing for this long while its replies are held is taken to be waiting for them. */
const SETTLE_MS = 100;

export interface PortLimits {
  readonly headerBytes: number;
  /** How long a connection may be idle. */
  readonly keepAliveMs: number;
  /** The time a client has to send a whole request. */
  readonly receiveMs: number;
}

interface SessionState {
  readonly streams: Set<ServerHttp2Stream>;
  headerBytes: number;
  /** Each lets the body of a reply go. See `endConnectionWith`. */
  readonly held: (() => void)[];
  settling?: NodeJS.Timeout;
}

export class Http2Port {
  readonly #limits: PortLimits;
  readonly #server: Http2Server;
  readonly #sessions = new Map<Http2Session, SessionState>();
  /** Connections that have yet to show their protocol. */
  readonly #undecided = new Set<Socket>();

  /** Steps between `http1` and its connections. Call it before anything else listens for those. */
  constructor(http1: Server, route: RequestListener, limits: PortLimits) {
    this.#limits = limits;
    const settings = { maxConcurrentStreams: MAX_STREAMS, maxHeaderListSize: limits.headerBytes };
    this.#server = createServer({ settings, maxSessionMemory: MAX_SESSION_MEMORY }, (request, response) => {
      if (this.#adopt(request)) route(request as unknown as IncomingMessage, response as unknown as ServerResponse);
    });
    this.#server.on("session", (session) => {
      this.#sessions.set(session, { streams: new Set(), headerBytes: 0, held: [] });
      session.once("close", () => {
        this.#close(session);
        this.#sessions.delete(session);
      });
      session.setTimeout(limits.keepAliveMs, () => this.#close(session));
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

  /**
   * Makes this reply one of its connection's last. The caller writes the head at once, and the body when this resolves.
   *
   * HTTP/2 ends a connection with `GOAWAY`, and two kinds of request fail in Java's driver around it: one that crosses it,
   * and one whose reply begins after it. So we send the heads of all replies, then `GOAWAY`, and only then the bodies.
   * A client that waits for those has no reason to send more meanwhile. `closeWhenIdle` ends the wait for a slow one.
   */
  async endConnectionWith(response: ServerResponse | Http2ServerResponse): Promise<void> {
    if (!(response instanceof Http2ServerResponse)) return void response.setHeader("connection", "close");
    const { session } = response.stream;
    const state = session && this.#sessions.get(session);
    if (session === undefined || state === undefined || session.closed) return;
    clearTimeout(state.settling);
    state.settling = setTimeout(() => {
      if ([...state.streams].every((stream) => stream.headersSent)) this.#close(session);
    }, SETTLE_MS);
    return new Promise((resolve) => state.held.push(resolve));
  }

  /** Each connection takes no further requests, and ends once those under way are answered. */
  closeWhenIdle(): void {
    for (const session of this.#sessions.keys()) this.#close(session);
    for (const socket of this.#undecided) socket.destroy();
  }

  #close(session: Http2Session): void {
    const state = this.#sessions.get(session);
    session.close();
    clearTimeout(state?.settling);
    for (const release of state?.held.splice(0) ?? []) release();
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
    const session = stream.session && this.#sessions.get(stream.session);
    const headerBytes = request.rawHeaders.reduce((sum, text) => sum + text.length, 0);
    if (session === undefined || session.headerBytes + headerBytes > MAX_OPEN_HEADER_BYTES) {
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
      return false;
    }
    session.headerBytes += headerBytes;
    session.streams.add(stream);
    stream.once("close", () => {
      session.headerBytes -= headerBytes;
      session.streams.delete(stream);
    });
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
