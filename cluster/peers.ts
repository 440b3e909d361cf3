import type { ServerId } from "../common/plan/records.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import type { Method, ReplyOf, RequestOf } from "../proto/codec.ts";
import { type CallOptions, Channel } from "../proto/rpc/channel.ts";
import { NoAnswer } from "../proto/rpc/failure.ts";
import type { Network } from "../proto/rpc/network.ts";
import type { Timeline } from "../proto/rpc/timeline.ts";
import type { Membership } from "./membership.ts";

/** Calls DB servers by their id, at whatever address the Plan gives. */
export class Peers {
  readonly #runtime: Runtime;
  readonly #network: Network;
  readonly #membership: Membership;
  readonly #timeline: Timeline;
  readonly #channels = new Map<ServerId, { readonly channel: Channel; readonly incarnation: number }>();
  #closed = false;

  constructor(runtime: Runtime, network: Network, membership: Membership, timeline: Timeline) {
    this.#runtime = runtime;
    this.#network = network;
    this.#membership = membership;
    this.#timeline = timeline;
    membership.onPlanChange(() => {
      // What is written after a change of the schema comes after it in the feed.
      timeline.observe(membership.plan.feed?.lastTick ?? 0);
      this.#dropOutdated();
    });
  }

  /** How long work waits at the busiest of them. */
  get queueMs(): number {
    return Math.max(0, ...Array.from(this.#channels.values(), ({ channel }) => channel.peerQueueMs));
  }

  call<M extends Method>(
    server: ServerId,
    method: M,
    request: RequestOf<M>,
    options: CallOptions,
  ): Promise<ReplyOf<M>> {
    const channel = this.#channels.get(server)?.channel ?? this.#open(server);
    if (channel === undefined) return Promise.reject(new NoAnswer(`${server} cannot be reached from here`, false));
    return channel.call(method, request, options);
  }

  close(): void {
    this.#closed = true;
    for (const { channel } of this.#channels.values()) channel.close("this server is stopping");
  }

  #open(server: ServerId): Channel | undefined {
    const record = this.#membership.plan.servers.get(server);
    if (record === undefined || this.#closed) return undefined;
    const channel = new Channel(this.#runtime, this.#network, record.address, server, this.#timeline);
    this.#channels.set(server, { channel, incarnation: record.incarnation });
    return channel;
  }

  #dropOutdated(): void {
    for (const [server, { channel, incarnation }] of this.#channels) {
      if (this.#membership.plan.servers.get(server)?.incarnation === incarnation) continue;
      this.#channels.delete(server);
      channel.close("the server has restarted or left");
    }
  }
}
