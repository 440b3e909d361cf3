import type { Workload } from "./workloads.ts";

export interface Load {
  readonly seconds: number;
  readonly connections: number;
  /** Of the load generator. */
  readonly threads: number;
}

export interface Measurement {
  /** Requests that were answered, or transactions that committed. Every one succeeded: a run with a failure throws. */
  readonly requests: number;
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** A running database, with two copies of its data. A table is a collection of JSON documents by key. */
export interface Contender {
  readonly description: string;
  /** Fills it with `person(n)` under the key `n`, from 1 to `documents`. */
  createTable(table: string, documents: number): Promise<void>;
  count(table: string): Promise<number>;
  /** Without any attribute that the database adds. */
  read(table: string, key: string): Promise<unknown>;
  /** The sum of `balance` over the keys from 1 to `documents`. */
  totalCents(table: string, documents: number): Promise<number>;
  measure(workload: Workload, load: Load): Promise<Measurement>;
  stop(): Promise<void>;
}
