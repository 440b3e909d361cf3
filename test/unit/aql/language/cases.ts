/**
 * Reads the files in cases/. Blank lines part the cases. Each has comments, a query, perhaps a line of bind parameters,
 * and after `----` the expected output.
 */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parseJson } from "../../../../common/values/json.ts";
import type { ValueObject } from "../../../../common/values/value.ts";

export interface Case {
  /** All that stands before the `----`. */
  readonly input: string;
  readonly query: string;
  readonly parameters: ValueObject;
}

const DIRECTORY = join(import.meta.dirname, "cases");

export const CASE_FILES = readdirSync(DIRECTORY).map((name) => ({ name, path: join(DIRECTORY, name) }));

export function casesIn(path: string): Case[] {
  return readFileSync(path, "utf8")
    .trim()
    .split("\n\n")
    .map((block) => {
      const [input = ""] = block.split("\n----");
      const [query = "", parameters = "{}"] = input.replace(/^#.*\n/gm, "").split("\nbind ");
      return { input, query, parameters: parseJson(parameters) as ValueObject };
    });
}
