/** What the benchmark measures. To measure something else, add an entry. */
import assert from "node:assert/strict";
import { person } from "../support/people.ts";
import type { Contender } from "./contender.ts";

export interface Workload {
  /** Also the name of its table. */
  readonly name: string;
  readonly title: string;
  /** The table starts with this many documents. */
  readonly documents: number;
  /** Lua for wrk. */
  readonly zutano: string;
  /** A script for pgbench. It prepares each statement, and sends `:variables` as parameters. */
  readonly postgres: { readonly script: string; readonly variables?: Readonly<Record<string, string>> };
  /** How many documents each request adds. The count is checked after every run. */
  readonly addsDocuments: number;
  /** Any further check of the answers, after every run. */
  check?(contender: Contender): Promise<void>;
}

const PEOPLE = 100_000;
const NEW_PERSON = JSON.stringify(person(1));

export const WORKLOADS: readonly Workload[] = [
  {
    name: "reads",
    title: "Point read",
    documents: PEOPLE,
    zutano: `
      function request()
        return before .. math.random(${PEOPLE}) .. after
      end
      function init()
        before, after = wrk.format("GET", "/_api/document/reads/KEY"):match("^(.-)KEY(.*)$")
      end`,
    // \gset fails unless there is exactly one row, as wrk reports a 404.
    postgres: { script: `\\set key random(1, ${PEOPLE})\nSELECT doc FROM reads WHERE key = :key \\gset` },
    addsDocuments: 0,
    async check(contender) {
      for (const n of [1, 4242, PEOPLE]) assert.deepEqual(await contender.read("reads", String(n)), person(n));
    },
  },
  {
    name: "inserts",
    title: "Single insert",
    documents: 0,
    zutano: `
      wrk.method = "POST"
      wrk.path = "/_api/document/inserts"
      wrk.body = [==[${NEW_PERSON}]==]`,
    postgres: { script: "INSERT INTO inserts (doc) VALUES (:doc) RETURNING key", variables: { doc: NEW_PERSON } },
    addsDocuments: 1,
  },
];
