/**
 *   npm run sim                            10,000 seeds, on every core
 *   npm run sim -- --from 500 --seeds 100  other seeds
 *   npm run sim -- --every 3 --seeds 100   every third, which from seed 1 are those that reshard
 *   npm run sim -- --from 7 --every 7      those that search
 *   npm run sim -- --seed 42               one seed, with all that happens in it
 *   npm run sim -- --sabotage all          plants each bug of sabotage.ts in turn, and fails if 200 seeds miss one
 */
import { fork } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { build, type Plugin } from "esbuild";
import { startVitest } from "vitest/node";
import { type Edit, SABOTAGES, type Sabotage } from "./sabotage.ts";
import type { SeedResult } from "./worker.ts";

const ROOT = join(import.meta.dirname, "../..");
const BULK_FLAGS = ["--max-semi-space-size=64", "--stack-trace-limit=0"];
const WATCHDOG_SECONDS = 300;

const { values: flags } = parseArgs({
  options: {
    from: { type: "string", default: "1" },
    seeds: { type: "string" },
    every: { type: "string", default: "1" },
    seed: { type: "string" },
    sabotage: { type: "string" },
    jobs: { type: "string", default: String(availableParallelism()) },
  },
});
const seeds = Number(flags.seeds ?? (flags.sabotage === undefined ? 10_000 : 200));
const every = Number(flags.every);
const first = Number(flags.seed ?? flags.from);
const last = flags.seed === undefined ? first + (seeds - 1) * every : first;
const count = (last - first) / every + 1;

function editsOf(sabotage: Sabotage): Edit[] {
  return sabotage.also === undefined ? [sabotage] : [sabotage, sabotage.also];
}

function planting({ file, find, replace }: Edit): Plugin {
  const setup: Plugin["setup"] = (bundler) =>
    bundler.onLoad({ filter: new RegExp(`${file}$`) }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replace(find, replace),
      loader: "ts",
    }));
  return { name: "sabotage", setup };
}

/** `onResult` returns false to stop early. */
async function runSeeds(sabotage: Sabotage | undefined, onResult: (result: SeedResult) => boolean): Promise<void> {
  const outfile = join(ROOT, `node_modules/.cache/sim/worker-${process.pid}.mjs`);
  const plugins = sabotage === undefined ? [] : editsOf(sabotage).map(planting);
  const entryPoints = [join(import.meta.dirname, "worker.ts")];
  await build({
    entryPoints,
    outfile,
    plugins,
    bundle: true,
    platform: "node",
    format: "esm",
    packages: "external",
    sourcemap: "inline",
  });

  const tracing = flags.seed !== undefined;
  const options = tracing ? { env: { TRACE: "1" }, execArgv: ["--enable-source-maps"] } : { execArgv: BULK_FLAGS };
  const jobs = Math.min(Number(flags.jobs), count);
  const start = (job: number) => fork(outfile, [first + job * every, last, jobs * every].map(String), options);
  const workers = Array.from({ length: jobs }, (_, job) => start(job));
  let stopped = false;
  for (const [index, worker] of workers.entries()) {
    let running = first + index * every;
    let silentSeconds = 0;
    const take = (result: SeedResult) => {
      running = result.seed + jobs * every;
      silentSeconds = 0;
      stopped ||= !onResult(result);
      if (stopped) for (const other of workers) other.kill();
    };
    // A loop that never waits for an event cannot be seen from inside the world. Ticks let a run be suspended.
    const watchdog = setInterval(() => {
      if (++silentSeconds < WATCHDOG_SECONDS) return;
      take({ seed: running, failure: "it never ends" });
      worker.kill();
    }, 1000);
    worker.on("message", take).on("exit", () => clearInterval(watchdog));
  }
  await Promise.all(workers.map((worker) => once(worker, "exit")));
  rmSync(outfile);
}

async function verify(sabotage?: Sabotage): Promise<boolean> {
  const counts = new Map<string, number>();
  const startedAtMs = performance.now();
  let [passed, failed, virtualMs] = [0, 0, 0];
  await runSeeds(sabotage, (result) => {
    if (result.failure !== undefined) {
      failed++;
      console.log(`FAILED: ${result.failure}\n  replay it with: npm run sim -- --seed ${result.seed}`);
      return true;
    }
    virtualMs += result.virtualMs;
    for (const [what, count] of result.counts) counts.set(what, (counts.get(what) ?? 0) + count);
    if (++passed % 500 === 0) console.log(`${passed} seeds have passed`);
    return true;
  });
  for (const [what, count] of [...counts].sort()) console.log(`${String(count).padStart(9)}  ${what}`);
  const minutes = ((performance.now() - startedAtMs) / 60_000).toFixed(1);
  console.log(
    `${(virtualMs / 3_600_000).toFixed(1)} simulated hours in ${minutes} minutes\n${passed} passed, ${failed} failed`,
  );
  return passed === count;
}

async function catchBySeed(sabotage: Sabotage): Promise<string | undefined> {
  let verdict: string | undefined;
  await runSeeds(sabotage, ({ seed, failure }) => {
    if (failure !== undefined) verdict = `caught by seed ${seed}: ${failure.slice(0, 160)}`;
    return verdict === undefined;
  });
  return verdict;
}

async function catchByStory(sabotage: Sabotage, story: string): Promise<string | undefined> {
  const transform = (source: string, path: string) => {
    const edit = editsOf(sabotage).find(({ file }) => path.endsWith(file));
    return edit && source.replace(edit.find, edit.replace);
  };
  const options = { root: ROOT, config: false as const, include: [story], watch: false, reporters: [{}] };
  const vitest = await startVitest("test", [], options, { plugins: [{ name: "sabotage", enforce: "pre", transform }] });
  const [failed] = vitest.state.getTestModules().flatMap(({ children }) => [...children.allTests("failed")]);
  return failed && `caught by ${story}: ${failed.result().errors?.[0]?.message}`;
}

async function isCaught(sabotage: Sabotage): Promise<boolean> {
  const { story } = sabotage;
  const verdict = await (story === undefined ? catchBySeed(sabotage) : catchByStory(sabotage, story));
  console.log(`${sabotage.name} (${sabotage.what})\n  ${verdict ?? "NOT CAUGHT"}`);
  return verdict !== undefined;
}

const chosen = SABOTAGES.filter(({ name }) => flags.sabotage === "all" || flags.sabotage?.split(",").includes(name));
if (flags.sabotage !== undefined && chosen.length === 0) throw new Error(`no sabotage is named ${flags.sabotage}`);
const verdicts = chosen.length === 0 || flags.seed !== undefined ? [await verify(chosen[0])] : [];
if (verdicts.length === 0) for (const sabotage of chosen) verdicts.push(await isCaught(sabotage));
process.exitCode = verdicts.every(Boolean) ? 0 : 1;
