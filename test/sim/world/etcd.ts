import { MAX_CHANGES_PER_WRITE, type Store, StoreUnavailable } from "../../../agency/store/store.ts";
import type { SimNetwork } from "./network.ts";
import type { SimProcess } from "./process.ts";
import type { World } from "./world.ts";

const HOST = "etcd";
const TIMEOUT_MS = 1500;
const SEAT_TTL_MS = 2000;

/**
 * etcd as its clients see it: linearizable, but a request can time out and take effect later, and a seat can pass to
 * another process well before its holder hears of it. It is a host on the network, so partitions cut it off.
 */
export class SimEtcd {
  readonly rows = new Map<string, string>();
  /** Requests that are yet to take effect. */
  underWay = 0;
  readonly #world: World;
  readonly #network: SimNetwork;
  #seat: { readonly name: string; renewedAtMs: number } | undefined;
  #slowUntilMs = 0;

  constructor(world: World, network: SimNetwork) {
    this.#world = world;
    this.#network = network;
  }

  slowDown(durationMs: number): void {
    this.#slowUntilMs = this.#world.nowMs + durationMs;
  }

  vacateSeat(): void {
    this.#seat = undefined;
  }

  storeFor(process: SimProcess): Store {
    const ask = <T>(effect: () => T) => this.#ask(process, effect);
    return {
      read: () => ask(() => new Map(this.rows)),
      write: (guard, changes) =>
        ask(() => {
          if (changes.size > MAX_CHANGES_PER_WRITE) throw new Error("too many operations for etcd");
          if (this.rows.get(guard.key) !== guard.value) return false;
          for (const [key, value] of changes) value === undefined ? this.rows.delete(key) : this.rows.set(key, value);
          return true;
        }),
      claimSeat: async (name, onLost) => {
        const mine = { name, renewedAtMs: 0 };
        const holder = await ask(() => {
          if (this.#seat === undefined || this.#world.nowMs - this.#seat.renewedAtMs > SEAT_TTL_MS) {
            this.#seat = Object.assign(mine, { renewedAtMs: this.#world.nowMs });
          }
          return this.#seat;
        });
        return holder === mine ? this.#hold(process, mine, onLost) : { kind: "taken", by: holder.name };
      },
      continuity: async () => ({ mark: "etcd", isBroken: false }),
      close() {},
    };
  }

  #hold(process: SimProcess, seat: { renewedAtMs: number }, onLost: () => void) {
    let released = false;
    const renew = () => {
      if (released) return;
      const reachable = !this.#network.isBlocked(process.host.name, HOST);
      if (reachable && this.#seat === seat) seat.renewedAtMs = this.#world.nowMs;
      if (this.#world.nowMs - seat.renewedAtMs > (reachable ? 0 : 2 * SEAT_TTL_MS)) onLost();
      else process.clock.after(SEAT_TTL_MS / 3, renew);
    };
    process.clock.after(SEAT_TTL_MS / 3, renew);
    const release = async () => {
      released = true;
      await this.#ask(process, () => this.#seat === seat && this.vacateSeat()).catch(() => {});
    };
    return { kind: "won", release } as const;
  }

  #ask<T>(process: SimProcess, effect: () => T): Promise<T> {
    const world = this.#world;
    const { name } = process.host;
    const delayMs = () => (world.nowMs < this.#slowUntilMs ? world.random.scale(100, 4000) : this.#network.latencyMs());
    return new Promise((resolve, reject) => {
      const timeout = process.clock.after(TIMEOUT_MS, () => reject(new StoreUnavailable("etcd: timed out")));
      if (this.#network.isBlocked(name, HOST) || !process.alive) return;
      this.underWay++;
      world.at(world.nowMs + delayMs(), () => {
        this.underWay--;
        const result = effect();
        if (this.#network.isBlocked(HOST, name)) return;
        const answer = () => {
          timeout.cancel();
          resolve(result);
        };
        world.at(world.nowMs + delayMs(), () => process.deliver(answer));
      });
    });
  }
}
