import { existsSync } from "node:fs";
import { join } from "node:path";
import { CACHE } from "../../../scripts/dev/compile.mjs";
import { run } from "../../support/test-process.ts";

/** A directory with `bin` and `lib`, which has these packages of conda-forge in this version. */
export async function condaPrefix(name: string, version: string, packages: readonly string[]): Promise<string> {
  const prefix = join(CACHE, `${name}-${version}`);
  if (!existsSync(join(prefix, "bin"))) {
    const wanted = ["--override-channels", "--channel", "conda-forge", ...packages.map((each) => `${each}=${version}`)];
    await run("micromamba", ["create", "--yes", "--quiet", "--prefix", prefix, ...wanted]);
  }
  return prefix;
}
