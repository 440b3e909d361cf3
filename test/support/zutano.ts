import { buildSnapshot } from "../../scripts/dev/compile.mjs";
import { type ProcessOptions, TestProcess } from "./test-process.ts";

let entryPoint: string | undefined;

/** Runs the `zutano` command, built from the sources as they were at the first call. */
export function spawnZutano(args: readonly string[], options?: ProcessOptions): TestProcess {
  entryPoint ??= buildSnapshot();
  return new TestProcess(`zutano ${args[0]}`, process.execPath, [entryPoint, ...args], options);
}

/** Waits for `zutano start` to say that it serves, and gives the coordinators' URLs. */
export function announcedUrls(start: TestProcess): Promise<string[]> {
  return start.until("the cluster to serve", () => /is ready at (.*)\n/.exec(start.output)?.[1]?.split(" "));
}
