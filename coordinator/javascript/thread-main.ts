/** The entry point of a sandbox's thread. It runs one action at a time, and blocks while a request is answered. */
import { parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { KiB } from "../../common/limits.ts";
import type { ActionRequest, Ending, Failure, FromThread, Task, ThreadSetup } from "./messages.ts";
import { type Outside, Sandbox } from "./sandbox.ts";

/** How much of one action's output reaches the log. */
const MAX_WRITES = 100;
const MAX_TEXT_LENGTH = 8 * KiB;

const NEVER_SETTLED: Ending = { kind: "threw", message: "the action returned a promise that never settled" };

const { memoryBytes, replies, replied } = workerData as ThreadSetup;
let ending: Ending = NEVER_SETTLED;
let writes = 0;
let bodySoFar = "";

function send(message: FromThread): void {
  parentPort?.postMessage(message);
}

/** What comes out of the sandbox is a client's input like any other. */
function requestIn(json: string): ActionRequest {
  const { method, path, headers, body } = JSON.parse(json);
  const fields = Object.entries(headers ?? {}).map(([name, value]) => [name.toLowerCase(), String(value)]);
  const whole = bodySoFar + String(body ?? "");
  bodySoFar = "";
  return { method: String(method), path: String(path), headers: Object.fromEntries(fields), body: whole };
}

function failureIn(json: string): Failure {
  const { kind, message, errorNum, code } = JSON.parse(json);
  const integer = (value: unknown): number | undefined => (Number.isSafeInteger(value) ? Number(value) : undefined);
  if (kind === "stack-overflow" || kind === "out-of-memory") return { kind };
  if (kind === "not-a-function") return { kind, message: String(message).slice(0, MAX_TEXT_LENGTH) };
  return { kind: "threw", message: String(message), errorNum: integer(errorNum), code: integer(code) };
}

function endForLackOfMemory(): never {
  send({ kind: "ended", ending: { kind: "out-of-memory" }, isReusable: false });
  // In a worker, this ends the thread alone.
  return process.exit();
}

const outside: Outside = {
  addToBody(json) {
    bodySoFar += String(JSON.parse(json));
    if (bodySoFar.length > memoryBytes) endForLackOfMemory();
  },
  request(json) {
    Atomics.store(replied, 0, 0);
    send({ kind: "request", request: requestIn(json) });
    // The call that was meant to wake us for the last reply may come late.
    while (Atomics.load(replied, 0) === 0) Atomics.wait(replied, 0, 0);
    return JSON.stringify(receiveMessageOnPort(replies)?.message);
  },
  write(json) {
    if (++writes > MAX_WRITES) return;
    send({ kind: "output", text: String(JSON.parse(json)).slice(0, MAX_TEXT_LENGTH).trimEnd() });
  },
  sleep(ms) {
    if (ms > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  },
  random: Math.random,
  returned(json) {
    // It is spliced into the reply, so it must be one value and no more.
    JSON.parse(json);
    ending = { kind: "returned", json };
  },
  failed(json) {
    ending = failureIn(json);
  },
};

const sandbox = await Sandbox.create(outside, memoryBytes, endForLackOfMemory);

parentPort?.on("message", (task: Task) => {
  try {
    sandbox.run(task);
  } catch (error) {
    // The thread's own stack ran out, in a part of the engine that does not watch its depth.
    if (!(error instanceof RangeError)) throw error;
    return send({ kind: "ended", ending: { kind: "stack-overflow" }, isReusable: false });
  }
  send({ kind: "ended", ending, isReusable: sandbox.canReset });
  ending = NEVER_SETTLED;
  writes = 0;
  bodySoFar = "";
  if (sandbox.canReset) sandbox.reset();
});
send({ kind: "ready" });
