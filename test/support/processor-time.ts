import { readFileSync } from "node:fs";
import type { TestProcess } from "./test-process.ts";

const MS_PER_TICK = 10;

/** What the processes have used so far, in all their threads, for themselves and in the kernel. Linux only. */
export function processorMs(
  processes: readonly (TestProcess | undefined)[],
  whose: "own" | "endedChildren" = "own",
): number {
  const first = whose === "own" ? 11 : 13;
  return processes.reduce((sum, process) => {
    const afterName = readFileSync(`/proc/${process?.pid}/stat`, "utf8").split(") ").at(-1) ?? "";
    const [user = 0, system = 0] = afterName
      .split(" ")
      .slice(first, first + 2)
      .map(Number);
    return sum + (user + system) * MS_PER_TICK;
  }, 0);
}
