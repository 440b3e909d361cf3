/**
 * Runs user-defined AQL functions in the sandbox. One user writes a function and another's query calls it, so it gets its
 * arguments and nothing else: every request that it makes is refused.
 *
 * They have threads of their own. A JavaScript transaction holds a thread while its query calls a function, so with one
 * pool for both, each could wait for the other.
 */
import { FUNCTIONS_COLLECTION } from "../../aql/functions/user-defined.ts";
import type { Memory } from "../../aql/run/memory.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import { KiB, LIMIT_FLAGS, MiB } from "../../common/limits.ts";
import type { DatabaseRecord } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { stopIfCancelled } from "../cancellation.ts";
import type { Cluster } from "../cluster.ts";
import { BodyParser } from "../http/body-parser.ts";
import { failure } from "../http/reply.ts";
import type { UserCall, UserCaller, UserCallers } from "../queries/user-calls.ts";
import { outOfRoom, outOfTime, pastLimit } from "./endings.ts";
import {
  type ActionReply,
  type CallReport,
  type Ending,
  type Failure,
  type FunctionCalls,
  type FunctionSource,
  REPORTS_LENGTH,
} from "./messages.ts";
import type { Surroundings, Thread } from "./thread.ts";
import { ThreadPool } from "./thread-pool.ts";

/** What one trip to the sandbox takes along, unless its one call has more. */
const TRIP_CALLS = 5000;
const TRIP_LENGTH = MiB;
const MAX_WARNING_LENGTH = 4 * KiB;

const WHO = "a user-defined function";
const { status, body = "" } = failure(refusal("FORBIDDEN", `${WHO} cannot use the database`));
const NO_DATABASE: ActionReply = { status, body, headers: { "content-type": "application/json" } };

export class UserFunctions implements UserCallers {
  readonly #runtime: Runtime;
  readonly #cluster: Pick<Cluster, "plan" | "limits" | "documents">;
  readonly #threads: ThreadPool;

  constructor(runtime: Runtime, cluster: Pick<Cluster, "plan" | "limits" | "documents">) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#threads = new ThreadPool(runtime.clock, cluster.limits);
  }

  /** Throws unless the code is that of a function. */
  async check(database: DatabaseRecord, source: FunctionSource, cancelled: AbortSignal | undefined): Promise<void> {
    const [report] = await this.#run({ functions: [source], calls: [[0, null]], database: database.name }, cancelled);
    if (report !== undefined && report.kind !== "returned") throw this.#errorFor(report, source.name);
  }

  callerIn(database: DatabaseRecord): UserCaller {
    const sources = new Map<string, FunctionSource | undefined>();
    return async (calls, memory, stopped) => {
      for (const call of calls) {
        if (!sources.has(call.name)) sources.set(call.name, await this.#load(database, call.name, memory));
        if (sources.get(call.name) === undefined) call.outcome = { error: functionNotFound(call.name) };
      }
      const left = calls.filter(({ outcome }) => outcome === undefined);
      for (let done = 0; done < left.length; ) {
        const trip = this.#tripFrom(left, done);
        const names = [...new Set(trip.map(({ name }) => name))];
        const task: FunctionCalls = {
          functions: names.map((name) => sources.get(name) as FunctionSource),
          calls: trip.map(({ name, args }) => [names.indexOf(name), args]),
          database: database.name,
        };
        for (const report of await this.#run(task, stopped)) {
          const call = left[done++] as UserCall;
          call.outcome = this.#outcomeOf(report, call.name, memory);
        }
      }
    };
  }

  /** The latest version, whatever the query's snapshot: a function is part of the schema, and not of the data. */
  async #load({ id }: DatabaseRecord, key: string, memory: Memory): Promise<FunctionSource | undefined> {
    const collection = this.#cluster.plan.collectionNamed(id, FUNCTIONS_COLLECTION);
    const text = collection && (await this.#cluster.documents.read(collection, key));
    if (text === undefined) return undefined;
    memory.hold(text.length);
    const { name, code } = JSON.parse(text);
    return { name: typeof name === "string" ? name : key, code: typeof code === "string" ? code : "" };
  }

  #tripFrom(calls: readonly UserCall[], first: number): UserCall[] {
    const { documentBytes } = this.#cluster.limits;
    const trip: UserCall[] = [];
    for (let length = 0, call = calls[first]; call !== undefined; call = calls[first + trip.length]) {
      length += call.args.length;
      if (call.args.length > documentBytes) throw pastLimit(`was given more than ${LIMIT_FLAGS.documentBytes}`, WHO);
      if (trip.length > 0 && (length > TRIP_LENGTH || trip.length === TRIP_CALLS)) break;
      trip.push(call);
    }
    return trip;
  }

  /** At least one report, and no more than there are calls. */
  async #run(task: FunctionCalls, stopped: AbortSignal | undefined): Promise<CallReport[]> {
    const { limits } = this.#cluster;
    const ending = await this.#inThread(task, stopped);
    if (ending.kind !== "returned") throw this.#errorFor(ending, task.functions.map(({ name }) => name).join(", "));
    if (ending.json.length > limits.documentBytes + 2 * REPORTS_LENGTH) {
      throw pastLimit(`returned more than ${LIMIT_FLAGS.documentBytes}`, WHO);
    }
    const reports: unknown = JSON.parse(ending.json);
    if (Array.isArray(reports) && reports.length > 0 && reports.length <= task.calls.length && reports.every(isReport))
      return reports;
    throw refusal("QUERY_FUNCTION_RUNTIME_ERROR", "user function runtime error: it has broken the sandbox's built-ins");
  }

  /** Once stopped, it rejects at once, even if it is still waiting for a thread: its query may be holding locks. */
  #inThread(task: FunctionCalls, stopped: AbortSignal | undefined): Promise<Ending> {
    const { clock, log } = this.#runtime;
    const { limits } = this.#cluster;
    const surroundings: Surroundings = {
      answer: async () => NO_DATABASE,
      write: (text) => log.info({ topic: "v8", database: task.database, text }, `${WHO} printed`),
    };
    let borrowed: Thread | undefined;
    const work = async (thread: Thread): Promise<Ending> => {
      stopped?.throwIfAborted();
      borrowed = thread;
      const deadline = clock.after(limits.javascriptMs, () => thread.stop(outOfTime(limits, WHO)));
      try {
        return await thread.run(task, surroundings);
      } finally {
        deadline.cancel();
        borrowed = undefined;
      }
    };
    return new Promise((resolve, reject) => {
      const stop = (): void => {
        const reason: unknown = stopped?.reason;
        reject(reason instanceof ArangoError ? reason : refusal("REQUEST_CANCELED", "the request was cancelled"));
        borrowed?.stop();
      };
      stopIfCancelled(stopped, stop, () => this.#threads.lend(work)).then(resolve, reject);
    });
  }

  #outcomeOf(report: CallReport, name: string, memory: Memory): UserCall["outcome"] {
    if (report.kind !== "returned") {
      const error = this.#errorFor(report, name);
      memory.hold(KiB + error.message.length);
      return { error };
    }
    const value = new BodyParser(this.#cluster.limits).parse(report.json);
    const warnings = report.warnings.map(([code, message]) => ({
      code: Number.isSafeInteger(code) ? code : 0,
      message: message.slice(0, MAX_WARNING_LENGTH),
    }));
    memory.holdValue([value, warnings]);
    return { value, warnings };
  }

  #errorFor(failed: Failure, name: string): ArangoError {
    if (failed.kind === "not-a-function") {
      return refusal("QUERY_FUNCTION_INVALID_CODE", `invalid user function code in '${name}': ${failed.message}`);
    }
    if (failed.kind !== "threw") return outOfRoom(failed.kind, this.#cluster.limits, WHO);
    return refusal("QUERY_FUNCTION_RUNTIME_ERROR", `user function runtime error in '${name}()': ${failed.message}`);
  }
}

export function functionNotFound(name: string): ArangoError {
  return refusal("QUERY_FUNCTION_NOT_FOUND", `user function '${name}()' not found`);
}

/** A function can change the built-ins with which the sandbox reports, so a report is input like any other. */
function isReport(report: unknown): report is CallReport {
  const { kind, json, warnings, message } = Object(report);
  if (kind === "stack-overflow" || kind === "out-of-memory") return true;
  if (kind === "threw" || kind === "not-a-function") return typeof message === "string";
  const isWarning = (warning: unknown): boolean => Array.isArray(warning) && typeof warning[1] === "string";
  return kind === "returned" && typeof json === "string" && Array.isArray(warnings) && warnings.every(isWarning);
}
