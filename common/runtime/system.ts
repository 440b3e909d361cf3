import { randomUUID } from "node:crypto";
import type { Clock, Logger, Runtime } from "./runtime.ts";
import { Turns } from "./turns.ts";

/** When the monotonic clock showed zero. */
let originMs = performance.timeOrigin;

/** Node's wall clock has no fractions, so this counts on the monotonic one until the two part. */
function wallMicros(): number {
  const coarseMs = Date.now();
  const elapsedMs = performance.now();
  // The monotonic reading lies between two of the wall clock, so a pause of this process is not taken for a jump.
  if (originMs + elapsedMs < coarseMs - 1 || originMs + elapsedMs > Date.now() + 2) originMs = coarseMs - elapsedMs;
  return Math.floor((originMs + elapsedMs) * 1000);
}

function processorMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

const plainClock: Clock = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  wallMicros,
  processorMs,
  after(delayMs, callback) {
    // Node fires at once for a delay past 32 bits.
    const timeout = setTimeout(callback, Math.min(delayMs, 2 ** 31 - 1));
    return { cancel: () => clearTimeout(timeout) };
  },
  defer(callback) {
    setImmediate(callback);
  },
};

export const systemClock: Clock = { ...plainClock, turns: new Turns(plainClock) };

export function systemRuntime(log: Logger): Runtime {
  return {
    clock: systemClock,
    log,
    random: Math.random,
    uuid: randomUUID,
    usage() {
      return { cpuMs: processorMs(), uptimeMs: performance.now(), residentBytes: process.memoryUsage.rss() };
    },
    panic(error) {
      log.error({ err: error }, "stopping at once");
      process.exit(1);
    },
  };
}
