/** What the benchmark measures. To measure something else, add an entry. */
import assert from "node:assert/strict";
import { person } from "../support/people.ts";
import type { Contender } from "./contender.ts";
import { randomUpTo, type Session, withNewKeys } from "./mongodb/session.ts";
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
  /** Both databases answer a write before they have synced it. Otherwise both copies have. */
  readonly isUnsynced?: boolean;
  /** Lua for wrk. */
  readonly zutano: string;
  /** If so, `zutano` defines `transaction()`, as wrk-transactions.ts describes, and the figures count those. */
  readonly isTransaction?: boolean;
  /** A script for pgbench. It prepares each statement, and sends `:variables` as parameters. */
  readonly postgres: {
    readonly script: string;
    readonly variables?: Readonly<Record<string, string>>;
    /** The content of the file `rows`, for COPY. */
    readonly rows?: string;
  };
  /** Makes one request or transaction. */
  mongodb(session: Session): Promise<unknown>;
  /** One write that changes no answer, for each database as above. The workload is measured again beside these. */
  readonly writes?: { readonly zutano: string; readonly postgres: string; readonly mongodb: Workload["mongodb"] };
  /** How many documents each request adds. The count is checked after every run. */
  readonly addsDocuments: number;
  /** Any further check of the answers, after every run. */
  check?(contender: Contender): Promise<void>;
}

export const MAX_CONNECTIONS = 256;

const PEOPLE = 100_000;
const NEW_PERSON = JSON.stringify(person(1));
const IMPORTED_PEOPLE = Array.from({ length: 10_000 }, (_, i) => person(i + 1));
const IMPORTED = IMPORTED_PEOPLE.map((each) => JSON.stringify(each));
/** Each connection has accounts of its own, so that neither database has conflicts to retry. */
const OWN_ACCOUNTS = 20;
const ACCOUNTS = OWN_ACCOUNTS * MAX_CONNECTIONS;
const TWO_ACCOUNTS = {
  lua: `
    local function account() return connection * ${OWN_ACCOUNTS} + math.random(${OWN_ACCOUNTS}) end
    local function two_accounts()
      local from, to
      repeat from, to = account(), account() until shard_of[from] ~= shard_of[to]
      return from, to
    end`,
  pgbench: [
    `\\set first random(0, ${OWN_ACCOUNTS - 1})`,
    `\\set from :client_id * ${OWN_ACCOUNTS} + 1 + :first`,
    `\\set to :client_id * ${OWN_ACCOUNTS} + 1 + (:first + random(1, ${OWN_ACCOUNTS - 1})) % ${OWN_ACCOUNTS}`,
  ],
  /** Its shards hold ranges of keys, so a session's accounts are far apart. */
  mongodb(session: Session): [from: number, to: number] {
    const account = (): number => 1 + session.number + MAX_CONNECTIONS * (randomUpTo(OWN_ACCOUNTS) - 1);
    for (;;) {
      const [from, to] = [account(), account()];
      if (session.shardOf(from) !== session.shardOf(to)) return [from, to];
    }
  },
};
const TRANSFER_AQL =
  "FOR a IN statements FILTER a._key IN [@from, @to] UPDATE a WITH { balance: a.balance + (a._key == @to ? 1 : -1) } IN statements";

export const WORKLOADS: readonly Workload[] = [
  pointReads("reads", PEOPLE),
  inserts("inserts", "Single insert"),
  { ...inserts("unsynced", "Single insert, unsynced"), isUnsynced: true },
  {
    name: "updates",
    title: "Single update",
    documents: PEOPLE,
    zutano: `
      function request()
        return wrk.format("PATCH", "/_api/document/updates/" .. math.random(${PEOPLE}), nil, '{"age":' .. math.random(90) .. '}')
      end`,
    postgres: {
      script: [
        `\\set key random(1, ${PEOPLE})`,
        "\\set age random(1, 90)",
        "UPDATE updates SET doc = doc || jsonb_build_object('age', CAST(:age AS int)) WHERE key = :key RETURNING key \\gset",
      ].join("\n"),
    },
    mongodb: (session) => session.update([randomUpTo(PEOPLE), { $set: { age: randomUpTo(90) } }]),
    addsDocuments: 0,
    async check(contender) {
      const stored = (await contender.read("updates", "4242")) as object;
      assert.deepEqual({ ...stored, age: 0 }, { ...person(4242), age: 0 });
    },
  },
  {
    name: "imports",
    title: "Import of 10,000, one client",
    documents: 0,
    hasOneClient: true,
    zutano: `
      wrk.method = "POST"
      wrk.path = "/_api/import?collection=imports&type=documents&complete=true"
      wrk.body = [==[${IMPORTED.join("\n")}]==]`,
    postgres: { script: "COPY imports (doc) FROM 'rows'", rows: IMPORTED.join("\n").replaceAll("\\", "\\\\") },
    mongodb: inserting(IMPORTED_PEOPLE),
    addsDocuments: IMPORTED.length,
  },
  {
    name: "transfers",
    title: "Two-shard transfer",
    documents: ACCOUNTS,
    isTransaction: true,
    zutano: `${TWO_ACCOUNTS.lua}
      function transaction()
        local from, to = two_accounts()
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
        ...TWO_ACCOUNTS.pgbench,
        "BEGIN ISOLATION LEVEL REPEATABLE READ;",
        ...readAndChange(":from", "- 1"),
        ...readAndChange(":to", "+ 1"),
        "COMMIT;",
      ].join("\n"),
    },
    mongodb: (session) =>
      session.transaction(async () => {
        for (const [i, key] of TWO_ACCOUNTS.mongodb(session).entries()) {
          const { balance } = await session.get(key);
          await session.update([key, { $set: { balance: balance + (i === 0 ? -1 : 1) } }]);
        }
      }),
    addsDocuments: 0,
    check: (contender) => checkTotal(contender, "transfers"),
  },
  {
    name: "statements",
    title: "Two-shard transfer, one statement",
    documents: ACCOUNTS,
    isTransaction: true,
    zutano: `${TWO_ACCOUNTS.lua}
      function transaction()
        send("POST", "/_api/cursor", {}, string.format('{"query":"${TRANSFER_AQL}","bindVars":{"from":"%d","to":"%d"}}', two_accounts()))
      end`,
    postgres: {
      script: [
        ...TWO_ACCOUNTS.pgbench,
        "UPDATE statements SET doc = doc || jsonb_build_object('balance', (doc->'balance')::numeric + CASE key WHEN :to THEN 1 ELSE -1 END) WHERE key IN (:from, :to);",
      ].join("\n"),
    },
    // Only a transaction makes the two changes atomic.
    mongodb(session) {
      const [from, to] = TWO_ACCOUNTS.mongodb(session);
      return session.transaction(() =>
        session.update([from, { $inc: { balance: -1 } }], [to, { $inc: { balance: 1 } }]),
      );
    },
    addsDocuments: 0,
    check: (contender) => checkTotal(contender, "statements"),
  },
  ...QUERY_WORKLOADS,
];

export function pointReads(name: string, documents: number): Workload {
  return {
    name,
    title: "Point read",
    documents,
    zutano: `
      function request()
        return before .. math.random(${documents}) .. after
      end
      function init()
        before, after = wrk.format("GET", "/_api/document/${name}/KEY"):match("^(.-)KEY(.*)$")
      end`,
    // \gset fails unless there is exactly one row, as wrk reports a 404.
    postgres: { script: `\\set key random(1, ${documents})\nSELECT doc FROM ${name} WHERE key = :key \\gset` },
    mongodb: (session) => session.get(randomUpTo(documents)),
    addsDocuments: 0,
    async check(contender) {
      for (const n of [1, 4242, documents]) assert.deepEqual(await contender.read(name, String(n)), person(n));
    },
  };
}

export function inserts(name: string, title: string): Workload {
  return {
    name,
    title,
    documents: 0,
    zutano: `
      wrk.method = "POST"
      wrk.path = "/_api/document/${name}"
      wrk.body = [==[${NEW_PERSON}]==]`,
    postgres: { script: `INSERT INTO ${name} (doc) VALUES (:doc) RETURNING key`, variables: { doc: NEW_PERSON } },
    mongodb: inserting([person(1)]),
    addsDocuments: 1,
  };
}

function inserting(documents: readonly object[]): Workload["mongodb"] {
  let next: (() => Buffer) | undefined;
  return (session) => {
    next ??= withNewKeys(documents);
    return session.insert(next());
  };
}

async function checkTotal(contender: Contender, table: string): Promise<void> {
  const opening = Array.from({ length: ACCOUNTS }, (_, i) => Math.round(person(i + 1).balance * 100));
  assert.equal(
    await contender.totalCents(table, ACCOUNTS),
    opening.reduce((sum, cents) => sum + cents),
  );
}

function readAndChange(key: string, change: string): string[] {
  return [
    `SELECT doc, doc->>'balance' AS balance FROM transfers WHERE key = ${key} \\gset`,
    `UPDATE transfers SET doc = doc || jsonb_build_object('balance', CAST(:balance AS numeric) ${change}) WHERE key = ${key};`,
  ];
}
