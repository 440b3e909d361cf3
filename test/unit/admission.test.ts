import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../../common/limits.ts";
import { Admission, type Priority } from "../../coordinator/http/admission.ts";

const OFFERED = 3000;

/**
 * Each step is a tenth of a second: how long work queued, how many ordinary requests were finished in it, and how much
 * of the queue was begun work, if not all.
 */
type Step = readonly [queueMs: number, finished?: number, begunMs?: number];

const repeat = (steps: number, step: Step): Step[] => Array.from({ length: steps }, () => step);

function admittedAfter(history: readonly Step[], priority: Priority): number {
  const admission = new Admission(DEFAULT_LIMITS);
  for (const [index, [queueMs, finished = 0, begunMs = queueMs]] of history.entries()) {
    for (let i = 0; i < finished; i++) admission.release(admission.admit("ordinary"));
    admission.observe({ queueMs, admittedMs: queueMs, begunMs }, 100 * index);
  }
  for (let admitted = 0; admitted < OFFERED; admitted++) {
    try {
      admission.admit(priority);
    } catch (error) {
      expect(error).toMatchObject({ code: 503, errorNum: 21003 });
      return admitted;
    }
  }
  return OFFERED;
}

const overloaded = repeat(10, [2000]);
const cases: { name: string; history: Step[]; priority?: Priority; want: number }[] = [
  { name: "requests that only wait are all taken", history: repeat(50, [0]), want: OFFERED },
  { name: "one long pause is no overload", history: [[0], [5000], [0], [5000]], want: OFFERED },
  { name: "nor is a second or two of requests yet to begin", history: repeat(20, [3000, 0, 50]), want: OFFERED },
  { name: "but more time than that is", history: repeat(21, [600, 0, 50]), want: 16 },
  { name: "and so are far more of them", history: repeat(4, [4500, 0, 50]), want: 16 },
  { name: "or begun work among them that is too much alone", history: repeat(4, [3000, 0, 600]), want: 16 },
  { name: "a lasting queue leaves room for a few", history: overloaded, want: 16 },
  { name: "or for about a second's worth", history: repeat(100, [2000, 50]), want: 476 },
  { name: "a thousand small writes fit beside them", history: overloaded, priority: "light", want: 1024 },
  { name: "begun work is not shed", history: overloaded, priority: "begun", want: OFFERED },
  { name: "nor are probes and commits", history: overloaded, priority: "vital", want: OFFERED },
  { name: "a queue that shedding has shortened keeps it on", history: [...overloaded, ...repeat(50, [200])], want: 16 },
  { name: "it ends when the queue has gone", history: [...overloaded, ...repeat(11, [0])], want: OFFERED },
];

test.each(cases)("$name", ({ history, priority = "ordinary", want }) => {
  expect(admittedAfter(history, priority)).toBe(want);
});
