import { describe } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2 });

const INSERT = "POST /_api/document/$c?returnNew=true";
const UPDATE = "PATCH /_api/document/$c/k?returnNew=true";
const REPLACE = "PUT /_api/document/$c/k?returnNew=true";
const PROPERTIES = "PUT /_api/collection/$c/properties";

function computed(name: string, expression: string, options: Json = {}): Json {
  return { name, expression: `RETURN ${expression}`, overwrite: true, ...options };
}

function stores(send: string, body: Json, stored: Json): Step[] {
  const whole = { _key: "k", _id: "$c/k", _rev: ANY_TEXT, ...stored };
  return [
    { send, body: { _key: "k", ...body }, status: 202, has: { new: whole } },
    { send: "GET /_api/document/$c/k", status: 200, is: whole },
  ];
}

function refused(...computedValues: Json[]): Step {
  return { send: PROPERTIES, body: { computedValues }, status: 400, errorNum: 10 };
}

describe("computed values", () => {
  tell(cluster, [
    {
      name: "are set on the kinds of write that they name, and do not see one another",
      collection: {
        computedValues: [
          computed("id", "@doc._id", { computeOn: ["insert"] }),
          computed("seen", "@doc.id"),
          computed("double", "@doc.n * 2", { computeOn: ["update"] }),
        ],
      },
      steps: [
        ...stores(INSERT, { n: 1 }, { n: 1, id: "$c/k", seen: null }),
        ...stores(UPDATE, { n: 2 }, { n: 2, id: "$c/k", seen: "$c/k", double: 4 }),
        ...stores(REPLACE, { n: 3 }, { n: 3, seen: null }),
        { send: PROPERTIES, body: { computedValues: null }, status: 200, has: { computedValues: null } },
        ...stores(REPLACE, { n: 4 }, { n: 4 }),
      ],
    },
    {
      name: "yield to the client's value, or remove it, as they are told",
      collection: {
        computedValues: [computed("a", "'default'", { overwrite: false }), computed("b", "null", { keepNull: false })],
      },
      steps: [...stores(INSERT, { a: "mine", b: 1 }, { a: "mine" }), ...stores(REPLACE, {}, { a: "default" })],
    },
    {
      name: "come before the schema and the indexes",
      collection: {
        numberOfShards: 1,
        schema: { rule: { required: ["lower"] } },
        computedValues: [computed("lower", "LOWER(@doc.name)")],
      },
      steps: [
        {
          send: "POST /_api/index?collection=$c",
          body: { type: "persistent", fields: ["lower"], unique: true },
          status: 201,
        },
        { send: INSERT, body: { name: "Ann" }, status: 202 },
        { send: INSERT, body: { name: "ANN" }, status: 409, errorNum: 1210 },
      ],
    },
    {
      name: "fail a write on an error, on a warning if asked to, and past their budget",
      collection: {
        computedValues: [
          computed("lenient", "1 / @doc.a"),
          computed("strict", "1 / @doc.b", { failOnWarning: true }),
          computed("work", "LENGTH((1..@doc.n)[* RETURN LENGTH((1..@doc.n)[* RETURN CURRENT + 1])])"),
        ],
      },
      steps: [
        ...stores(INSERT, { a: 0, b: 1, n: 2 }, { a: 0, b: 1, n: 2, lenient: null, strict: 1, work: 2 }),
        { send: UPDATE, body: { b: 0 }, status: 400, errorNum: 1562, says: "'strict'" },
        { send: UPDATE, body: { n: 100_000 }, status: 400, errorNum: 32, says: "'work'" },
      ],
    },
    {
      name: "are checked when they are set",
      collection: { shardKeys: ["region"] },
      steps: [
        ...["_key", "_from", "region", ""].map((name) => refused(computed(name, "1"))),
        ...["", "@other", "(RETURN 1)", "DOCUMENT('a/b')", "NOPE()", "users", "{}.@doc"].map((expression) =>
          refused(computed("x", expression)),
        ),
        refused({ name: "x", expression: "FOR i IN 1..2 RETURN i", overwrite: true }),
        refused({ name: "x", expression: "RETURN 1" }),
        refused(computed("x", "1", { computeOn: ["remove"] })),
        refused(computed("x", "1"), computed("x", "2", { computeOn: ["update"] })),
        {
          send: PROPERTIES,
          body: { computedValues: [computed("x", "DATE_NOW()")] },
          status: 200,
          has: { computedValues: [{ computeOn: ["insert", "update", "replace"], keepNull: true }] },
        },
      ],
    },
  ]);
});
