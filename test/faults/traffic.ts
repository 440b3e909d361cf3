import { Client, type Headers, type Json, type Reply } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { Operator } from "../support/operator.ts";
import { Writers } from "./writers.ts";

const WRITERS = 8;
const WRITES_AROUND = 200;

/** Like a driver that was given several coordinators, it tries the next when one is not there or not ready yet. */
export class RoamingClient extends Client {
  readonly #clients: Client[];

  constructor(clients: readonly Client[]) {
    super(clients[0]?.url ?? "");
    this.#clients = [...clients];
  }

  override async request<Body = Json>(
    method: string,
    path: string,
    body?: unknown,
    headers?: Headers,
  ): Promise<Reply<Body>> {
    for (const client of this.#clients.slice(0, -1)) {
      const reply = await client.request<Body>(method, path, body, headers).catch((error: NodeJS.ErrnoException) => {
        // Any other failure may have come after the request took effect.
        if (error.code !== "ECONNREFUSED") throw error;
      });
      if (reply !== undefined && (reply.body as Json | undefined)?.errorNum !== 503) return reply;
    }
    return (this.#clients.at(-1) as Client).request(method, path, body, headers);
  }
}

export interface Outcome {
  /** Errors that clients saw, stale reads, and writes that were lost or made twice. */
  readonly problems: readonly string[];
  readonly longestWaitMs: number;
  readonly writes: number;
}

export interface TrafficOptions {
  /** Each gets the same number of writers. The first coordinator, by default. */
  readonly clients?: readonly Client[];
  /** How many documents the collection holds beforehand. */
  readonly documents?: number;
}

/** Keeps eight writers busy before, during and after `event`. Then checks what they were told against every copy. */
export async function underTraffic(
  cluster: TestCluster,
  collection: string,
  event: (writers: Writers) => Promise<unknown>,
  { clients = [cluster.client()], documents = 0 }: TrafficOptions = {},
): Promise<Outcome> {
  const operator = new Operator(cluster, clients[0]);
  const writers = new Writers(clients, collection);
  writers.start(WRITERS / clients.length);
  try {
    await writers.progress(WRITES_AROUND);
    writers.takeLongestWaitMs();
    await event(writers);
    await writers.progress(WRITES_AROUND);
  } finally {
    await writers.stop();
  }
  await operator.settled();
  const { wrong, present } = await writers.audit(operator.client);
  const stored = await operator.countAgreed(collection);
  if (stored !== documents + present) wrong.push(`${stored} documents are stored, not ${documents + present}`);
  const problems = [...writers.failures, ...wrong];
  return { problems, longestWaitMs: writers.takeLongestWaitMs(), writes: writers.acknowledged };
}
