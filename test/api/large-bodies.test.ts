/** The body of a query or of a transaction is no document, and may be as long as `--max-body-size` allows. */
import { expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { useCluster } from "../support/fixtures.ts";

const cluster = useCluster({
  dbservers: 1,
  flags: { coordinator: [`--max-document-size=${MiB}`, `--max-body-size=${16 * MiB}`] },
});

const ROWS = new Array(5000).fill({ text: '\\",['.repeat(200) });
const query = (rows: unknown) => ({ query: "RETURN LENGTH(@rows)", bindVars: { rows } });
const transaction = (params: unknown, action: string) => ({ collections: {}, params, action: `(rows) => ${action}` });
const QUERYING = 'require("@arangodb").db._query("RETURN LENGTH(@rows)", { rows }).toArray()';

test.each<[string, string, unknown, object]>([
  ["a query with many small rows", "cursor", query(ROWS), { result: [5000] }],
  ["a transaction with them", "transaction", transaction(ROWS, "rows.length"), { result: 5000 }],
  ["a query within that", "transaction", transaction(ROWS, QUERYING), { result: [5000] }],
  [
    "a text that leaves the action in parts",
    "transaction",
    transaction("😀a".repeat(300_000), QUERYING),
    { result: [600_000] },
  ],
  ["one long string", "cursor", query("a,".repeat(2 * MiB)), { code: 413, errorNum: 32 }],
  ["too many values", "cursor", query(new Array(3_000_000).fill(0)), { code: 413, errorNum: 32 }],
])("%s", async (_, route, body, want) => {
  expect((await cluster.client().post(`/_api/${route}`, body)).body).toMatchObject(want);
});
