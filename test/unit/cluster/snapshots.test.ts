/** When a tentative reader must restart, and how soon its kind tries again. */
import { expect, test } from "vitest";
import type { ClusterLinks } from "../../../cluster/links.ts";
import { Optimism, Restart, Snapshot, type SnapshotOptions, TENTATIVE_MS } from "../../../cluster/snapshots.ts";

/** The clock of group n's leader shows 100n. */
const readClocks = async (groups: number[]): Promise<number> => 100 * Math.max(...groups);

/** A read names its groups, and is answered with the interval in which that holds. */
type Step = { read: number[]; holds: [since: number, until: number] } | { waitMs: number } | "requireFixed";

const answer = (since: number, until: number, read = [1]): Step => ({ read, holds: [since, until] });
const TENTATIVE = { start: "tentative", groups: [1, 2] } as const;

const cases: { name: string; options: SnapshotOptions; steps: Step[]; want: number | "write" | "outgrown" }[] = [
  { name: "answers that overlap hold together", options: TENTATIVE, steps: [answer(10, 50), answer(40, 53)], want: 50 },
  { name: "one shared timestamp is enough", options: TENTATIVE, steps: [answer(10, 50), answer(50, 53)], want: 50 },
  { name: "a later write parts them", options: TENTATIVE, steps: [answer(10, 50), answer(51, 53)], want: "write" },
  { name: "so does an earlier clock", options: TENTATIVE, steps: [answer(51, 53), answer(10, 50)], want: "write" },
  {
    name: "each must overlap all before it",
    options: TENTATIVE,
    steps: [answer(10, 50), answer(40, 60), answer(55, 58)],
    want: "write",
  },
  { name: "an answer can be at odds with itself", options: TENTATIVE, steps: [answer(51, 50)], want: "write" },
  {
    name: "a reader that lasts restarts",
    options: TENTATIVE,
    steps: [answer(0, 50), { waitMs: TENTATIVE_MS + 1 }, answer(0, 50)],
    want: "outgrown",
  },
  {
    name: "time before the first read does not count",
    options: TENTATIVE,
    steps: [{ waitMs: TENTATIVE_MS + 1 }, answer(0, 50), answer(0, 60)],
    want: 50,
  },
  {
    name: "after a read, it cannot be fixed",
    options: TENTATIVE,
    steps: [answer(0, 50), "requireFixed"],
    want: "outgrown",
  },
  { name: "before any, it can", options: TENTATIVE, steps: ["requireFixed", answer(0, 200)], want: 200 },
  {
    name: "a fixed one asks all it may read",
    options: { start: "fixed", groups: [3] },
    steps: [answer(0, 300)],
    want: 300,
  },
  { name: "and all that it reads first", options: { start: "fixed" }, steps: [answer(0, 200, [1, 2])], want: 200 },
  { name: "a sole leader takes its own clock", options: { start: "fixed" }, steps: [answer(0, 77)], want: 77 },
  {
    name: "a given timestamp stays",
    options: { start: 5 },
    steps: [answer(5, 5), { waitMs: TENTATIVE_MS + 1 }, "requireFixed", answer(0, 5, [1, 2])],
    want: 5,
  },
];

test.each(cases)("$name", async ({ options, steps, want }) => {
  let nowMs = 0;
  const links = { runtime: { clock: { monotonicMs: () => nowMs } }, leaders: { readClocks } };
  const snapshot = new Snapshot(links as unknown as ClusterLinks, options);
  const outcome = async () => {
    for (const step of steps) {
      if (step === "requireFixed") snapshot.requireFixed();
      else if ("waitMs" in step) nowMs += step.waitMs;
      else {
        await snapshot.whenReady(step.read.map((group) => ({ shard: { group } })));
        const [since, until] = step.holds;
        expect(snapshot.timestamp ?? until).toBe(until);
        snapshot.accept({ since, until });
      }
    }
    snapshot.conclude();
    return snapshot.timestamp;
  };
  const reasonOf = (error: unknown) => (error instanceof Restart ? (error.isOutgrown ? "outgrown" : "write") : error);
  expect(await outcome().catch(reasonOf)).toBe(want);
});

const [WRITE, OUTGROWN] = ["failed", "hopeless"] as const;

test.each([
  { name: "a new kind of reader tries at once", tries: [], skips: 0 },
  { name: "a restart costs one try", tries: [WRITE], skips: 1 },
  { name: "each in a row doubles that", tries: [WRITE, WRITE, WRITE], skips: 7 },
  { name: "up to a limit", tries: new Array(20).fill(WRITE), skips: 255 },
  { name: "a long reader goes there at once", tries: [OUTGROWN], skips: 255 },
  { name: "a success forgives all", tries: [OUTGROWN, "worked", WRITE], skips: 1 },
])("$name", ({ tries, skips }) => {
  const optimism = new Optimism();
  for (const outcome of tries) optimism.note(outcome);
  const answers = Array.from({ length: skips + 2 }, () => optimism.shouldTry());
  expect(answers).toEqual([...new Array(skips).fill(false), true, true]);
});
