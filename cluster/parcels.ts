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
import type { Value } from "../common/values/value.ts";
import type { FragmentRequest } from "../proto/generated/messages.ts";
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

/** Part of a `FragmentRequest`, and the parcels that it names. */
export interface Packed extends Pick<FragmentRequest, "inputs" | "settings" | "parcels"> {
  readonly needed: readonly Parcel[];
}

/** Those of one run. */
export class Parcels {
  readonly #links: ClusterLinks;
  readonly #run: Run;
  readonly #account: Account;
  /** By their one value, or else by their list of values. */
  readonly #parcels = new Map<Value, Parcel>();
  /** What each errand needed the last time that it was dispatched. */
  readonly #inUse = new Map<PreparedFragment, readonly Parcel[]>();
  #isClosed = false;

  constructor(links: ClusterLinks, run: Run, account: Account) {
    this.#links = links;
    this.#run = run;
    this.#account = account;
  }

  /** `copies` is the number of shards that get these columns, and `shards` the number that get the errand. */
  pack(errand: PreparedFragment, columns: readonly Column[], copies: number, shards: number): Packed {
    const parcels: FragmentRequest["parcels"][number][] = [];
    const needed: Parcel[] = [];
    const isParcelled = (values: Value[], times: number, place: { column: number; parameter?: string }): boolean => {
      const bytes = weigh(values);
      if (bytes < PARCEL_BYTES && bytes * times < COPIES_BYTES) return false;
      const parcel = this.#parcelOf(values);
      needed.push(parcel);
      parcels.push({ id: parcel.id, ...place });
      return true;
    };
    const parameters = errand
      .parametersIn(this.#run)
      .filter(([parameter, value]) => !isParcelled([value], shards, { column: 0, parameter }));
    const inputs = columns.map(({ values, repeats }, column) => ({
      values: isParcelled(values, copies, { column }) ? [] : values,
      repeats,
    }));
    const settings = stringifyJson({ ...this.#run.settings, parameters: Object.fromEntries(parameters) });
    return { inputs: stringifyJson(inputs), settings, parcels, needed };
  }

  /** Says what these errands need now, and drops what only their earlier batches did. */
  keepOnly(needed: ReadonlyMap<PreparedFragment, readonly Parcel[]>): void {
    if (this.#parcels.size === 0) return;
    for (const [errand, parcels] of needed) this.#inUse.set(errand, parcels);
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
    this.#inUse.clear();
    this.keepOnly(new Map());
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
