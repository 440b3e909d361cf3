import fc from "fast-check";
import { expect, test } from "vitest";
import { Turns } from "../../../common/runtime/turns.ts";

const TURN_MS = 20;
const LONGEST_SLICE_MS = 30;

const jobs = fc.array(fc.array(fc.nat(LONGEST_SLICE_MS), { minLength: 1, maxLength: 4 }), {
  maxLength: 700,
  size: "max",
});

test("every slice runs, in the order of the line, and no turn lasts more than one slice past its time", () => {
  const check = (slicesOfJobs: number[][]): void => {
    let nowMs = 0;
    const deferred: (() => void)[] = [];
    const turns = new Turns({
      monotonicMs: () => nowMs,
      defer: (callback) => void deferred.push(callback),
      after: () => expect.unreachable("no slice is long enough for a rest"),
    });
    let enqueued = 0;
    const ran: number[] = [];
    const enqueue = ([sliceMs, ...rest]: readonly number[]): void => {
      if (sliceMs === undefined) return;
      const place = enqueued++;
      turns.enqueue(() => {
        ran.push(place);
        nowMs += sliceMs;
        enqueue(rest);
      });
    };
    for (const slices of slicesOfJobs) enqueue(slices);

    let longestTurnMs = 0;
    while (deferred.length > 0) {
      const startMs = nowMs;
      for (const callback of deferred.splice(0)) callback();
      longestTurnMs = Math.max(longestTurnMs, nowMs - startMs);
    }
    expect(longestTurnMs).toBeLessThan(TURN_MS + LONGEST_SLICE_MS);
    expect(ran).toEqual(slicesOfJobs.flat().map((_, place) => place));
    expect(turns.queueMs).toBe(0);
  };
  fc.assert(fc.property(jobs, check), { seed: 1, numRuns: 20 });
});

test("after a slice that could not be kept short, the event loop has many turns for other work", () => {
  let nowMs = 0;
  const [deferred, timers, ran]: [(() => void)[], (() => void)[], string[]] = [[], [], []];
  const turns = new Turns({
    monotonicMs: () => nowMs,
    defer: (callback) => void deferred.push(callback),
    after: (_delayMs, callback) => ({ cancel() {}, id: timers.push(callback) }),
  });
  const turnUntilIdle = (): void => {
    while (deferred.length > 0) for (const callback of deferred.splice(0)) callback();
  };
  turns.enqueue(() => {
    nowMs += 400;
    turns.enqueue(() => ran.push("its next slice"));
  });
  turns.enqueue(() => ran.push("another job"));
  turnUntilIdle();
  expect(ran).toEqual([]);
  for (const callback of timers) callback();
  turnUntilIdle();
  expect(ran).toEqual(["another job", "its next slice"]);
});
