/**
 * Writes at a steady rate, beside a measurement. For every database they fall due at random moments, whether or not
 * earlier ones have been answered, and each is sent on the next of many connections that is free.
 */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Flag } from "../../cli/flags/flag.ts";
import { integer } from "../../cli/flags/value-types.ts";
import { removeDirectory, temporaryDirectory } from "../support/leftovers.ts";
import type { PostgresPair } from "./postgres-pair.ts";
import { wrk } from "./wrk.ts";

/** Enough for 500 writes a second that each wait 100 ms on a busy server. */
export const WRITER_CONNECTIONS = 64;

export const WRITES_FLAG = {
  name: "--writes",
  type: integer("N", 0, 100_000),
  help: "writes a second beside which queries are measured again, or 0 to leave that out",
  default: 500,
} satisfies Flag<number>;

export interface Pace {
  readonly perSecond: number;
  readonly seconds: number;
}

/** `lua` defines wrk's `request()`. Gives the writes a second that were answered. */
export async function writeToZutano(url: string, lua: string, { perSecond, seconds }: Pace): Promise<number> {
  const pacing = `
    local due_ms
    function delay()
      due_ms = (due_ms or now_ms()) - math.log(1 - math.random()) * ${1000 / perSecond}
      return math.max(0, due_ms - now_ms())
    end`;
  return (await wrk(url, `${pacing}\n${lua}`, { seconds, connections: WRITER_CONNECTIONS, threads: 1 })).perSecond;
}

/** `script` is for pgbench. Gives the writes a second that were answered. */
export async function writeToPostgres(pair: PostgresPair, script: string, pace: Pace): Promise<number> {
  const directory = temporaryDirectory("writes");
  const file = join(directory, "writes.sql");
  writeFileSync(file, `${script}\n`);
  const output = await pair.client("pgbench", [
    ...["--no-vacuum", "--protocol=prepared", `--file=${file}`],
    ...[`--client=${WRITER_CONNECTIONS}`, `--rate=${pace.perSecond}`, `--time=${pace.seconds}`],
  ]);
  removeDirectory(directory);
  return Number(/^tps = ([\d.]+)/m.exec(output)?.[1]);
}
