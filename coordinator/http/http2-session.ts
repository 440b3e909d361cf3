/**
 * One HTTP/2 connection, and how it ends without failing a request.
 *
 * It ends with `GOAWAY`, and two kinds of request fail in Java's driver around that: one that crosses it, and one whose
 * reply begins after it. The driver ignores all headers from the first `GOAWAY` on, whichever stream that names as the
 * last, so the two steps that RFC 9113 recommends do not help. We send the heads of all replies, then `GOAWAY`, and only
 * then the bodies. A client that waits for those has no reason to send more meanwhile.
 *
 * Other clients get `GOAWAY` after a second at most. Java's gets it once its slowest reply has begun. Holding bodies would
 * be of no use until then, so while a request from before the port closed is unanswered, the connection serves as usual.
 */
import type { Http2ServerRequest, Http2Session, ServerHttp2Stream } from "node:http2";
import { MiB } from "../../common/limits.ts";

/** Of a connection's open streams. Headers are compressed, so a few bytes can stand for many. */
const MAX_OPEN_HEADER_BYTES = 16 * MiB;
/** A client that has sent nothing for this long while its replies are held is taken to be waiting for them. */
const SETTLE_MS = 100;
/** Before a `GOAWAY` that can wait no longer, bodies are held for this long, so that only the slow requests are lost. */
const LAST_HOLD_MS = 1000;
/**
 * Java's driver turns to its next host for each request that finds our port closed, so several at once lead it back here
 * until it gives up. The bodies are spread over this time, and the first request to follow one moves it on for the rest.
 */
const FAILOVER_MS = 500;

const isUnanswered = (stream: ServerHttp2Stream): boolean => !stream.destroyed && !stream.headersSent;

export class Session {
  readonly #session: Http2Session;
  readonly #streams = new Set<ServerHttp2Stream>();
  /** Each lets the body of a reply go. */
  readonly #held: (() => void)[] = [];
  #headerBytes = 0;
  #isJavaDriver = false;
  /** The streams that were open when the connection began to end. */
  #earlier: readonly ServerHttp2Stream[] | undefined;
  #settling: NodeJS.Timeout | undefined;

  constructor(session: Http2Session, keepAliveMs: number) {
    this.#session = session;
    session.once("close", () => this.#close());
    // A connection is silent, but not idle, during a long query.
    session.on("timeout", () => this.#closeIfAnswered()).setTimeout(keepAliveMs);
  }

  /** Counts the request's stream until it closes. Says whether there is room for it. */
  admit({ stream, headers, rawHeaders }: Http2ServerRequest): boolean {
    const headerBytes = rawHeaders.reduce((sum, text) => sum + text.length, 0);
    if (this.#headerBytes + headerBytes > MAX_OPEN_HEADER_BYTES) return false;
    this.#isJavaDriver ||= String(headers["x-arango-driver"]).startsWith("JavaDriver/");
    this.#headerBytes += headerBytes;
    this.#streams.add(stream);
    stream.once("close", () => {
      this.#headerBytes -= headerBytes;
      this.#streams.delete(stream);
      if (this.#earlier !== undefined) this.#settle();
    });
    return true;
  }

  /** For a reply whose head is about to be written, once the port has closed. Resolves when its body may follow. */
  async holdBody(stream: ServerHttp2Stream): Promise<void> {
    if (this.#session.closed) return;
    this.#earlier ??= [...this.#streams];
    if (this.#isJavaDriver && this.#earlier.some((other) => other !== stream && isUnanswered(other))) return;
    this.#settle();
    return new Promise((resolve) => this.#held.push(resolve));
  }

  /** Sends `GOAWAY` now or, to a client that would then drop replies, when it has them or `withinMs` have passed. */
  end(withinMs: number): void {
    if (!this.#isJavaDriver) return void this.#close();
    this.#earlier ??= [...this.#streams];
    this.#settle();
    setTimeout(() => (this.#earlier = []), Math.max(0, withinMs - LAST_HOLD_MS)).unref();
    setTimeout(() => this.#close(), withinMs).unref();
  }

  #settle(): void {
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => this.#closeIfAnswered(), SETTLE_MS);
  }

  #closeIfAnswered(): void {
    if (![...this.#streams].some(isUnanswered)) this.#close();
  }

  #close(): void {
    this.#session.close();
    clearTimeout(this.#settling);
    const spreadMs = this.#isJavaDriver ? FAILOVER_MS : 0;
    for (const [n, release] of this.#held.splice(0).entries()) setTimeout(release, (spreadMs * n) / (n + 1));
  }
}
