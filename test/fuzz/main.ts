/**
 *   npm run fuzz -- --minutes 10   fuzzes AQL's front end from a random seed, and stops at the first failure
 *   npm run fuzz -- --seed 42      repeats one trial
 */
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { type Outcome, runTrial } from "./trial.ts";

const { values: flags } = parseArgs({
  options: { minutes: { type: "string", default: "1" }, seed: { type: "string" } },
});

if (flags.seed === undefined) fuzz(randomInt(2 ** 30), Number(flags.minutes) * 60_000);
else console.log(runTrial(Number(flags.seed)));

function fuzz(firstSeed: number, durationMs: number): void {
  console.log(`Fuzzing from seed ${firstSeed}.`);
  const outcomes = new Map<Outcome, number>();
  const slowest = { seed: firstSeed, ms: 0 };
  const deadline = performance.now() + durationMs;
  let seed = firstSeed;
  for (let start = performance.now(); start < deadline; start = performance.now(), seed++) {
    const outcome = runTrial(seed);
    outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
    const ms = Math.round(performance.now() - start);
    if (ms > slowest.ms) Object.assign(slowest, { seed, ms });
  }
  const counts = [...outcomes].map(([outcome, count]) => `${count} ${outcome}`).join(", ");
  console.log(`${seed - firstSeed} queries: ${counts}. The slowest was seed ${slowest.seed}, at ${slowest.ms} ms.`);
}
