import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { claimPorts, LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import type { ServerSpec } from "./server.ts";

/** A TCP proxy on loopback, which can fall silent as a cut cable does. */
export class TcpProxy {
  readonly address: string;
  /** Has a server that is added to a cluster reach the target by way of this proxy. */
  readonly inTheWayOf: (spec: ServerSpec) => ServerSpec;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  #bytesLeft = Number.POSITIVE_INFINITY;

  static async to(target: string): Promise<TcpProxy> {
    const port = await claimPorts();
    const proxy = new TcpProxy(port, target);
    await once(proxy.#server.listen(port, LOOPBACK_HOST), "listening");
    return proxy;
  }

  private constructor(port: number, target: string) {
    const targetPort = Number(target.split(":")[1]);
    this.address = `${LOOPBACK_HOST}:${port}`;
    this.inTheWayOf = (spec) => ({ ...spec, args: spec.args.map((word) => word.replace(target, this.address)) });
    this.#server = createServer({ noDelay: true }, (caller) => {
      const callee = connect({ host: LOOPBACK_HOST, port: targetPort, noDelay: true });
      this.#forward(caller, callee);
      this.#forward(callee, caller);
    });
  }

  get isCut(): boolean {
    return this.#bytesLeft <= 0;
  }

  /** Lets this many more bytes through, and then none. */
  cut(afterBytes = 0): void {
    this.#bytesLeft = afterBytes;
  }

  /** The connections that were open have lost bytes, so they end. */
  heal(): void {
    this.#bytesLeft = Number.POSITIVE_INFINITY;
    for (const socket of this.#sockets) socket.destroy();
  }

  close(): void {
    this.#server.close();
    this.heal();
  }

  #forward(from: Socket, to: Socket): void {
    this.#sockets.add(from);
    from.on("data", (bytes: Buffer) => {
      if (!this.isCut) to.write(bytes);
      this.#bytesLeft -= bytes.length;
    });
    // An error closes the socket, which is all that the other end needs to learn.
    from.on("error", () => {});
    from.on("close", () => {
      this.#sockets.delete(from);
      if (!this.isCut) to.end();
    });
  }
}
