import { ArangoError, isRefusal } from "../common/errors.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { sleep } from "../common/runtime/waiting.ts";
import type { Method, ReplyOf, RequestOf } from "../proto/codec.ts";
import { Cancellation, Channel } from "../proto/rpc/channel.ts";
import { NoAnswer } from "../proto/rpc/failure.ts";
import type { Network } from "../proto/rpc/network.ts";

const RETRY_AFTER_MS = 60;

/** Whether a call failed only because it did not reach the elected agency process, or that one lost its seat. */
export function isAgencyAbsent(error: unknown): boolean {
  return error instanceof NoAnswer || isRefusal(error, "CLUSTER_AGENCY_COMMUNICATION_FAILED");
}

/** Calls whichever agency process is elected. Its links carry no documents, so heartbeats never wait behind data. */
export class AgencyClient {
  readonly #runtime: Runtime;
  readonly #network: Network;
  readonly #addresses: readonly string[];
  readonly #channels = new Map<string, Channel>();
  #next = 0;
  #current: { readonly channel: Channel; readonly cancellation: Cancellation };
  #closed = false;

  constructor(runtime: Runtime, network: Network, addresses: readonly string[]) {
    this.#runtime = runtime;
    this.#network = network;
    this.#addresses = addresses;
    this.#current = this.#turnTo(undefined);
  }

  /** One try. If it misses the elected process, the next goes to another. */
  async call<M extends Method>(method: M, request: RequestOf<M>, timeoutMs: number): Promise<ReplyOf<M>> {
    const used = this.#current;
    try {
      return await used.channel.call(method, request, { timeoutMs, cancellations: [used.cancellation] });
    } catch (error) {
      if (isAgencyAbsent(error) && used === this.#current && !this.#closed) {
        const hint = error instanceof ArangoError ? error.extra?.leader : undefined;
        this.#current = this.#turnTo(typeof hint === "string" ? hint : undefined);
        if (this.#current.channel === used.channel) this.#current = used;
        else used.cancellation.cancel("turning to another agency process");
      }
      throw error;
    }
  }

  /** Tries for `patienceMs`. For calls that are safe to repeat. */
  async persist<M extends Method>(method: M, request: RequestOf<M>, patienceMs: number): Promise<ReplyOf<M>> {
    const { clock } = this.#runtime;
    const deadlineMs = clock.monotonicMs() + patienceMs;
    let maybeDelivered = false;
    for (;;) {
      try {
        return await this.call(method, request, deadlineMs - clock.monotonicMs());
      } catch (error) {
        if (!isAgencyAbsent(error)) throw error;
        maybeDelivered ||= error instanceof NoAnswer ? error.maybeDelivered : wasElected(error);
        if (this.#closed || clock.monotonicMs() + RETRY_AFTER_MS >= deadlineMs) {
          throw new NoAnswer(`the agency does not answer (${(error as Error).message})`, maybeDelivered);
        }
      }
      await this.pause();
    }
  }

  /** The wait between two tries. */
  pause(): Promise<void> {
    return sleep(this.#runtime.clock, RETRY_AFTER_MS);
  }

  close(): void {
    this.#closed = true;
    for (const channel of this.#channels.values()) channel.close("this server is stopping");
  }

  #turnTo(hint: string | undefined): { channel: Channel; cancellation: Cancellation } {
    const address = hint ?? this.#addresses[this.#next++ % this.#addresses.length] ?? "";
    const channel = this.#channels.get(address) ?? new Channel(this.#runtime, this.#network, address, "");
    this.#channels.set(address, channel);
    return { channel, cancellation: new Cancellation() };
  }
}

/** A process that lost its seat in the middle of a call may have carried it out. One that stands by has not. */
function wasElected(error: unknown): boolean {
  return error instanceof ArangoError && error.extra?.standby !== true;
}
