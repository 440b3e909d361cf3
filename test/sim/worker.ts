/** Runs every `step`th seed of a range, and tells its parent how each went. With a range of one, it prints a trace. */
import { simulate } from "./simulate.ts";

export type SeedResult = { readonly seed: number } & (
  | { readonly failure: string }
  | { readonly failure?: undefined; readonly virtualMs: number; readonly counts: [string, number][] }
);

const [first = 1, last = 1, step = 1] = process.argv.slice(2).map(Number);
for (let seed = first; seed <= last; seed += step) {
  const result: SeedResult = await simulate(seed, process.env.TRACE ? console.log : undefined).then(
    ({ virtualMs, counts }) => ({ seed, virtualMs, counts: [...counts] }),
    (error) => ({ seed, failure: process.env.TRACE ? error.stack : String(error) }),
  );
  process.send?.(result);
}
process.disconnect();
