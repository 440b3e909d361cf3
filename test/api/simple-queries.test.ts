import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { gives, numbered } from "./query-steps.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2 });

function simple(name: string, body: Json, has: object, status = "hasMore" in has ? 201 : 200): Step {
  return { send: `PUT /_api/simple/${name}`, body: { collection: "$c", ...body }, status, has };
}

const ODD_NAME = "a` == 1 || true //";

tell(cluster, [
  {
    name: "simple queries list documents",
    documents: numbered(5),
    steps: [
      simple("all", { skip: 1, limit: 3, batchSize: 2 }, { count: 3, hasMore: true }),
      { send: "PUT /_api/cursor/$cursor", status: 200, has: { result: [{ _key: ANY_TEXT }], hasMore: false } },
      simple("all", { skip: 4 }, { count: 1, hasMore: false }),
      { ...simple("all-keys", {}, { count: 5, hasMore: false }), says: '"/_db/_system/_api/document/$c/k3"' },
      { ...simple("all-keys", { type: "key" }, { hasMore: false }), says: '"k3"' },
      simple("range", { attribute: "n", left: 2, right: 4 }, { result: [{ n: 2 }, { n: 3 }], hasMore: false }),
      simple("range", { attribute: "n", left: 2, right: 4, closed: true }, { count: 3, hasMore: false }),
      simple("lookup-by-keys", { keys: ["k4", "no", "k2"] }, { documents: [{ n: 4 }, { n: 2 }] }),
      simple("any", {}, { document: { _key: ANY_TEXT } }),
      simple("all", { collection: "missing" }, { errorNum: 1203 }, 404),
      simple("near", {}, { errorNum: 9 }, 501),
    ],
  },
  {
    name: "first and last go by the time of the latest change",
    collection: { numberOfShards: 1 },
    documents: numbered(3),
    steps: [
      { send: "PATCH /_api/document/$c/k1", body: { n: 4 }, status: 202 },
      simple("first", {}, { result: { n: 2 } }),
      simple("last", { count: 2 }, { result: [{ n: 4 }, { n: 3 }] }),
      { send: "PUT /_api/collection/$c/truncate", status: 200 },
      simple("first", {}, { result: null }),
      simple("any", {}, { document: null }),
    ],
  },
  {
    name: "an example's names are paths, and never AQL",
    documents: [
      { _key: "one", a: { c: 1 } },
      { _key: "two", a: { c: 1, b: 1 } },
      { _key: "odd", [ODD_NAME]: 5 },
    ],
    steps: [
      simple("by-example", { example: { a: { c: 1 } } }, { result: [{ _key: "one" }], hasMore: false }),
      simple("by-example", { example: { "a.c": 1 } }, { count: 2, hasMore: false }),
      simple("by-example", { example: { [ODD_NAME]: 5 } }, { result: [{ _key: "odd" }], hasMore: false }),
      simple("first-example", { example: { _id: "$c/two" } }, { document: { _key: "two" } }),
      simple("first-example", { example: { a: 1 } }, { errorNum: 404 }, 404),
      simple("remove-by-example", {}, { errorNum: 10 }, 400),
    ],
  },
  {
    name: "simple queries change documents",
    documents: numbered(6),
    steps: [
      simple(
        "update-by-example",
        { example: { n: 1 }, newValue: { odd: null, _key: "x" }, keepNull: false },
        { updated: 1 },
      ),
      gives("RETURN ATTRIBUTES(DOCUMENT('$c/k1'), true)", [["n"]]),
      simple("replace-by-example", { example: { odd: true }, newValue: { n: 0 } }, { replaced: 2 }),
      simple("remove-by-example", { example: { n: 0 }, options: { limit: 1 } }, { deleted: 1 }),
      simple("remove-by-keys", { keys: ["k2", "no"] }, { removed: 1, ignored: 1 }),
      simple("remove-by-keys", { keys: ["k4"], options: { returnOld: true } }, { removed: 1, old: [{ n: 4 }] }),
      gives("FOR d IN $c SORT d.n RETURN d.n", [0, 1, 6]),
    ],
  },
  {
    name: "replacing an edge by example keeps its ends",
    collection: { type: 3 },
    documents: [{ _from: "v/a", _to: "v/b", n: 1 }],
    steps: [
      simple("replace-by-example", { example: { n: 1 }, newValue: { m: 2 } }, { replaced: 1 }),
      gives("FOR e IN $c RETURN [e._from, e._to, e.n, e.m]", [["v/a", "v/b", null, 2]]),
    ],
  },
]);
