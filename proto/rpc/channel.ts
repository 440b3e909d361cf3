/**
 * Calls to one peer, over one link that is opened when needed.
 *
 * Every call ends: with the peer's answer, at its deadline, when it is cancelled, or when the link breaks. A link
 * that has gone silent while calls wait is pinged, and then given up, since TCP can take minutes to notice.
 * The channel never repeats a call. Only the caller knows whether that is safe.
 */
import { BusyMap } from "../../common/busy-map.ts";
import { MiB } from "../../common/limits.ts";
import type { Runtime, Timer } from "../../common/runtime/runtime.ts";
import { type Codec, codecOf, type Method, methodCodec, type ReplyOf, type RequestOf } from "../codec.ts";
import type { Call } from "../generated/messages.ts";
import { fromFailure, NoAnswer } from "./failure.ts";
import type { Link, Network } from "./network.ts";
import { Outbox } from "./outbox.ts";
import { Timeline } from "./timeline.ts";

const PING_AFTER_MS = 1000;
const GIVE_UP_AFTER_MS = 5000;
/** A ping waits behind the calls that were sent before it, which a link between zones may take this long to carry. */
const SLOWEST_MS_PER_MIB = 1000;
const RECONNECT_AFTER_MS = 50;
const MAX_WAITING_BYTES = 256 * MiB;
const MAX_CALLS = 100_000;

const FRAME = codecOf("Frame");

export interface CallOptions {
  readonly timeoutMs: number;
  /** Any of them gives the call up. */
  readonly cancellations?: readonly Cancellation[];
}

/** Gives up every call that was made with it. Lighter than an `AbortSignal`, which costs more than a call does. */
export class Cancellation {
  readonly #channels = new Set<Channel>();

  /** Called for each call. To keep track of the calls themselves would cost far more than the rare search for them. */
  noteUseOn(channel: Channel): void {
    this.#channels.add(channel);
  }

  cancel(reason: string): void {
    for (const channel of this.#channels) channel.abandonCallsWith(this, reason);
  }
}

interface PendingCall extends Call {
  readonly codec: Codec<unknown>;
  readonly deadlineMs: number;
  readonly cancellations: readonly Cancellation[];
  readonly resolve: (reply: never) => void;
  readonly reject: (error: Error) => void;
  sent: boolean;
}

export class Channel {
  readonly address: string;
  readonly #runtime: Runtime;
  readonly #network: Network;
  readonly #peer: string;
  readonly #timeline: Timeline;
  readonly #calls = new BusyMap<number, PendingCall>();
  readonly #outbox: Outbox<PendingCall>;
  #link: Link | undefined;
  #connected = false;
  #closed = false;
  #lastId = 0;
  #peerQueueMs = 0;
  /** Since when we have wanted to hear from the peer, and have not. */
  #silentSinceMs: number | undefined;
  #down: { readonly untilMs: number; readonly reason: string } | undefined;
  #alarm: { readonly atMs: number; readonly timer: Timer } | undefined;

  /** `peer` is the id that the server at `address` must have, or empty if any will do. */
  constructor(runtime: Runtime, network: Network, address: string, peer: string, timeline = new Timeline()) {
    this.#runtime = runtime;
    this.#network = network;
    this.address = address;
    this.#peer = peer;
    this.#timeline = timeline;
    this.#outbox = new Outbox(runtime.clock, (calls) => this.#sendFrame(calls));
  }

  /** How long work waits at the peer, as it last said. With no call of ours under way, that is stale, and 0 is given. */
  get peerQueueMs(): number {
    return this.#calls.size === 0 ? 0 : this.#peerQueueMs;
  }

  /** Rejects with the peer's `ArangoError`, or with `NoAnswer`. */
  call<M extends Method>(method: M, request: RequestOf<M>, options: CallOptions): Promise<ReplyOf<M>> {
    const nowMs = this.#runtime.clock.monotonicMs();
    const obstacle = this.#obstacle(nowMs);
    if (obstacle !== undefined) return Promise.reject(new NoAnswer(`${this.address}: ${obstacle}`, false));
    this.#silentSinceMs ??= nowMs;
    this.#link ??= this.#connect();

    const codec = methodCodec(method);
    return new Promise((resolve, reject) => {
      const call: PendingCall = {
        id: ++this.#lastId,
        method,
        body: codec.request.encode(request),
        codec: codec.reply,
        deadlineMs: nowMs + options.timeoutMs,
        cancellations: options.cancellations ?? [],
        resolve,
        reject,
        sent: false,
      };
      this.#calls.set(call.id, call);
      for (const cancellation of call.cancellations) cancellation.noteUseOn(this);
      this.#outbox.add(call);
      this.#wakeBy(Math.min(call.deadlineMs, nowMs + PING_AFTER_MS), nowMs);
    });
  }

  abandonCallsWith(cancellation: Cancellation, reason: string): void {
    for (const call of this.#calls.values()) if (call.cancellations.includes(cancellation)) this.#abandon(call, reason);
  }

  close(reason: string): void {
    this.#closed = true;
    this.#alarm?.timer.cancel();
    this.#disconnect(reason);
  }

  #obstacle(nowMs: number): string | undefined {
    if (this.#closed) return "the channel is closed";
    if (this.#down !== undefined && nowMs < this.#down.untilMs) return this.#down.reason;
    if (this.#outbox.bytes > MAX_WAITING_BYTES || this.#calls.size >= MAX_CALLS) return "too many calls are waiting";
    return undefined;
  }

  #connect(): Link {
    return this.#network.connect(this.address, {
      ready: () => {
        this.#connected = true;
        this.#outbox.resume();
      },
      received: (frame) => this.#receive(frame),
      closed: (reason) => this.#disconnect(reason),
    });
  }

  #disconnect(reason: string): void {
    this.#link?.close();
    this.#link = undefined;
    this.#connected = false;
    this.#silentSinceMs = undefined;
    this.#down = { untilMs: this.#runtime.clock.monotonicMs() + RECONNECT_AFTER_MS, reason };
    this.#outbox.reset();
    for (const call of this.#calls.values()) this.#abandon(call, reason);
  }

  #sendFrame(queued: PendingCall[]): boolean {
    const calls = queued.filter((call) => this.#calls.has(call.id));
    for (const call of calls) call.sent = true;
    return (
      this.#link?.send(FRAME.encode({ to: this.#peer, calls, replies: [], clock: this.#timeline.latest })) ?? false
    );
  }

  #receive(frame: Uint8Array): void {
    const { replies, clock, queueMs = 0 } = FRAME.decode(frame);
    this.#timeline.observe(clock);
    this.#peerQueueMs = queueMs;
    for (const { id, body, failure } of replies) {
      const call = this.#calls.get(id);
      if (call === undefined) continue;
      this.#calls.delete(id);
      if (failure === undefined) call.resolve(call.codec.decode(body) as never);
      else call.reject(fromFailure(failure));
    }
    this.#silentSinceMs = this.#calls.size === 0 ? undefined : this.#runtime.clock.monotonicMs();
  }

  #abandon(call: PendingCall, reason: string): void {
    this.#calls.delete(call.id);
    call.reject(new NoAnswer(`${this.address}: ${reason}`, call.sent));
  }

  /** One timer serves all calls. */
  #wakeBy(atMs: number, nowMs: number): void {
    if (this.#alarm !== undefined && this.#alarm.atMs <= atMs) return;
    this.#alarm?.timer.cancel();
    const { clock } = this.#runtime;
    // If this process was the one that stalled, answers are waiting to be read. Deferring lets them in first.
    this.#alarm = { atMs, timer: clock.after(atMs - nowMs, () => clock.defer(() => this.#checkDeadlines(atMs))) };
  }

  #checkDeadlines(dueMs: number): void {
    this.#alarm?.timer.cancel();
    this.#alarm = undefined;
    const nowMs = this.#runtime.clock.monotonicMs();
    let nextMs = nowMs + PING_AFTER_MS;
    let sentBytes = 0;
    for (const call of this.#calls.values()) {
      if (call.sent) sentBytes += call.body.length;
      if (call.deadlineMs <= nowMs) this.#abandon(call, `no answer to ${call.method} in time`);
      else nextMs = Math.min(nextMs, call.deadlineMs);
    }
    if (this.#silentSinceMs === undefined) return;
    // Time in which we did not run, and so sent no pings, says nothing about the peer.
    this.#silentSinceMs += Math.max(0, nowMs - dueMs);
    const silentMs = nowMs - this.#silentSinceMs;
    if (silentMs >= GIVE_UP_AFTER_MS + Math.floor(sentBytes / MiB) * SLOWEST_MS_PER_MIB) {
      this.#disconnect(`silent for ${Math.round(silentMs)} ms`);
      return;
    }
    if (silentMs >= PING_AFTER_MS && this.#connected) this.#sendFrame([]);
    this.#wakeBy(nextMs, nowMs);
  }
}
