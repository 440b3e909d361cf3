/**
 * Sends the large values of a query to DB servers, apart from the fragments that read them.
 *
 * A bound list of 20 MB would otherwise travel with every fragment: written, sent, parsed and held once for each shard,
 * and again for each batch of outer rows. As a *parcel* it goes to each server once, a piece at a time, and fragments
 * name it by its id. A server may lack a parcel at any time, after a failover or because it went unused. It then
 * answers that the fragment is lost, and the parcel is sent again.
 */

import { weigh } from "../aql/functions/cost.ts";
import type { Column, PreparedFragment } from "../aql/run/dispatch.ts";
import { piecesOf } from "../aql/run/json.ts";
import type { Run } from "../aql/run/run.ts";
import { KiB, MiB } from "../common/limits.ts";
import type { ServerId } from "../common/plan/records.ts";
import { inBackground } from "../common/runtime/waiting.ts";
import { FAILED_AFTER_MS } from "../common/timing.ts";
import { stringifyJson } from "../common/values/json.ts";
import { assign, type Value, type ValueObject } from "../common/values/value.ts";
import type { FragmentRequest, ParcelRef } from "../proto/generated/messages.ts";
import { ignoreCallFailure, NoAnswer } from "../proto/rpc/failure.ts";
import type { ClusterLinks } from "./links.ts";

/** Values go as a parcel if they weigh this much, or if all the copies that would be sent weigh that much. */
const PARCEL_BYTES = 256 * KiB;
const COPIES_BYTES = 2 * MiB;
const CALL = { timeoutMs: 2 * FAILED_AFTER_MS };

type Account = Pick<FragmentRequest, "query" | "memoryLimit">;

export interface Parcel {
  readonly id: string;
  readonly values: Value[];
  /** The servers that have it, or are being sent it. */
  readonly sent: Map<ServerId, Promise<void>>;
}

/** JSON with its large values left out, and the parcels that hold those. */
export interface Packed {
  readonly text: string;
  readonly refs: readonly ParcelRef[];
  readonly parcels: readonly Parcel[];
}

/** Those of one run. */
export class Parcels {
  readonly #links: ClusterLinks;
  readonly #run: Run;
  readonly #account: Account;
  /** By their one value, or else by their list of values. */
  readonly #parcels = new Map<Value, Parcel>();
  /** What each fragment needed the last time that it was dispatched. */
  readonly #inUse = new Map<PreparedFragment, readonly Parcel[]>();
  #isClosed = false;

  constructor(links: ClusterLinks, run: Run, account: Account) {
    this.#links = links;
    this.#run = run;
    this.#account = account;
  }

  get isEmpty(): boolean {
    return this.#parcels.size === 0;
  }

  /** The bind values that the fragment reads. `copies` is how many servers get them. */
  packParameters(fragment: PreparedFragment, copies: number): Packed {
    const packed = { text: "", refs: [], parcels: [] };
    const parameters: ValueObject = {};
    fragment.eachParameter(this.#run, (parameter, value) => {
      if (!this.#takes([value], copies, { column: 0, parameter }, packed)) assign(parameters, parameter, value);
    });
    packed.text = stringifyJson(parameters);
    return packed;
  }

  packInputs(columns: readonly Column[], copies: number): Packed {
    const packed = { text: "", refs: [], parcels: [] };
    if (columns.length === 0) return packed;
    const inputs = columns.map(({ values, repeats }, column) => ({
      values: this.#takes(values, copies, { column }, packed) ? [] : values,
      repeats,
    }));
    packed.text = stringifyJson(inputs);
    return packed;
  }

  /** Says what these fragments need now, and drops what only their earlier batches did. */
  keepOnly(needed: Iterable<[PreparedFragment, readonly Parcel[]]>): void {
    if (this.isEmpty) return;
    for (const [fragment, parcels] of needed) this.#inUse.set(fragment, parcels);
    const used = new Set([...this.#inUse.values()].flat());
    for (const [key, parcel] of this.#parcels) {
      if (used.has(parcel)) continue;
      this.#parcels.delete(key);
      for (const server of parcel.sent.keys()) {
        const dropping = this.#links.peers.call(server, "DropParcel", { id: parcel.id }, CALL);
        inBackground(this.#links.runtime, dropping.catch(ignoreCallFailure));
      }
      parcel.sent.clear();
    }
  }

  /** Called when the run has ended. */
  close(): void {
    this.#isClosed = true;
    if (this.isEmpty) return;
    this.#inUse.clear();
    this.keepOnly([]);
  }

  /**
   * Resolves once the server has the parcels, or has failed to answer. What it resolves to makes the next call send
   * them again, unless another stream has seen to that already.
   */
  async deliver(server: ServerId, parcels: readonly Parcel[]): Promise<() => void> {
    const sendings = new Map<Parcel, Promise<void>>();
    for (const parcel of parcels) {
      if (this.#isClosed) break;
      const sending = parcel.sent.get(server) ?? this.#send(server, parcel);
      parcel.sent.set(server, sending);
      sendings.set(parcel, sending);
      await sending;
    }
    return () => {
      for (const [{ sent }, sending] of sendings) if (sent.get(server) === sending) sent.delete(server);
    };
  }

  /** Makes a parcel of the values if they are large, and says whether it did. */
  #takes(
    values: Value[],
    copies: number,
    place: Omit<ParcelRef, "id">,
    into: { readonly refs: ParcelRef[]; readonly parcels: Parcel[] },
  ): boolean {
    const bytes = weigh(values);
    if (bytes < PARCEL_BYTES && bytes * copies < COPIES_BYTES) return false;
    const parcel = this.#parcelOf(values);
    into.parcels.push(parcel);
    into.refs.push({ id: parcel.id, ...place });
    return true;
  }

  #parcelOf(values: Value[]): Parcel {
    const key = values.length === 1 ? (values[0] as Value) : values;
    const parcel = this.#parcels.get(key) ?? { id: this.#links.runtime.uuid(), values, sent: new Map() };
    this.#parcels.set(key, parcel);
    return parcel;
  }

  async #send(server: ServerId, { id, values, sent }: Parcel): Promise<void> {
    const { query, memoryLimit } = this.#account;
    let number = 0;
    const send = (text: string, isLast: boolean): Promise<unknown> =>
      this.#links.peers.call(server, "SendParcel", { id, query, memoryLimit, number: number++, text, isLast }, CALL);
    try {
      for (const piece of piecesOf(values)) {
        await send(piece, false);
        await this.#run.pause();
        if (!sent.has(server)) return;
      }
      await send("", true);
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
    }
  }
}
