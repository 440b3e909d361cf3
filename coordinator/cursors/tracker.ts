/** This coordinator's running queries, and the last that were slow. */
import { BusyMap } from "../../common/busy-map.ts";
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import type { DatabaseId, DatabaseRecord } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Owner } from "../auth/credential.ts";
import type { Cursor } from "./cursor.ts";

/** Under the names of `/_api/query/properties`. Times are in seconds. */
export const DEFAULT_TRACKING = {
  enabled: true,
  trackSlowQueries: true,
  trackBindVars: true,
  maxSlowQueries: 64,
  slowQueryThreshold: 10,
  slowStreamingQueryThreshold: 10,
  maxQueryStringLength: 4096,
};

export type Tracking = Readonly<typeof DEFAULT_TRACKING>;

/** In all databases together. */
const MAX_SLOW_KEPT = 2000;
const MAX_PARAMETER_BYTES = 16 * KiB;

/** A query as the lists show it. */
export interface Listed extends Owner {
  readonly database: DatabaseRecord;
  readonly description: ValueObject;
}

interface Running {
  readonly cursor: Cursor;
  readonly text: string;
  readonly startedAtMs: number;
}

export class Tracker {
  slowCount = 0;
  readonly #runtime: Runtime;
  readonly #running = new BusyMap<string, Running>();
  readonly #tracking = new Map<DatabaseId, Tracking>();
  #slow: Listed[] = [];

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get runningCount(): number {
    return this.#running.size;
  }

  trackingIn(database: DatabaseId): Tracking {
    return this.#tracking.get(database) ?? DEFAULT_TRACKING;
  }

  configure(database: DatabaseId, tracking: Tracking): void {
    this.#tracking.set(database, tracking);
    this.#trimSlow(database);
  }

  began(cursor: Cursor, text: string): void {
    this.#running.set(cursor.parts.id, { cursor, text, startedAtMs: this.#runtime.clock.monotonicMs() });
  }

  ended(cursor: Cursor, error: unknown): void {
    const { id, database, terms } = cursor.parts;
    const running = this.#running.get(id);
    this.#running.delete(id);
    const tracking = this.trackingIn(database.id);
    if (running === undefined || !tracking.enabled || !tracking.trackSlowQueries) return;
    const threshold = terms.streams ? tracking.slowStreamingQueryThreshold : tracking.slowQueryThreshold;
    if (this.#runtime.clock.monotonicMs() - running.startedAtMs < threshold * 1000) return;

    const exitCode = error === undefined ? 0 : (error instanceof ArangoError ? error : ERRORS.INTERNAL).errorNum;
    const listed = this.#list(running, {
      state: exitCode === ERRORS.QUERY_KILLED.errorNum ? "killed" : "finished",
      exitCode,
    });
    this.slowCount++;
    this.#slow.push(listed);
    this.#trimSlow(database.id);
    // Parameters are users' data, and more people read a log than may read that.
    const { bindVars: _withheld, ...logged } = listed.description;
    this.#runtime.log.warn({ topic: "queries", ...logged }, "slow query");
  }

  /** One whose query still runs. */
  find(id: string): Cursor | undefined {
    return this.#running.get(id)?.cursor;
  }

  running(): Cursor[] {
    return [...this.#running.values()].map(({ cursor }) => cursor);
  }

  current(): Listed[] {
    return [...this.#running.values()]
      .filter(({ cursor }) => this.trackingIn(cursor.parts.database.id).enabled)
      .map((running) => this.#list(running, { state: "executing" }));
  }

  slow(): readonly Listed[] {
    return this.#slow;
  }

  forgetSlow(chosen: (query: Listed) => boolean): void {
    this.#slow = this.#slow.filter((query) => !chosen(query));
  }

  #trimSlow(database: DatabaseId): void {
    const own = this.#slow.filter((query) => query.database.id === database);
    const oldest = new Set(own.slice(0, Math.max(own.length - this.trackingIn(database).maxSlowQueries, 0)));
    this.#slow = this.#slow.filter((query) => !oldest.has(query)).slice(-MAX_SLOW_KEPT);
  }

  #list({ cursor, text, startedAtMs }: Running, outcome: ValueObject): Listed {
    const { id, user, credential, database, terms, execution } = cursor.parts;
    const { trackBindVars, maxQueryStringLength } = this.trackingIn(database.id);
    const { clock } = this.#runtime;
    const runTimeMs = clock.monotonicMs() - startedAtMs;
    const { peakBytes, warnings } = execution.report;
    const description = {
      id,
      database: database.name,
      user,
      query: shortened(text, maxQueryStringLength),
      bindVars: trackBindVars ? keptOf(execution.parts.parameters) : {},
      dataSources: execution.parts.prepared.collections.map(({ name }) => name),
      started: new Date(clock.wallMs() - runTimeMs).toISOString(),
      runTime: runTimeMs / 1000,
      peakMemoryUsage: peakBytes,
      stream: terms.streams,
      modificationQuery: cursor.writes,
      warnings: warnings.length,
      ...outcome,
    };
    return { database, user, credential, description };
  }
}

/** By way of bytes, since a slice of a string would keep all of it alive. */
function shortened(text: string, maxBytes: number): string {
  const bytes = Buffer.from(text);
  if (bytes.length <= maxBytes) return text;
  const start = new TextDecoder().decode(bytes.subarray(0, maxBytes), { stream: true });
  return `${start}... (${bytes.length - Buffer.byteLength(start)})`;
}

/** A copy, in which those that do not fit are replaced by a note of their size. */
function keptOf(parameters: ValueObject): ValueObject {
  let room = MAX_PARAMETER_BYTES;
  const kept: [string, ValueObject[string]][] = [];
  for (const [name, value] of Object.entries(parameters)) {
    if (name.length > room) break;
    const text = stringifyJson(value);
    const shown = text.length <= room ? text : `"<${text.length} characters>"`;
    kept.push([name, parseJson(shown)]);
    room -= name.length + shown.length;
  }
  return Object.fromEntries(kept);
}
