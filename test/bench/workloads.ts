/** What the benchmark measures. To measure something else, add an entry. */
import assert from "node:assert/strict";
import { person } from "../support/people.ts";
import type { Contender } from "./contender.ts";
import { QUERY_WORKLOADS } from "./queries.ts";

export interface Workload {
  /** Also the name of its table. */
  readonly name: string;
  readonly title: string;
  /** The table starts with this many documents. */
  readonly documents: number;
  /** By default `person`. */
  document?(n: number): object;
  /** An attribute that holds strings, and gets an index. */
  readonly indexed?: string;
  /** For a request that takes seconds, whatever `--connections` says. */
  readonly hasOneClient?: boolean;
  /** Lua for wrk. */
  readonly zutano: string;
  /** If so, `zutano` defines `transaction()`, as wrk-transactions.ts describes, and the figures count those. */
  readonly isTransaction?: boolean;
  /** A script for pgbench. It prepares each statement, and sends `:variables` as parameters. */
  readonly postgres: { readonly script: string; readonly variables?: Readonly<Record<string, string>> };
  /** How many documents each request adds. The count is checked after every run. */
  readonly addsDocuments: number;
  /** Any further check of the answers, after every run. */
  check?(contender: Contender): Promise<void>;
}

export const MAX_CONNECTIONS = 256;

const PEOPLE = 100_000;
const NEW_PERSON = JSON.stringify(person(1));
/** Each connection has accounts of its own, so that neither database has conflicts to retry. */
const OWN_ACCOUNTS = 20;
const ACCOUNTS = OWN_ACCOUNTS * MAX_CONNECTIONS;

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
  {
    name: "transfers",
    title: "Two-shard transfer",
    documents: ACCOUNTS,
    isTransaction: true,
    zutano: `
      local function account() return connection * ${OWN_ACCOUNTS} + math.random(${OWN_ACCOUNTS}) end
      function transaction()
        local from, to
        repeat from, to = account(), account() until shard_of[from] ~= shard_of[to]
        local id = send("POST", "/_api/transaction/begin", {}, '{"collections":{"write":"transfers"}}'):match('"id":"(%d+)"')
        local inside = { ["x-arango-trx-id"] = id }
        for key, change in pairs({ [from] = -1, [to] = 1 }) do
          local path = "/_api/document/transfers/" .. key
          local balance = send("GET", path, inside):match('"balance":([^,}]+)')
          send("PATCH", path, inside, string.format('{"balance":%.2f}', balance + change))
        end
        send("PUT", "/_api/transaction/" .. id, {}, "")
      end`,
    postgres: {
      script: [
        `\\set first random(0, ${OWN_ACCOUNTS - 1})`,
        `\\set from :client_id * ${OWN_ACCOUNTS} + 1 + :first`,
        `\\set to :client_id * ${OWN_ACCOUNTS} + 1 + (:first + random(1, ${OWN_ACCOUNTS - 1})) % ${OWN_ACCOUNTS}`,
        "BEGIN ISOLATION LEVEL REPEATABLE READ;",
        ...readAndChange(":from", "- 1"),
        ...readAndChange(":to", "+ 1"),
        "COMMIT;",
      ].join("\n"),
    },
    addsDocuments: 0,
    async check(contender) {
      const opening = Array.from({ length: ACCOUNTS }, (_, i) => Math.round(person(i + 1).balance * 100));
      assert.equal(
        await contender.totalCents("transfers", ACCOUNTS),
        opening.reduce((sum, cents) => sum + cents),
      );
    },
  },
  ...QUERY_WORKLOADS,
];

function readAndChange(key: string, change: string): string[] {
  return [
    `SELECT doc, doc->>'balance' AS balance FROM transfers WHERE key = ${key} \\gset`,
    `UPDATE transfers SET doc = doc || jsonb_build_object('balance', CAST(:balance AS numeric) ${change}) WHERE key = ${key};`,
  ];
}
