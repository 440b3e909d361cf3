/**
 * The clock and the network, lent to one run of a server until it meets damage.
 *
 * From that moment the run is as dead as a killed process: its timers never fire, its connections are closed, and
 * nothing reaches it or leaves it. So none of its parts has to know how to stop halfway.
 */
import type { Clock, Runtime } from "../../common/runtime/runtime.ts";
import type { Link, LinkEvents, Network } from "../../proto/rpc/network.ts";

export class Revocable {
  readonly runtime: Runtime;
  readonly network: Network;
  /** Resolves to the error for which the run was ended. */
  readonly revoked: Promise<unknown>;
  readonly #cleanUps = new Set<(error: unknown) => void>();
  #isRevoked = false;

  /** A panic over an error that `isSurvivable` ends the run. Any other ends the process. */
  constructor(runtime: Runtime, network: Network, isSurvivable: (error: unknown) => boolean) {
    this.revoked = new Promise((resolve) => this.onRevoke(resolve));
    this.runtime = {
      clock: this.#lendClock(runtime.clock),
      log: this.#lendLog(runtime.log),
      random: () => runtime.random(),
      uuid: () => runtime.uuid(),
      usage: runtime.usage,
      panic: (error) => {
        if (this.#isRevoked) return;
        if (!isSurvivable(error)) return runtime.panic(error);
        this.#isRevoked = true;
        for (const cleanUp of this.#cleanUps) cleanUp(error);
      },
    };
    this.network = this.#lendNetwork(network);
  }

  get isRevoked(): boolean {
    return this.#isRevoked;
  }

  onRevoke(cleanUp: (error: unknown) => void): void {
    this.#cleanUps.add(cleanUp);
  }

  /** The error that revokes the run goes on to unwind its stack, and stops here. */
  #call(callback: () => void): void {
    if (this.#isRevoked) return;
    try {
      callback();
    } catch (error) {
      if (!this.#isRevoked) throw error;
    }
  }

  #lendClock(clock: Clock): Clock {
    const { turns } = clock;
    return {
      ...clock,
      after: (delayMs, callback) => clock.after(delayMs, () => this.#call(callback)),
      defer: (callback) => clock.defer(() => this.#call(callback)),
      turns: turns && {
        get queueMs() {
          return turns.queueMs;
        },
        get waiting() {
          return turns.waiting;
        },
        hasRoomNow: () => turns.hasRoomNow(),
        enqueue: (slice) => turns.enqueue(() => this.#call(slice)),
      },
    };
  }

  #lendLog(log: Runtime["log"]): Runtime["log"] {
    const at = (level: Exclude<keyof Runtime["log"], "book">) => (fields: object, message: string) =>
      this.#call(() => log[level](fields, message));
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error"), book: log.book };
  }

  #lendNetwork(network: Network): Network {
    return {
      connect: (address, events) => {
        const link = network.connect(
          address,
          this.#lendEvents(events, () => lent.close()),
        );
        const lent: Link = this.#lendLink(link);
        return lent;
      },
      listen: async (address, accept) => {
        const listener = await network.listen(address, (link) => {
          const lent = this.#lendLink(link);
          return this.#lendEvents(accept(lent), () => lent.close());
        });
        if (this.#isRevoked) listener.close();
        else this.onRevoke(() => listener.close());
        return listener;
      },
    };
  }

  #lendLink(link: Link): Link {
    const close = (): void => {
      this.#cleanUps.delete(close);
      link.close();
    };
    if (this.#isRevoked) close();
    else this.onRevoke(close);
    return { send: (frame) => link.send(frame), setReading: (reading) => link.setReading(reading), close };
  }

  #lendEvents(events: LinkEvents, onClosed: () => void): LinkEvents {
    return {
      ready: () => this.#call(() => events.ready()),
      received: (frame) => this.#call(() => events.received(frame)),
      closed: (reason) => {
        onClosed();
        this.#call(() => events.closed(reason));
      },
    };
  }
}
