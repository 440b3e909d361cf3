import { buildSnapshot } from "../../scripts/dev/compile.mjs";
import { type ProcessOptions, TestProcess } from "./test-process.ts";

let entryPoint: string | undefined;

export interface ZutanoOptions extends ProcessOptions {
  /** A command that sets the scene and then becomes the one that follows it, as `nsenter` does. */
  readonly launcher?: readonly string[];
}

/** Runs the `zutano` command, built from the sources as they were at the first call. */
export function spawnZutano(args: readonly string[], { launcher = [], ...options }: ZutanoOptions = {}): TestProcess {
  entryPoint ??= buildSnapshot();
  const [command, ...rest] = [...launcher, process.execPath, entryPoint, ...args];
  return new TestProcess(`zutano ${args[0]}`, command as string, rest, options);
}

/** Waits for `zutano start` to say that it serves, and gives the coordinators' URLs. */
export function announcedUrls(start: TestProcess, patienceMs?: number): Promise<string[]> {
  return start.until(
    "the cluster to serve",
    () => /is ready at (.*)\n/.exec(start.output)?.[1]?.split(" "),
    patienceMs,
  );
}
