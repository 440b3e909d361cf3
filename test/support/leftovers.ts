/**
 * Makes sure that no process or temporary directory outlives the tests. Hooks are not enough: a worker that is killed
 * runs none, and a paused server never notices that its parent has gone. So a separate process keeps the list.
 */
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Writable } from "node:stream";
import { fileURLToPath } from "node:url";

const groups = new Set<number>();
const directories = new Set<string>();
let reaper: Writable | undefined;

function tellReaper(): void {
  reaper ??= startReaper();
  reaper.write(`${JSON.stringify({ groups: [...groups], directories: [...directories] })}\n`);
}

function startReaper(): Writable {
  const script = fileURLToPath(new URL("reaper.mjs", import.meta.url));
  const child = spawn(process.execPath, [script], { stdio: ["pipe", "ignore", "ignore"], detached: true });
  child.unref();
  return (child.stdin as Socket).unref();
}

/** `pid` must lead a process group. Call the result once it has ended, since its number may be used again. */
export function killIfLeft(pid: number): () => void {
  groups.add(pid);
  tellReaper();
  return () => {
    groups.delete(pid);
    tellReaper();
  };
}

/** The directory goes when this process ends, if not before. */
export function temporaryDirectory(purpose = "test"): string {
  const directory = mkdtempSync(join(tmpdir(), `zutano-${purpose}-`));
  directories.add(directory);
  tellReaper();
  return directory;
}

export function removeDirectory(directory: string): void {
  rmSync(directory, { recursive: true, force: true });
  if (directories.delete(directory)) tellReaper();
}
