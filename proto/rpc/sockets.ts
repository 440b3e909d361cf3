/**
 * The network over TCP, or TLS: each link is a connection of its own.
 *
 * It opens with a greeting from each side, a line with the protocol's number and a proof of the cluster's secret. The
 * caller sends no frame before it has the server's, so a call to a server that is down is known not to have been delivered.
 */
import { createHmac, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, isIP, type Server, type Socket } from "node:net";
import { connect as connectTls, createServer as createTlsServer } from "node:tls";
import type { ListenAddress } from "../../common/address.ts";
import { cannotListen } from "../../common/errors.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import type { Tls } from "../../common/tls.ts";
import type { Link, LinkEvents, Listener, Network } from "./network.ts";
import { SocketLink } from "./socket-link.ts";

/** Its number is raised whenever a message changes its meaning. Servers that differ in it would misread each other. */
const PROTOCOL = "zutano/4 ";
const MAX_GREETING_BYTES = 128;
const GREETING_MS = 10_000;
/** Callers ping a silent server themselves. This lets a server notice a caller whose machine has vanished. */
const KEEP_ALIVE_MS = 60_000;

/** What a server sends in place of its proof. */
const REFUSED = "refused";
const TLS_ALERT = "\x15";

const OTHER_RELEASE =
  "the two servers are of releases that cannot work together: stop all servers, and upgrade them all";
const OTHER_SECRET = "the secret was refused: give every role the same --jwt-secret-file";
const TLS_ON_ONE_SIDE = "give --tls.cert-file to every role, or to none";

type Side = "zutano-caller" | "zutano-server";

export class SocketNetwork implements Network {
  readonly #secret: string;
  readonly #log: Logger;
  readonly #tls: Tls | undefined;
  readonly #warnedAbout = new Set<string>();

  /** Both ends of a link must hold the same secret, or both none, and the same goes for having a certificate. */
  constructor(secret: string | undefined, log: Logger, tls?: Tls) {
    this.#secret = secret ?? "";
    this.#log = log;
    this.#tls = tls;
  }

  connect(address: string, events: LinkEvents): Link {
    const socket = this.#dial(splitAddress(address)).setNoDelay();
    const link = new SocketLink(socket);
    link.attach(events);
    socket.on("error", ({ message }) => {
      const advice = adviceOn(message);
      if (advice !== undefined) this.#warnOnce(address, `${message.trim()}: ${advice}`);
    });
    // Under TLS, nothing is written until the server's certificate has been checked.
    socket.once(this.#tls === undefined ? "connect" : "secureConnect", () =>
      socket.write(this.#greeting("zutano-caller")),
    );
    readGreeting(socket, (greeting, rest) => {
      const objection = this.#objectionTo(greeting, "zutano-server");
      if (objection === undefined) {
        events.ready();
        link.open(rest);
      } else {
        this.#warnOnce(address, objection);
        link.fail(objection);
      }
    });
    return link;
  }

  async listen(address: string, accept: (link: Link) => LinkEvents): Promise<Listener> {
    const server = this.#createServer((socket) => this.#greet(socket, accept));
    const sockets = new Set<Socket>();
    server.on("connection", (socket: Socket) => {
      sockets.add(socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS));
      socket.once("close", () => sockets.delete(socket));
    });
    await once(server.listen(splitAddress(address)), "listening").catch((cause: unknown) => {
      throw cannotListen(address, cause);
    });
    server.on("error", (err) => this.#log.warn({ err }, "a connection could not be accepted"));
    return {
      close() {
        server.close();
        for (const socket of sockets) socket.destroy();
      },
    };
  }

  #dial({ host, port }: ListenAddress): Socket {
    if (this.#tls === undefined) return connect(port, host);
    const { trust: secureContext, checkName } = this.#tls.current;
    return connectTls({
      host,
      port,
      secureContext,
      servername: isIP(host) === 0 ? host : undefined,
      checkServerIdentity: (_askedFor, presented) => checkName(host, presented),
    });
  }

  /** It asks callers for no certificate: they prove themselves by the cluster's secret, once they have verified ours. */
  #createServer(onConnected: (socket: Socket) => void): Server {
    if (this.#tls === undefined) return createServer(onConnected);
    const server = createTlsServer({ ...this.#tls.current.identity, handshakeTimeout: GREETING_MS }, onConnected);
    this.#tls.onRenewal(({ identity }) => server.setSecureContext(identity));
    return server.on("tlsClientError", (_error, socket) => socket.destroy());
  }

  #greet(socket: Socket, accept: (link: Link) => LinkEvents): void {
    // If this process was the one that stalled, the greeting is waiting to be read.
    const deadline = setTimeout(() => setImmediate(() => isGreeted || socket.destroy()), GREETING_MS).unref();
    let isGreeted = false;
    socket.on("error", () => socket.destroy());
    readGreeting(socket, (greeting, rest) => {
      if (this.#objectionTo(greeting, "zutano-caller") !== undefined) return void socket.end(`${PROTOCOL}${REFUSED}\n`);
      isGreeted = true;
      clearTimeout(deadline);
      socket.write(this.#greeting("zutano-server"));
      const link = new SocketLink(socket);
      link.attach(accept(link));
      link.open(rest);
    });
  }

  /** The proof is derived from the secret, so that reading it off the wire does not let anyone sign users' tokens. */
  #greeting(side: Side): string {
    return `${PROTOCOL}${createHmac("sha256", this.#secret).update(side).digest("base64url")}\n`;
  }

  #objectionTo(greeting: string, side: Side): string | undefined {
    if (!greeting.startsWith(PROTOCOL)) return greeting.startsWith(TLS_ALERT) ? TLS_ON_ONE_SIDE : OTHER_RELEASE;
    const [given, wanted] = [greeting, this.#greeting(side)].map((text) => Buffer.from(text)) as [Buffer, Buffer];
    return given.length === wanted.length && timingSafeEqual(given, wanted) ? undefined : OTHER_SECRET;
  }

  #warnOnce(address: string, message: string): void {
    if (!this.#warnedAbout.has(address)) this.#log.error({ address }, message);
    this.#warnedAbout.add(address);
  }
}

/** Gives the peer's first line, or as much of it as shows that it is no greeting. */
function readGreeting(socket: Socket, onRead: (greeting: string, rest: Buffer) => void): void {
  let head = Buffer.alloc(0);
  socket.on("data", function look(chunk: Buffer) {
    head = Buffer.concat([head, chunk]);
    const text = head.toString("latin1", 0, MAX_GREETING_BYTES);
    const end = text.indexOf("\n") + 1;
    if (end === 0 && text.length < MAX_GREETING_BYTES && PROTOCOL.startsWith(text.slice(0, PROTOCOL.length))) return;
    socket.off("data", look);
    onRead(text.slice(0, end || text.length), head.subarray(end));
  });
}

function splitAddress(address: string): ListenAddress {
  const colon = address.lastIndexOf(":");
  return { host: address.slice(0, colon).replace(/^\[(.*)\]$/, "$1"), port: Number(address.slice(colon + 1)) };
}

/** For the failures that waiting will not mend. */
function adviceOn(failure: string): string | undefined {
  if (/certificate/i.test(failure)) return "check that server's certificate, and --tls.ca-file here";
  return /SSL routines/.test(failure) ? TLS_ON_ONE_SIDE : undefined;
}
