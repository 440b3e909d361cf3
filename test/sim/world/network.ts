/**
 * A network that behaves as TCP does. Frames on one connection keep their order; a partition holds them up and does
 * not lose them; and what was sent before a connection was closed can still arrive long after its sender gave up.
 */
import type { Link, LinkEvents, Network } from "../../../proto/rpc/network.ts";
import type { SimProcess } from "./process.ts";
import type { World } from "./world.ts";

export interface SentFrame {
  readonly from: SimProcess;
  readonly to: SimProcess | undefined;
  readonly bytes: Uint8Array;
}

/** One direction of a connection. */
class Pipe {
  readonly from: string;
  readonly to: string;
  readonly #net: SimNetwork;
  #queue: { readonly dueMs: number; readonly arrive: () => void }[] = [];
  #stalledUntilMs = 0;
  #scheduled = false;

  constructor(net: SimNetwork, from: string, to: string) {
    this.#net = net;
    this.from = from;
    this.to = to;
  }

  push(arrive: () => void): void {
    this.#queue.push({ dueMs: this.#net.world.nowMs + this.#net.latencyMs(), arrive });
    this.#net.carrying.add(this);
    this.pump();
  }

  stall(durationMs: number): void {
    this.#stalledUntilMs = this.#net.world.nowMs + durationMs;
  }

  /** Loses the last of what is under way. */
  cut(keep = this.#net.world.random.int(0, this.#queue.length)): void {
    this.#queue = this.#queue.slice(0, keep);
  }

  pump(): void {
    const [first] = this.#queue;
    if (first === undefined) this.#net.carrying.delete(this);
    if (this.#scheduled || first === undefined) return;
    const { world } = this.#net;
    this.#scheduled = true;
    world.at(Math.max(first.dueMs, this.#stalledUntilMs), () => {
      this.#scheduled = false;
      if (this.#net.isBlocked(this.from, this.to)) return void this.#net.blocked.add(this);
      if (world.nowMs >= this.#stalledUntilMs) this.#queue.shift()?.arrive();
      this.pump();
    });
  }
}

class End implements Link {
  readonly process: SimProcess;
  readonly out: Pipe;
  events: LinkEvents | undefined;
  peer: End | undefined;
  readonly #net: SimNetwork;
  #closed = false;
  readonly #die = (silently: boolean): void => {
    this.out.cut(silently ? 0 : undefined);
    this.#end(!silently);
  };

  constructor(net: SimNetwork, process: SimProcess, out: Pipe) {
    this.#net = net;
    this.process = process;
    this.out = out;
    process.onDeath.add(this.#die);
    net.ends.add(this);
  }

  send(bytes: Uint8Array): boolean {
    if (this.#closed) return false;
    const { world } = this.#net;
    this.out.push(() => this.peer?.tell((events) => events.received(bytes)));
    this.#net.onSend?.({ from: this.process, to: this.peer?.process, bytes });
    if (!world.random.chance(0.01)) return true;
    world.at(world.nowMs + this.#net.latencyMs(), () => this.tell((events) => events.ready()));
    return false;
  }

  setReading(): void {}

  close(): void {
    this.#end(true);
  }

  tell(event: (events: LinkEvents) => void): void {
    this.process.deliver(() => this.#closed || (this.events && event(this.events)));
  }

  reset(reason: string): void {
    this.tell((events) => {
      this.close();
      events.closed(reason);
    });
  }

  #end(tellPeer: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    this.process.onDeath.delete(this.#die);
    this.#net.ends.delete(this);
    if (tellPeer) this.out.push(() => this.peer?.reset("closed by the peer"));
  }
}

export class SimNetwork {
  readonly world: World;
  readonly ends = new Set<End>();
  readonly blocked = new Set<Pipe>();
  /** Those that have something yet to deliver, even if their sender is dead. */
  readonly carrying = new Set<Pipe>();
  onSend: ((frame: SentFrame) => void) | undefined;
  readonly #typicalMs: number;
  readonly #listeners = new Map<
    string,
    { readonly process: SimProcess; readonly accept: (link: Link) => LinkEvents }
  >();
  readonly #partitions = new Set<(from: string, to: string) => boolean>();

  constructor(world: World, typicalMs: number) {
    this.world = world;
    this.#typicalMs = typicalMs;
  }

  latencyMs(): number {
    const { random } = this.world;
    return this.#typicalMs * (0.5 + random.next()) * (random.chance(0.01) ? 10 : 1);
  }

  isBlocked(from: string, to: string): boolean {
    for (const blocks of this.#partitions) if (blocks(from, to)) return true;
    return false;
  }

  partition(blocks: (from: string, to: string) => boolean, durationMs: number): void {
    this.#partitions.add(blocks);
    this.world.at(this.world.nowMs + durationMs, () => {
      this.#partitions.delete(blocks);
      const pipes = [...this.blocked];
      this.blocked.clear();
      for (const pipe of pipes) pipe.pump();
    });
  }

  /** Resets the connections of a host, or some of them. The two ends find out at different times. */
  breakLinks(host: string, share: number): void {
    for (const end of this.#endsAt(host, share)) {
      end.peer?.out.cut();
      end.out.cut();
      this.world.at(this.world.nowMs + this.latencyMs(), () => end.reset("connection reset"));
    }
  }

  /** Holds up what a host has sent, or sends, on its present connections. New ones are not affected. */
  stallLinks(host: string, share: number, durationMs: number): void {
    for (const end of this.#endsAt(host, share)) end.out.stall(durationMs);
  }

  /** An address is a host's name. */
  seenFrom(process: SimProcess): Network {
    return {
      listen: async (address, accept) => {
        const listener = { process, accept };
        this.#listeners.set(address, listener);
        return { close: () => void (this.#listeners.get(address) === listener && this.#listeners.delete(address)) };
      },
      connect: (address, events) => {
        const { name } = process.host;
        const caller = new End(this, process, new Pipe(this, name, address));
        const back = new Pipe(this, address, name);
        caller.events = events;
        if (!process.alive) caller.close();
        caller.out.push(() => {
          const listener = this.#listeners.get(address);
          if (!listener?.process.alive) return back.push(() => caller.reset("connection refused"));
          const server = new End(this, listener.process, back);
          [caller.peer, server.peer] = [server, caller];
          listener.process.deliver(() => {
            server.events = listener.accept(server);
            back.push(() => caller.tell((events) => events.ready()));
          });
        });
        return caller;
      },
    };
  }

  #endsAt(host: string, share: number): End[] {
    return [...this.ends].filter(({ process }) => process.host.name === host && this.world.random.chance(share));
  }
}
