/** The line, the sampler and admission together, on a clock that moves only as work is done. */
import { setImmediate as settled } from "node:timers/promises";
import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../../common/limits.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { Turns } from "../../common/runtime/turns.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { Admission } from "../../coordinator/http/admission.ts";
import { QueueTime } from "../../coordinator/http/queue-time.ts";

interface Load {
  readonly requests: number;
  readonly everyMs: number;
  readonly slices: number;
  readonly sliceMs: number;
}

/** Offers the load until shedding begins. Says when that was, and the longest queue time up to then. */
async function offer({ requests, everyMs, slices, sliceMs }: Load) {
  let nowMs = 0;
  let sampler: { atMs: number; callback: () => void } | undefined;
  const deferred: (() => void)[] = [];
  const loop = { monotonicMs: () => nowMs, defer: (callback: () => void) => void deferred.push(callback) };
  const clock: Clock = {
    ...loop,
    wallMs: () => nowMs,
    wallMicros: () => 1000 * nowMs,
    turns: new Turns(loop),
    after(delayMs, callback) {
      sampler = { atMs: nowMs + delayMs, callback };
      return { cancel() {} };
    },
  };
  const admission = new Admission(DEFAULT_LIMITS);
  const queueTime = new QueueTime(clock, { queueMs: 0 }, admission);
  const serve = async (): Promise<void> => {
    queueTime.check({});
    const ticket = admission.admit("ordinary");
    for (let slice = 0; slice < slices; slice++) {
      await (slice === 0 ? queueTime.firstTurn() : nextTurn(clock));
      nowMs += sliceMs;
    }
    admission.release(ticket);
  };

  let longestQueueMs = 0;
  for (let sent = 0; sent < requests || admission.requestsInFlight > 0; nowMs++) {
    if (sampler !== undefined && sampler.atMs <= nowMs) sampler.callback();
    longestQueueMs = Math.max(longestQueueMs, 1000 * Number(queueTime.seconds));
    if (admission.isShedding) return { shedAtMs: nowMs, longestQueueMs };
    for (; sent < requests && sent * everyMs <= nowMs; sent++) void serve();
    for (const callback of deferred.splice(0)) {
      callback();
      await settled();
    }
  }
  return { shedAtMs: undefined, longestQueueMs };
}

test("a burst of small statements is taken whole, though it queues for twice the limit", async () => {
  const { shedAtMs, longestQueueMs } = await offer({ requests: 500, everyMs: 1, slices: 1, sliceMs: 3.5 });
  expect(longestQueueMs).toBeGreaterThan(2 * DEFAULT_LIMITS.queueMs);
  expect(shedAtMs).toBeUndefined();
});

const floods = [
  { name: "long queries, at ten times the capacity", everyMs: 5, slices: 10, sliceMs: 5, withinMs: 1500 },
  { name: "small statements, at ten times the capacity", everyMs: 0.5, slices: 1, sliceMs: 5, withinMs: 1500 },
  { name: "small statements, at twice the capacity", everyMs: 2.5, slices: 1, sliceMs: 5, withinMs: 3000 },
];

test.each(floods)("a flood of $name, is shed within $withinMs ms", async ({ withinMs, ...load }) => {
  const { shedAtMs } = await offer({ ...load, requests: 10_000 });
  expect(shedAtMs).toBeLessThan(withinMs);
});
