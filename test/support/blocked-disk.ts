/** Makes RocksDB's own write stall on a real server. */
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import type { Server } from "./server.ts";

/** RocksDB numbers all its files in one sequence, and some of the latest may have been deleted again. */
const NUMBERS_AHEAD = 200;

/** No flush or compaction of this server will end: each opens a named pipe, and waits for a reader who never comes. */
export function blockFlushes({ spec }: Server): void {
  const cwd = spec.directory as string;
  const last = Math.max(...readdirSync(cwd).map((name) => Number(/^\d+(?=\.)/.exec(name) ?? 0)));
  const numbers = Array.from({ length: NUMBERS_AHEAD }, (_, n) => String(last + 1 + n).padStart(6, "0"));
  execFileSync(
    "mkfifo",
    numbers.flatMap((number) => [`${number}.sst`, `${number}.blob`]),
    { cwd },
  );
}
