/** One client at a time. The stories alternate between two coordinators, so about half of their steps are forwarded. */
import { gzipSync } from "node:zlib";
import { describe } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { numbered } from "../support/transactions.ts";
import { type Step, tell } from "./stories.ts";
import {
  ABORTED,
  abort,
  BEGIN,
  begin,
  CONFLICT,
  commit,
  counts,
  INSERT,
  insert,
  inside,
  lacks,
  reads,
  statusIs,
  UNKNOWN_ID,
  update,
} from "./transaction-steps.ts";

const cluster = useCluster({ coordinators: 2, flags: { coordinator: ["--transaction.max-size", "1MiB"] } });

const TRUNCATE: Step = { send: "PUT /_api/collection/$c/truncate", status: 200 };
const IMPORT = "POST /_api/import?collection=$c&type=list";
const UNDECLARED = { status: 400, errorNum: 1652 };
const BAD = { status: 400, errorNum: 10 };

describe("the life of a transaction", () =>
  tell(cluster, [
    {
      name: "it sees its own writes, in counts too, and others see them once it commits",
      documents: [{ _key: "old" }, { _key: "kept", v: 1 }],
      steps: [
        begin(),
        ...inside(1, insert(numbered(20)), update("kept", { v: 2 }), {
          send: "DELETE /_api/document/$c/old",
          status: 202,
        }),
        ...inside(1, counts(21), reads("kept", { v: 2 }), lacks("old"), reads("k7", {})),
        ...inside(1, {
          send: "PUT /_api/document/$c?onlyget=true",
          body: ["k1", "old"],
          status: 200,
          has: [{ _key: "k1" }, { errorNum: 1202 }],
        }),
        ...[counts(2), reads("kept", { v: 1 }), lacks("k7"), statusIs(1, "running")],
        commit(1),
        ...[counts(21), reads("kept", { v: 2 }), lacks("old")],
      ],
    },
    {
      name: "a commit can be repeated, and nothing else can follow it",
      collection: {},
      steps: [
        begin({ write: ["$c"] }, { waitForSync: true, skipFastLockRound: true }),
        ...inside(1, insert(numbered(20))),
        ...[commit(1), commit(1), commit(1), statusIs(1, "committed")],
        { ...abort(1), is: undefined, status: 400, errorNum: 1653 },
        ...inside(1, { ...insert({}), status: 400, errorNum: 1653 }),
        counts(20),
      ],
    },
    {
      name: "an abort can be repeated, and leaves nothing",
      collection: {},
      steps: [
        begin(),
        ...inside(1, insert(numbered(20))),
        ...[abort(1), abort(1), statusIs(1, "aborted")],
        { ...commit(1), is: undefined, status: 400, errorNum: 1654 },
        ...inside(1, { ...insert({}), ...ABORTED }),
        ...[counts(0), insert(numbered(20)), counts(20)],
      ],
    },
    {
      name: "a request that fails does not end it",
      documents: [{ _key: "taken" }],
      steps: [
        begin(),
        ...inside(1, { ...insert({ _key: "taken" }), status: 409, errorNum: 1210 }, insert({ _key: "free" })),
        ...[commit(1), counts(2)],
      ],
    },
    {
      name: "it writes only to what it declared, and without allowImplicit reads only that",
      documents: [{ _key: "a" }],
      steps: [
        begin({ read: "$c" }),
        ...inside(1, { ...insert({}), ...UNDECLARED }, { ...TRUNCATE, ...UNDECLARED }, reads("a", {})),
        begin({}),
        ...inside(2, { ...insert({}), ...UNDECLARED }, reads("a", {})),
        begin({}, { allowImplicit: false }),
        ...inside(3, { ...lacks("a"), ...UNDECLARED }),
        begin({ allowImplicit: false }),
        ...inside(4, { send: "GET /_api/collection/$c/count", ...UNDECLARED }),
        ...[1, 2, 3, 4].map(commit),
      ],
    },
    {
      name: "bad terms and ids are refused",
      collection: {},
      steps: [
        { send: BEGIN, body: {}, ...BAD },
        { send: BEGIN, body: { collections: { write: [1] } }, ...BAD },
        { send: BEGIN, body: { collections: {}, lockTimeout: -1 }, ...BAD },
        { send: BEGIN, body: { collections: {}, maxTransactionSize: "1 MB" }, ...BAD },
        { send: BEGIN, body: { collections: {}, action: "function () {}" }, ...BAD },
        { send: BEGIN, body: { collections: { read: "nowhere" } }, status: 404, errorNum: 1203 },
        { send: "GET /_api/transaction/abc", ...BAD },
        { ...insert({}), headers: { "x-arango-trx-id": "" }, ...BAD },
        ...["GET", "PUT", "DELETE"].map((method) => ({ send: `${method} /_api/transaction/123`, ...UNKNOWN_ID })),
        { ...insert({}), headers: { "x-arango-trx-id": "17000000000000001" }, ...UNKNOWN_ID },
        { send: "POST /_api/transaction", body: { collections: {}, action: "" }, status: 400, errorNum: 10 },
        counts(0),
      ],
    },
    {
      name: "a forwarded request keeps its headers, its encoding and its lack of a body",
      collection: {},
      steps: [
        begin(),
        ...inside(1, { ...insert(gzipSync('{"_key":"a"}')), headers: { "content-encoding": "gzip" } }, counts(1)),
        ...inside(1, { send: "HEAD /_api/document/$c/a", status: 200, replyHeaders: { etag: '"$rev"' } }, counts(1)),
        ...inside(1, { send: "GET /_api/document/$c/a", headers: { "if-none-match": "$rev" }, status: 304 }),
        commit(1),
      ],
    },
    {
      name: "one whose collection is dropped cannot commit, and is aborted",
      collection: {},
      steps: [
        begin(),
        ...inside(1, insert(numbered(20))),
        { send: "DELETE /_api/collection/$c", status: 200 },
        { ...commit(1), is: undefined, status: 404, errorNum: 1203 },
        statusIs(1, "aborted"),
      ],
    },
  ]));

describe("isolation", () =>
  tell(cluster, [
    {
      name: "the snapshot is taken at the start, on every shard, also of an undeclared collection",
      collection: {},
      steps: [
        insert({ _key: "a", v: 1 }),
        ...[begin({ read: "$c" }), begin({})],
        ...[insert(numbered(20)), update("a", { v: 2 })],
        ...[1, 2].flatMap((n) => [...inside(n, counts(1), reads("a", { v: 1 }), lacks("k3")), commit(n)]),
      ],
    },
    {
      name: "the first committer wins, so no update is lost",
      documents: [{ _key: "a", v: 0 }],
      steps: [
        ...[begin(), begin()],
        ...inside(1, update("a", { v: 1 }), insert({ _key: "b" })),
        commit(1),
        ...inside(2, { ...update("a", { v: 2 }), ...CONFLICT }, { ...insert({ _key: "b" }), ...CONFLICT }),
        ...[abort(2), reads("a", { v: 1 })],
      ],
    },
    {
      name: "write skew is allowed: each doctor sees the other on call, and both leave",
      documents: [
        { _key: "ann", onCall: true },
        { _key: "bob", onCall: true },
      ],
      steps: [
        ...[begin(), begin()],
        ...inside(1, reads("bob", { onCall: true }), update("ann", { onCall: false })),
        ...inside(2, reads("ann", { onCall: true }), update("bob", { onCall: false })),
        ...[commit(1), commit(2), reads("ann", { onCall: false }), reads("bob", { onCall: false })],
      ],
    },
    {
      name: "lockTimeout ends the wait for a document or a collection, and readers do not wait",
      documents: [{ _key: "a", v: 0 }],
      steps: [
        ...[begin(), begin({ write: "$c" }, { lockTimeout: 0.05 })],
        ...inside(1, update("a", { v: 1 })),
        ...inside(
          2,
          { ...update("a", { v: 2 }), status: 409, errorNum: 1200, says: "timeout waiting" },
          reads("a", { v: 0 }),
        ),
        { send: BEGIN, body: { collections: { exclusive: "$c" }, lockTimeout: 0.05 }, status: 409, errorNum: 18 },
        abort(1),
        ...inside(2, { ...insert({ _key: "b" }) }),
        ...[abort(2), begin({ exclusive: "$c" }), begin({ write: "$c" }, { lockTimeout: 0.05 })],
        ...inside(4, { ...insert({}), status: 409, errorNum: 18 }),
        ...[reads("a", { v: 0 }), abort(3), abort(4)],
      ],
    },
    {
      name: "a truncate is the transaction's own until it commits",
      documents: numbered(6),
      steps: [
        begin(),
        ...inside(1, TRUNCATE, counts(0), insert({ _key: "k1" }), counts(1)),
        counts(6),
        commit(1),
        counts(1),
      ],
    },
    {
      name: "a truncate conflicts with any change since the snapshot, and is then taken back on every shard",
      documents: numbered(6),
      steps: [begin(), insert({}), ...inside(1, { ...TRUNCATE, ...CONFLICT }, counts(6)), commit(1), counts(7)],
    },
    {
      name: "an import joins the transaction, and with complete=true fails as a whole",
      collection: {},
      steps: [
        begin(),
        ...inside(1, {
          send: IMPORT,
          body: [{ _key: "a" }, { _key: "a" }],
          status: 201,
          has: { created: 1, errors: 1 },
        }),
        ...inside(1, {
          send: `${IMPORT}&complete=true`,
          body: [...numbered(20), { _key: "a" }],
          status: 409,
          errorNum: 1210,
        }),
        ...[...inside(1, counts(1)), counts(0), commit(1), counts(1)],
      ],
    },
  ]));

describe("savepoints", () => {
  const save = (name: string): Step => ({ send: "POST /_api/transaction/$t1/savepoint", body: { name }, status: 201 });
  const rollBack = (name: string): Step => ({ send: `PUT /_api/transaction/$t1/savepoint/${name}`, status: 200 });
  tell(cluster, [
    {
      name: "a rollback takes back later writes and later savepoints, and can be repeated",
      collection: {},
      steps: [
        ...[begin(), ...inside(1, insert({ _key: "a", v: 1 })), save("first")],
        ...[...inside(1, insert(numbered(20)), update("a", { v: 2 })), save("second")],
        ...[...inside(1, TRUNCATE), rollBack("second"), ...inside(1, counts(21))],
        ...[rollBack("first"), ...inside(1, counts(1), reads("a", { v: 1 }))],
        { ...rollBack("second"), status: 404, errorNum: 404 },
        ...[...inside(1, insert({})), rollBack("first"), { ...save(""), ...BAD }],
        ...[commit(1), counts(1), reads("a", { v: 1 }), { ...save("late"), status: 400, errorNum: 1653 }],
      ],
    },
  ]);
});

describe("size", () => {
  const tooLarge = (says: string) => ({ status: 400, errorNum: 32, says });
  const MEGABYTES = numbered(40, { text: "x".repeat(50_000) });
  tell(cluster, [
    {
      name: "past maxTransactionSize, it is aborted and leaves nothing",
      collection: {},
      steps: [
        begin({ write: "$c" }, { maxTransactionSize: 2000 }),
        ...inside(1, insert({ _key: "small" }), { ...insert(numbered(20)), ...tooLarge("maxTransactionSize") }),
        ...[statusIs(1, "aborted"), counts(0), insert({ _key: "small" })],
      ],
    },
    {
      name: "maxTransactionSize cannot raise the server's limit, which binds a single request too",
      collection: {},
      steps: [
        begin({ write: "$c" }, { maxTransactionSize: 1e12 }),
        ...inside(1, { ...insert(MEGABYTES), ...tooLarge("--transaction.max-size") }),
        { send: INSERT, body: MEGABYTES, ...tooLarge("--transaction.max-size") },
        counts(0),
      ],
    },
    {
      name: "what it has rolled back does not count against other transactions",
      collection: {},
      steps: [
        ...[begin(), { send: "POST /_api/transaction/$t1/savepoint", body: { name: "s" }, status: 201 }],
        ...[1, 2, 3, 4].flatMap(() => [
          ...inside(1, insert(MEGABYTES.slice(0, 15))),
          { send: "PUT /_api/transaction/$t1/savepoint/s", status: 200 },
        ]),
        // One for each coordinator.
        ...[insert(Array(20).fill({})), insert(Array(20).fill({})), commit(1), counts(40)],
      ],
    },
  ]);
});
