/** After a deliberate change, `vitest run -u` rewrites the expected output in cases/, for review. */
import { expect, test } from "vitest";
import { ArangoError } from "../../../../common/errors.ts";
import { CASE_FILES, type Case, casesIn } from "./cases.ts";
import { analyzed } from "./harness.ts";
import { outline } from "./outline.ts";

function outputOf({ query, parameters }: Case): string {
  try {
    // A plan travels to the DB servers as JSON, so nothing may be lost that way.
    return outline(JSON.parse(JSON.stringify(analyzed(query, parameters)))).join("\n");
  } catch (error) {
    if (error instanceof ArangoError) return `error ${error.errorNum}: ${error.errorMessage.replaceAll("\n", "\\n")}`;
    throw error;
  }
}

test.each(CASE_FILES)("$name", async ({ path }) => {
  const blocks = casesIn(path).map((one) => `${one.input}\n----\n${outputOf(one)}\n`);
  await expect(blocks.join("\n")).toMatchFileSnapshot(path);
});
