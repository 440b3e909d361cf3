/**
 * Finds ports for servers whose address nobody needs to know beforehand.
 *
 * Asking the kernel for a free port is not enough: the port is free again until the child binds it, and whenever the
 * child restarts, and in those moments a second cluster or an outgoing connection could take it. So we choose below
 * the range that outgoing connections use, and hold the UDP port of the same number as a claim. Every other cluster
 * respects the claim, and the kernel drops it when we die.
 */
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { formatAddress, type ListenAddress } from "../../common/address.ts";
import { messageOf, StartupError } from "../../common/errors.ts";

export const LOOPBACK_HOST = "127.0.0.1";

const FIRST_PORT = 20_000;
const LAST_PORT = 32_000;
const ATTEMPTS = 200;

/** Gives the first of `count` consecutive loopback ports, which are ours until this process ends. */
export async function claimPorts(count = 1): Promise<number> {
  let failure: unknown;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const first = randomInt(FIRST_PORT, LAST_PORT - count);
    try {
      for (let port = first; port < first + count; port++) await claim(port);
      return first;
    } catch (error) {
      failure = error;
    }
  }
  throw new StartupError(`found no free port from ${FIRST_PORT} to ${LAST_PORT}: ${messageOf(failure)}`);
}

async function claim(port: number): Promise<void> {
  const socket = createSocket("udp4").unref();
  try {
    await once(socket.bind(port, LOOPBACK_HOST), "listening");
    await tryListening({ host: LOOPBACK_HOST, port });
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** Lets a busy port fail the start at once, with advice, before any child runs. */
export async function requireFreePort(listen: ListenAddress): Promise<void> {
  try {
    await tryListening(listen);
  } catch (cause) {
    const isBusy = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
    const why = isBusy ? "it is in use. Choose another with --port." : messageOf(cause);
    throw new StartupError(`cannot listen on ${formatAddress(listen)}: ${why}`, { cause });
  }
}

async function tryListening({ host, port }: ListenAddress): Promise<void> {
  const server = createServer((client) => client.destroy());
  await once(server.listen(port, host), "listening");
  await once(server.close(), "close");
}
