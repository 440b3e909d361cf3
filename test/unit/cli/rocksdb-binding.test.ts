import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ensureRocksDbBinding, loadRocksDbLibrary } from "../../../cli/rocksdb-binding.mjs";
import { temporaryDirectory } from "../../support/leftovers.ts";

const library = readFileSync(ensureRocksDbBinding(), "latin1");

describe.runIf(library.includes("GLIBC_"))("the library for glibc", () => {
  test.each([
    { prefix: "GLIBC_", needs: "2.34" },
    { prefix: "GLIBCXX_", needs: "3.4.30" },
  ])("needs $prefix $needs, as the README and its error say", ({ prefix, needs }) => {
    const versions = library.match(RegExp(`(?<=\0${prefix})[\\d.]+`, "g")) ?? [];
    expect(versions.sort((a, b) => a.localeCompare(b, "en", { numeric: true })).at(-1)).toBe(needs);

    // To a copy that asks for a version from the future, this system is what an old one is to the original.
    const [copy, future] = [join(temporaryDirectory(), "library.node"), `${prefix}9${needs.slice(1)}`];
    writeFileSync(copy, library.replaceAll(prefix + needs, future), "latin1");
    expect(() => loadRocksDbLibrary(copy)).toThrow(RegExp(`too old.* lacks ${future}.* glibc 2.34 .*GLIBCXX_3.4.30`));
  });
});
