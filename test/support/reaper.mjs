/**
 * Outlives a test process, to clear up what it could not: see `leftovers.ts`. Each input line says what is left at
 * that moment. The input ends when the test process does, however it dies.
 */
import { rmSync } from "node:fs";
import { createInterface } from "node:readline";

/** @type {{ groups: number[], directories: string[] }} */
let left = { groups: [], directories: [] };
for await (const line of createInterface({ input: process.stdin })) left = JSON.parse(line);

for (const group of left.groups) {
  try {
    process.kill(-group, "SIGKILL");
  } catch (error) {
    if (/** @type {NodeJS.ErrnoException} */ (error).code !== "ESRCH") throw error;
  }
}
for (const directory of left.directories) rmSync(directory, { recursive: true, force: true, maxRetries: 10 });
