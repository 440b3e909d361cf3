/** What an earlier version stored opens whole, gives the answers that it gave then, and takes new writes. */
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import type { Client } from "../support/client.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { withClusterOn } from "./directory-cluster.ts";
import { answerTo, READER } from "./sample.ts";

const FIXTURES = join(import.meta.dirname, "fixtures");

/** Format 2 changed the order of strings, so every fixture must give its answers to these. */
const SORTS_STRINGS = /SORT (d\.value|d\.word|NOOPT\(d\.word\))/;

function answersIn(fixture: string): Record<string, string> {
  return JSON.parse(readFileSync(join(fixture, "answers.json"), "utf8"));
}

async function expectSample(root: Client, fixture: string): Promise<void> {
  const client = root.inDatabase("sample");
  const reader = client.with(READER);
  const inNewOrder = answersIn(join(FIXTURES, "format-2"));
  for (const [query, answer] of Object.entries(answersIn(fixture)))
    expect(await answerTo(reader, query), query).toBe(SORTS_STRINGS.test(query) ? inNewOrder[query] : answer);

  const insert = async (name: string, document: unknown, as = client) =>
    (await as.post(`/_api/document/${name}?returnNew=true`, document)).body;
  expect(await insert("tickets", {}, reader)).toMatchObject({ errorNum: 1004 });
  expect(Number((await insert("tickets", {}))._key)).toBeGreaterThan(3);
  expect(await insert("customers", { country: "mx", email: "4@example.com" })).toMatchObject({ errorNum: 1210 });
  expect(await insert("words", { word: "پل" })).toMatchObject({ errorNum: fixture.endsWith("format-1") ? 1203 : 1210 });
  expect(await insert("orders", { country: "mx" })).toMatchObject({ errorNum: 1620 });
  expect(await insert("orders", { country: "mx", price: 4 })).toMatchObject({ new: { gross: 8 } });
}

describe.each(readdirSync(FIXTURES))("%s", (name) => {
  const fixture = join(FIXTURES, name);

  test("the agency's store and the data directories open", async () => {
    const data = temporaryDirectory();
    cpSync(join(fixture, "data"), data, { recursive: true });
    await withClusterOn(data, ({ root }) => expectSample(root, fixture));
  });

  test("the dump restores", async () => {
    await withClusterOn(temporaryDirectory(), async ({ root, tool }) => {
      await tool(
        "restore",
        join(fixture, "dump"),
        "--all-databases",
        "--create-database",
        "--include-system-collections",
      );
      await expectSample(root, fixture);
    });
  });
});
