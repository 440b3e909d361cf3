/** Facts that are written in two places. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { program } from "../../../cli/program.ts";
import { VERSION } from "../../../common/version.ts";
import { ROOT } from "../../../scripts/dev/compile.mjs";

const read = (path: string): string => readFileSync(join(ROOT, path), "utf8");

test("the server reports the version of the package", () => {
  expect(VERSION).toBe(JSON.parse(read("package.json")).version);
});

test("the lock file ties nobody to a registry", () => {
  expect(read("package-lock.json")).not.toContain('"resolved"');
});

test("docs/configuration.md has a row for every flag, and for no other", () => {
  const options = program.commands
    .flatMap((command) => [command, ...command.commands])
    .flatMap(({ options }) => options);
  const flags = options.map((option) => option.flags.split(/[, ]/)[0]);
  const rows = [...read("docs/configuration.md").matchAll(/^\| `(--[\w.-]+)/gm)].map(([, flag]) => flag);
  expect(new Set(rows)).toEqual(new Set(flags));
});
