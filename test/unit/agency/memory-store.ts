import { type Guard, type SeatClaim, type Store, StoreUnavailable } from "../../../agency/store/store.ts";

/** A store that keeps a list of its writes, and can be made to fail. */
export class MemoryStore implements Store {
  readonly values = new Map<string, string>();
  readonly writes: ReadonlyMap<string, string | undefined>[] = [];
  /** After this many further writes, it is unavailable. */
  writesLeft = Number.POSITIVE_INFINITY;

  async read(): Promise<Map<string, string>> {
    return new Map(this.values);
  }

  async write(guard: Guard, changes: ReadonlyMap<string, string | undefined>): Promise<boolean> {
    if (this.writesLeft-- <= 0) throw new StoreUnavailable("down");
    if (this.values.get(guard.key) !== guard.value) return false;
    this.writes.push(changes);
    for (const [key, value] of changes) {
      if (value === undefined) this.values.delete(key);
      else this.values.set(key, value);
    }
    return true;
  }

  async claimSeat(): Promise<SeatClaim> {
    return { kind: "won", release: async () => {} };
  }

  async continuity() {
    return { mark: "memory", isBroken: false };
  }

  close(): void {}

  /** The most keys, and the most bytes, in any one write. */
  get largest(): { readonly changes: number; readonly bytes: number } {
    const bytesOf = (write: ReadonlyMap<string, string | undefined>): number =>
      [...write].reduce((sum, [key, value = ""]) => sum + Buffer.byteLength(key + value), 0);
    return { changes: Math.max(...this.writes.map(({ size }) => size)), bytes: Math.max(...this.writes.map(bytesOf)) };
  }
}
