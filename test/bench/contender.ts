import type { Session } from "./mongodb/session.ts";
import type { Workload } from "./workloads.ts";

export interface Load {
  readonly seconds: number;
  readonly connections: number;
  /** Of the load generator. */
  readonly threads: number;
  /** The rate at which the workload's `writes` are made beside it. By default they are not. */
  readonly writesPerSecond?: number;
}

export interface Measurement {
  /** Requests that were answered, or transactions that committed. Every one succeeded: a run with a failure throws. */
  readonly requests: number;
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** The rate that the writes beside it reached. */
  readonly writesPerSecond?: number;
  /** The processor time of all the servers together, for each request. */
  readonly processorMicros?: number;
}

/** One query in each database's language. They may read `@n`, `:n` and `n`. Each row of the SQL is one JSON value. */
export interface Query {
  /** Of its table. */
  readonly name: string;
  readonly aql: string;
  readonly sql: string;
  mongodb(session: Session, n: number): Promise<unknown[]>;
}

/** A running database, with two copies of its data. A table is a collection of JSON documents by key. */
export interface Contender {
  readonly name: string;
  readonly description: string;
  /** Fills it with the workload's document `n` under the key `n`, from 1 on. */
  createTable(workload: Workload): Promise<void>;
  count(table: string): Promise<number>;
  /** Without any attribute that the database adds. */
  read(table: string, key: string): Promise<unknown>;
  /** The sum of `balance` over the keys from 1 to `documents`. */
  totalCents(table: string, documents: number): Promise<number>;
  /** The rows of the query in its own language, for this value of the parameter. */
  ask(query: Query, n: number): Promise<unknown[]>;
  measure(workload: Workload, load: Load): Promise<Measurement>;
  /** What its servers have used so far, if that can be told. */
  processorMs?(): number;
  stop(): Promise<void>;
}
