/** Runs wrk, which is to Zutano what pgbench is to PostgreSQL: a client that takes little of the processor. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { removeDirectory, temporaryDirectory } from "../support/leftovers.ts";
import { run } from "../support/test-process.ts";
import type { Load, Measurement } from "./contender.ts";

/** Gives each thread its own random numbers and `now_ms()`, and prints the results as one line of JSON. */
const PRELUDE = `
  math.randomseed(os.time() + tonumber(tostring({}):sub(8)) % 1e9)
  local ffi = require("ffi")
  ffi.cdef("int clock_gettime(int clock, long *time);")
  local MONOTONIC, time = 1, ffi.new("long[2]")
  local function now_ms()
    ffi.C.clock_gettime(MONOTONIC, time)
    return tonumber(time[0]) * 1e3 + tonumber(time[1]) / 1e6
  end
  function done(summary, latency)
    local e = summary.errors
    print(string.format('{"failed":%d,"requests":%d,"perSecond":%f,"p50Ms":%f,"p99Ms":%f}',
      e.connect + e.read + e.write + e.status + e.timeout, summary.requests, summary.requests / summary.duration * 1e6,
      latency:percentile(50) / 1000, latency:percentile(99) / 1000))
  end`;

/** Throws unless every request succeeded. */
export async function wrk(url: string, lua: string, { seconds, connections, threads }: Load): Promise<Measurement> {
  const directory = temporaryDirectory("wrk");
  const script = join(directory, "workload.lua");
  writeFileSync(script, `${PRELUDE}\n${lua}`);
  const options = [`-t${threads}`, `-c${connections}`, `-d${seconds}s`, "--timeout", "30s", "--script", script];
  const output = await run("wrk", [...options, url]);
  removeDirectory(directory);
  const { failed, ...measurement }: Measurement & { failed?: number } = JSON.parse(/^\{.*/m.exec(output)?.[0] ?? "{}");
  if (failed !== 0) throw new Error(`not every request succeeded:\n${output}`);
  if (measurement.requests === 0) throw new Error(`no request ended within ${seconds} s; raise --seconds`);
  return measurement;
}
