import { expect, test } from "vitest";
import { Turns } from "../../../common/runtime/turns.ts";

/** Each turn accepts a connection, or not, and takes `turnMs` besides its slices. Gives the turns in which a slice ran. */
function workingTurns(accepts: string, turnMs: number): string {
  let nowMs = 0;
  const deferred: (() => void)[] = [];
  const turns = new Turns({
    monotonicMs: () => nowMs,
    defer: (callback) => void deferred.push(callback),
    after: () => ({ cancel() {} }),
  });
  let hasWorked = false;
  const slice = (): void => {
    hasWorked = true;
    nowMs += 20;
    turns.enqueue(slice);
  };
  turns.enqueue(slice);
  const run = (accept: string): string => {
    hasWorked = false;
    nowMs += turnMs;
    if (accept === "c") turns.connections.noteConnection();
    for (const callback of deferred.splice(0)) callback();
    return hasWorked ? "w" : ".";
  };
  return [...accepts].map(run).join("");
}

test.each([
  { name: "single connections hold up nothing", accepts: "c.c.c.", turnMs: 1, want: /^w{6}$/ },
  { name: "a burst is taken in before work goes on", accepts: "cccccccc...", turnMs: 1, want: /^w{1,2}\.{6,8}w+$/ },
  { name: "an endless one alternates with work", accepts: "c".repeat(30), turnMs: 4, want: /^(w{1,3}\.{1,6}){3,}w*$/ },
])("$name", ({ accepts, turnMs, want }) => {
  expect(workingTurns(accepts, turnMs)).toMatch(want);
});
