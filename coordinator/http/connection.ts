import { setMaxListeners } from "node:events";
import type { Socket } from "node:net";

/** What the requests on one socket share. Under HTTP/2, each stream has a socket of its own. */
export interface Connection {
  /** The client's IP address. */
  readonly address: string;
  /** Aborted once the client has hung up. Whoever listens must stop when their request ends. */
  readonly closed: AbortSignal;
  /** The same for all streams of one HTTP/2 connection. */
  readonly identity: object;
}

const connections = new WeakMap<Socket, Connection>();

/** There is one signal for each connection, so that a request which never listens to it pays nothing. */
export function connectionOf(socket: Socket, identity: object = socket): Connection {
  let connection = connections.get(socket);
  if (connection === undefined) {
    const closing = new AbortController();
    // A client may send any number of requests without waiting for a reply.
    setMaxListeners(0, closing.signal);
    if (socket.destroyed) closing.abort();
    else socket.once("close", () => closing.abort());
    connection = { address: socket.remoteAddress ?? "", closed: closing.signal, identity };
    connections.set(socket, connection);
  }
  return connection;
}
