/**
 * The files in plans/ show what the optimizer chooses for queries over help-desk.ts. Each line is a node, with its
 * estimated rows, and a bar if it runs on the DB servers. After a deliberate change, `vitest run -u` rewrites them.
 */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { operatorsIn } from "../../../../aql/plan/operators.ts";
import { type Case, casesIn } from "../language/cases.ts";
import { explained, planned } from "./help-desk.ts";

const DIRECTORY = join(import.meta.dirname, "plans");
const LEFT_OUT = /^(ROOT|RETURN |LET #\d+ = (?!the subquery|COLLECTION_COUNT)|send back |GATHER, shard by shard)/;

function outputOf({ query, parameters }: Case): string {
  return explained(query, parameters)
    .nodes.filter(({ summary }) => !LEFT_OUT.test(summary))
    .map(({ site, depth, summary, estimatedNrItems }) => {
      const rows = String(estimatedNrItems).padStart(7);
      return `${rows} ${"  ".repeat(depth)}${site === "dbserver" ? "| " : ""}${summary}`;
    })
    .join("\n");
}

test.each(readdirSync(DIRECTORY))("%s", async (name) => {
  const path = join(DIRECTORY, name);
  const blocks = casesIn(path).map((one) => `${one.input}\n----\n${outputOf(one)}\n`);
  await expect(blocks.join("\n")).toMatchFileSnapshot(path);
});

/** Each loop finds the next by its key, and only the last has a filter of its own. */
function chain(loops: number): string {
  const names = Array.from({ length: loops }, (_, i) => `t${i}`);
  const joins = names.slice(1).map((name, i) => `FILTER t${i}._key == ${name}.next`);
  return `${names.map((name) => `FOR ${name} IN tickets`).join(" ")} ${joins.join(" ")} FILTER ${names.at(-1)}._key == "a" RETURN 1`;
}

test.each([2, 6, 12, 20])("a chain of %i loops is turned round, so that none scans", (loops) => {
  expect(explained(chain(loops)).nodes.filter(({ type }) => type === "EnumerateCollectionNode")).toEqual([]);
});

test("the search for an order has a budget, so hundreds of loops are planned too", () => {
  const scans = [...operatorsIn(planned(chain(300)).plan.body)].filter(({ kind }) => kind === "scan");
  expect(scans).toHaveLength(300);
});

test("alternatives are looked into only so deep", () => {
  const nested = `${"(t.due > 1 OR (t.due < 9 AND ".repeat(100)}t.owner == 7${"))".repeat(100)}`;
  const filters = `FILTER ${nested} `.repeat(20);
  expect(explained(`FOR t IN tickets ${filters} FILTER t._key == "a" LIMIT 5 RETURN 1`).rules).toContain("use-indexes");
});

test("a loop takes in only so many filters, and a scan is projected onto only so many attributes", () => {
  const many = (count: number, part: (i: number) => string): string[] =>
    Array.from({ length: count }, (_, i) => part(i));
  const loops = many(400, (i) => `FOR t${i} IN tickets`).join(" ");
  const huge = many(400, (i) => `t${i}.due == t0.a${i}`).join(" OR ");
  const { plan } = planned(`${loops} FILTER ${huge} FILTER t399.owner == 7 RETURN 1`);
  const scans = [...operatorsIn(plan.body)].filter((operator) => operator.kind === "scan");
  expect(scans.flatMap(({ lookups }) => lookups.map(({ index }) => index.name))).toEqual(["owner"]);
  expect(scans.filter(({ attributes }) => attributes === undefined)).toHaveLength(1);
});

test.each([
  ["FOR x IN @list INSERT x INTO tickets", { list: [{}] }],
  ["FOR t IN tickets FILTER t._key == @key RETURN t", { key: "a" }],
  ["FOR t IN tickets FILTER t.title > @title COLLECT WITH COUNT INTO n RETURN n", { title: "a" }],
])("where there is nothing to choose, one plan serves all bind values: %s", (query, parameters) => {
  expect(planned(query, parameters).estimator.bindValues.assumptions).toEqual([]);
});

test("an order that is chosen costs less than the written one, by the figures that explain gives", () => {
  const query = (hint: string): string =>
    `FOR t IN tickets FOR s IN staff ${hint} FILTER t.owner == s.no AND s.name == "Ann" RETURN 1`;
  const [chosen, written] = [explained(query("")), explained(query('OPTIONS { indexHint: "name" }'))];
  expect(chosen.estimatedCost).toBeLessThan(written.estimatedCost / 100);
});

test.each([
  ["RETURN 1", 0],
  ['FOR t IN tickets FILTER t._key == "a" RETURN t', 1],
  ["FOR q IN queues RETURN q", 20],
  ["FOR t IN tickets FILTER t.queue == 1 RETURN t", 5000],
  ["FOR t IN tickets FILTER t.title == 1 LIMIT 5 RETURN t", 100_000],
  ["FOR t IN tickets SORT t.due LIMIT 5 RETURN t", 10],
  ["FOR t IN tickets SORT t.title LIMIT 5 RETURN t", 100_000],
  ["FOR n IN 1..100 RETURN (FOR t IN tickets FILTER t.owner == n RETURN t)", 5000],
  ["FOR s IN staff FOR t IN tickets FILTER t.title == s.motto RETURN 1", 102_000],
])("%s is expected to read %i rows", (query, rows) => {
  expect(planned(query).plan.rowsRead).toBeCloseTo(rows);
});
