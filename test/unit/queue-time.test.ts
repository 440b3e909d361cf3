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
  /** After its slices, a request waits this long without a processor. */
  readonly idleMs?: number;
}

/** Says when shedding began, the longest queue time up to then, and how long the requests took that were served. */
async function offer({ requests, everyMs, slices, sliceMs, idleMs = 0 }: Load) {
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
  const servedMs: number[] = [];
  const sleepers = new Map<() => void, number>();
  const serve = async (sentAtMs: number): Promise<void> => {
    queueTime.check({});
    const ticket = admission.admit("ordinary");
    try {
      for (let slice = 0; slice < slices; slice++) {
        await (slice === 0 ? queueTime.firstTurn(ticket) : nextTurn(clock));
        nowMs += sliceMs;
      }
      if (idleMs > 0) await new Promise<void>((wake) => sleepers.set(wake, nowMs + idleMs));
      servedMs.push(nowMs - sentAtMs);
    } finally {
      admission.release(ticket);
    }
  };

  let longestQueueMs = 0;
  let shedAtMs: number | undefined;
  for (let sent = 0; sent < requests || admission.requestsInFlight > 0; nowMs++) {
    if (sampler !== undefined && sampler.atMs <= nowMs) sampler.callback();
    if (admission.isShedding) shedAtMs ??= nowMs;
    if (shedAtMs === undefined) longestQueueMs = Math.max(longestQueueMs, 1000 * Number(queueTime.seconds));
    for (; sent < requests && sent * everyMs <= nowMs; sent++)
      serve(sent * everyMs).catch((error) => expect(error).toMatchObject({ errorNum: 21003 }));
    for (const [wake, atMs] of sleepers) if (atMs <= nowMs && sleepers.delete(wake)) wake();
    await settled();
    for (const callback of deferred.splice(0)) {
      callback();
      await settled();
    }
  }
  return { shedAtMs, longestQueueMs, servedMs, endedAtMs: nowMs };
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
  const { shedAtMs, servedMs, endedAtMs } = await offer({ ...load, requests: 6000 / load.everyMs });
  expect(shedAtMs).toBeLessThan(withinMs);
  expect(Math.max(...servedMs)).toBeLessThan(3000);
  expect(servedMs.length * load.slices * load.sliceMs).toBeGreaterThan(0.85 * endedAtMs);
});

test("a burst of long queries is served whole, since no others are refused", async () => {
  const { servedMs } = await offer({ requests: 100, everyMs: 0.01, slices: 10, sliceMs: 5 });
  expect(servedMs).toHaveLength(100);
});

test("a burst of requests that mostly wait is not held back until they end", async () => {
  const { servedMs } = await offer({ requests: 500, everyMs: 0.01, slices: 3, sliceMs: 1, idleMs: 5000 });
  expect(servedMs).toHaveLength(500);
  expect(Math.max(...servedMs)).toBeLessThan(8000);
});
