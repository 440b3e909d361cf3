/**
 * Runs inside QuickJS: gives an action the shell's `db` and modules, calls it, and reports how it ended. It calls
 * user-defined AQL functions likewise.
 *
 * The action can change any built-in that this file uses. That misleads only itself, since the coordinator checks every
 * request and report that comes out of the sandbox.
 */
import { createEnvironment } from "../../shell/environment.ts";
import type { Host } from "../../shell/host.ts";
import { decode, encode } from "../../shell/json.ts";
import { format } from "../../shell/printing/format.ts";
import { type CallReport, type Failure, type FunctionCalls, REPORTS_LENGTH, type Task } from "./messages.ts";
import type { Outside } from "./sandbox.ts";

const { parse, stringify } = JSON;
const { now } = Date;
// biome-ignore lint/security/noGlobalEval: running the client's code is this file's job, and it is in the sandbox.
const evaluate: (source: string) => unknown = globalThis.eval;

/** Text is copied twice on its way out, so a long body goes in parts. */
const PART_LENGTH = 256 * 1024;

const SLICE_MS = 200;
/** Of one call. */
const MAX_WARNINGS = 100;

/** An object that is not an error may hold anything, so the client is not told what. */
const OPAQUE: Failure = { kind: "threw", message: "the action threw an object" };

/** Called once, before the sandbox's image is taken. What it returns is called for each action. */
export function prepare(outside: Outside): (action: string) => void {
  Math.random = outside.random;
  const host: Host = {
    request({ body = "", ...head }) {
      let at = 0;
      for (; body.length - at > PART_LENGTH; at += PART_LENGTH)
        outside.addToBody(stringify(body.slice(at, at + PART_LENGTH)));
      return parse(outside.request(stringify({ ...head, body: body.slice(at) })));
    },
    write: (text) => outside.write(stringify(text)),
    sleep: (ms) => outside.sleep(Number(ms)),
  };
  const fail = (failure: Failure): void => outside.failed(stringify(failure));

  const run = async (task: Task): Promise<void> => {
    const environment = createEnvironment(host, { database: task.database, onServer: true });
    Object.assign(globalThis, environment.globals);
    if ("calls" in task) return outside.returned(stringify(callFunctions(task, environment.require)));
    const { source, params } = task;
    const action = loadFunction(source);
    if (typeof action !== "function") return fail(action);
    const result: unknown = await action(params === undefined ? undefined : decode(params));
    outside.returned(encode(result) ?? "null");
  };
  return (action) =>
    void run(parse(action))
      .catch((thrown: unknown) => fail(failureOf(thrown)))
      // Looking at what was thrown can throw.
      .catch(() => fail(OPAQUE));
}

/** It stops early after a slice of time, so that the limit on time is in effect that of one call, and threads take turns. */
function callFunctions({ functions, calls }: FunctionCalls, require: (name: string) => unknown): CallReport[] {
  let warnings: [number, string][] = [];
  Object.assign(globalThis, {
    AQL_WARNING: (code: unknown, message: unknown) => void warnings.push([Number(code), String(message)]),
    require: (name: string) => (name === "util" ? { format } : require(name)),
  });
  const loaded = functions.map(({ name, code }) => ({ name, callee: loadFunction(code) }));
  const call = (index: number, args: string | null): CallReport => {
    const { name, callee } = loaded[index] as (typeof loaded)[number];
    if (typeof callee !== "function") return callee;
    warnings = [];
    try {
      const result = args === null ? null : callee.apply({ name }, decode(args) as unknown[]);
      if (result instanceof Promise) return { kind: "threw", message: "it must return a value, and not a promise" };
      return { kind: "returned", json: encode(result) ?? "null", warnings: warnings.slice(0, MAX_WARNINGS) };
    } catch (thrown) {
      return failureOf(thrown);
    }
  };
  const reports: CallReport[] = [];
  const endMs = now() + SLICE_MS;
  let length = 0;
  for (const [index, args] of calls) {
    const report = call(index, args);
    reports.push(report);
    length +=
      report.kind === "returned" && report.warnings.length === 0 ? report.json.length : stringify(report).length;
    if (length > REPORTS_LENGTH || now() > endMs) break;
  }
  return reports;
}

type Callee = (...args: unknown[]) => unknown;

function loadFunction(source: string): Callee | Failure {
  try {
    const value = functionIn(source);
    return typeof value === "function"
      ? (value as Callee)
      : { kind: "not-a-function", message: `its type is ${typeof value}` };
  } catch (error) {
    return { kind: "not-a-function", message: String(error) };
  }
}

function functionIn(source: string): unknown {
  const text = source.trimEnd();
  try {
    return evaluate(`(${text.endsWith(";") ? text.slice(0, -1) : text}\n)`);
  } catch (error) {
    // The text of a method, as in `{ action() {} }`, is no expression.
    if (!(error instanceof SyntaxError && /^\s*(async\s+)?action\s*\(/.test(text))) throw error;
    return evaluate(`({${text}\n}).action`);
  }
}

function failureOf(thrown: unknown): Failure {
  if (Object(thrown) !== thrown) return { kind: "threw", message: String(thrown) };
  const { name, message, errorNum, errorMessage, code } = thrown as Record<string, unknown>;
  // QuickJS's parsers report it as a SyntaxError.
  if (message === "stack overflow" && (name === "InternalError" || name === "SyntaxError")) {
    return { kind: "stack-overflow" };
  }
  // It refuses these without asking for memory.
  if (name === "InternalError" && (message === "out of memory" || message === "string too long")) {
    return { kind: "out-of-memory" };
  }
  if (typeof errorNum === "number") {
    const text = String(errorMessage || message || `error ${errorNum}`);
    return { kind: "threw", message: text, errorNum, code: typeof code === "number" ? code : undefined };
  }
  return thrown instanceof Error ? { kind: "threw", message: String(thrown) } : OPAQUE;
}
