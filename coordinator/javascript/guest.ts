/**
 * Runs inside QuickJS: gives an action the shell's `db` and modules, calls it, and reports how it ended.
 *
 * The action can change any built-in that this file uses. That misleads only itself, since the coordinator checks every
 * request and report that comes out of the sandbox.
 */
import { createEnvironment } from "../../shell/environment.ts";
import type { Host } from "../../shell/host.ts";
import { decode, encode } from "../../shell/json.ts";
import type { Action, Failure } from "./messages.ts";
import type { Outside } from "./sandbox.ts";

const { parse, stringify } = JSON;
// biome-ignore lint/security/noGlobalEval: running the client's code is this file's job, and it is in the sandbox.
const evaluate: (source: string) => unknown = globalThis.eval;

/** Text is copied twice on its way out, so a long body goes in parts. */
const PART_LENGTH = 256 * 1024;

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

  const run = async ({ source, params, database }: Action): Promise<void> => {
    Object.assign(globalThis, createEnvironment(host, { database, onServer: true }).globals);
    let action: unknown;
    try {
      action = functionIn(source);
    } catch (error) {
      return fail({ kind: "not-a-function", message: String(error) });
    }
    if (typeof action !== "function") return fail({ kind: "not-a-function", message: `its type is ${typeof action}` });
    const result: unknown = await action(params === undefined ? undefined : decode(params));
    outside.returned(encode(result) ?? "null");
  };
  return (action) =>
    void run(parse(action))
      .catch((thrown: unknown) => fail(failureOf(thrown)))
      // Looking at what was thrown can throw.
      .catch(() => fail(OPAQUE));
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
