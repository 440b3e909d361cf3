/** Receives the large values of queries, and keeps them for their fragments. See cluster/parcels.ts. */
import type { Memory } from "../../aql/run/memory.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { parseInSlices } from "../../common/values/json-slices.ts";
import type { Value } from "../../common/values/value.ts";
import type { ParcelPiece } from "../../proto/generated/messages.ts";
import type { Account, Accounts } from "./accounts.ts";

/** A sender drops its parcels. This is for one that has gone, or whose client is slow to ask for more rows. */
const EXPIRES_AFTER_MS = 15_000;

interface Parcel {
  readonly query: string;
  readonly account: Account;
  readonly memory: Memory;
  readonly pieces: string[];
  /** Present once the last piece has come. It gives nothing if the parcel is dropped while it is parsed. */
  values?: Promise<Value[] | undefined>;
  expiry?: Timer;
}

export class ReceivedParcels {
  readonly #clock: Clock;
  readonly #accounts: Accounts;
  readonly #parcels = new Map<string, Parcel>();

  constructor(clock: Clock, accounts: Accounts) {
    this.#clock = clock;
    this.#accounts = accounts;
  }

  /** A piece that does not follow on is ignored. The sender finds out when it opens a fragment. */
  receive(piece: ParcelPiece): void {
    const { id, number, text, isLast } = piece;
    if (this.#parcels.get(id)?.values !== undefined) return;
    const parcel = number === 0 ? this.#begin(piece) : this.#parcels.get(id);
    if (parcel?.pieces.length !== number) return;
    this.#keepAlive(id, parcel);
    parcel.memory.hold(text.length);
    parcel.pieces.push(text);
    if (!isLast) return;
    parcel.values = this.#parse(id, parcel);
    // The fragments that wait for it are told.
    parcel.values.catch(() => parcel.memory.release());
  }

  /** The values of each, or nothing if one is not here. */
  async valuesOf(ids: readonly string[]): Promise<Map<string, Value[]> | undefined> {
    const all = new Map<string, Value[]>();
    for (const id of ids) {
      const parcel = this.#parcels.get(id);
      if (parcel !== undefined) this.#keepAlive(id, parcel);
      const values = await parcel?.values;
      if (values === undefined) return undefined;
      all.set(id, values);
    }
    return all;
  }

  drop(id: string): void {
    const parcel = this.#parcels.get(id);
    if (parcel === undefined) return;
    this.#parcels.delete(id);
    parcel.expiry?.cancel();
    parcel.memory.close();
    this.#accounts.leave(parcel.query, "parcels");
  }

  dropAll(): void {
    for (const id of this.#parcels.keys()) this.drop(id);
  }

  #begin(piece: ParcelPiece): Parcel {
    this.drop(piece.id);
    const account = this.#accounts.join(piece, "parcels");
    const parcel = { query: piece.query, account, memory: account.memory.share(), pieces: [] };
    this.#parcels.set(piece.id, parcel);
    return parcel;
  }

  async #parse(id: string, parcel: Parcel): Promise<Value[] | undefined> {
    const text = parcel.pieces.splice(0).join("");
    for (const steps = parseInSlices(text); ; ) {
      await nextTurn(this.#clock);
      if (this.#parcels.get(id) !== parcel) return undefined;
      this.#keepAlive(id, parcel);
      const { done, value } = steps.next();
      if (done) {
        parcel.memory.adjust(-text.length);
        return value as Value[];
      }
      parcel.memory.holdValue(value);
    }
  }

  #keepAlive(id: string, parcel: Parcel): void {
    parcel.expiry?.cancel();
    parcel.expiry = this.#clock.after(EXPIRES_AFTER_MS, () =>
      parcel.account.fragments > 0 ? this.#keepAlive(id, parcel) : this.drop(id),
    );
  }
}
