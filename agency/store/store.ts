/** Where the agency keeps the Plan: etcd, or RocksDB inside a single agency process. */
export interface Store {
  /** Every key and its value, as of one moment. */
  read(): Promise<Map<string, string>>;
  /**
   * Makes the changes durably and as one, if the guard's key has the guard's value; `undefined` stands for no value.
   * Resolves to false if it has another. On `StoreUnavailable` the write may have happened, or may yet.
   */
  write(guard: Guard, changes: ReadonlyMap<string, string | undefined>): Promise<boolean>;
  /**
   * Takes the one seat for as long as this process lives, or says who has it. The seat only keeps the processes from
   * competing all the time. For a while two may believe that they have it, so writes must still be guarded.
   */
  claimSeat(name: string, onLost: () => void): Promise<SeatClaim>;
  /** `lastMark` is what an earlier call gave, and was stored with the Plan. */
  continuity(lastMark: string | undefined): Promise<Continuity>;
  close(): void;
}

export interface Continuity {
  /** Describes the store by something that a backup of it does not carry along. */
  readonly mark: string;
  /** It is not the store that gave the last mark, but a copy of that, and may be behind. */
  readonly isBroken: boolean;
}

export interface Guard {
  readonly key: string;
  readonly value: string | undefined;
}

export type SeatClaim =
  { readonly kind: "won"; release(): Promise<void> } | { readonly kind: "taken"; readonly by: string };

export class StoreUnavailable extends Error {}

/** What etcd allows in one transaction, less some room for its own framing. Every store is held to it. */
export const MAX_CHANGES_PER_WRITE = 128;
export const MAX_BYTES_PER_WRITE = 1_400_000;
