/** `POST /_api/transaction`: what an action can do, what it cannot, and how one that runs away is ended. */
import { aql, Database } from "arangojs";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { basicAuthorization, Client, type Json, type Reply } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { countOf, numbered, runningIds, TestTransaction } from "../support/transactions.ts";

const THREADS = 2;
const LIMITS = ["--javascript.memory-limit=32MiB", `--javascript.threads=${THREADS}`, "--max-body-size=1MiB"];

/** Each action first writes a note, so that the count of notes tells whether it committed. */
function execute(client: Client, code: string, options: Json = {}): Promise<Reply> {
  const action = `function (params) { const { db } = require("@arangodb"); db.notes.save({}); ${code} }`;
  return client.post("/_api/transaction", { collections: { write: "notes" }, action, ...options });
}

const errorOf = ({ status, body }: Reply): string => `${status} ${body.errorNum} ${body.errorMessage}`;

describe("a JavaScript transaction", () => {
  const cluster = useCluster({ dbservers: 2, coordinators: 2, rootPassword: "pw", flags: { coordinator: LIMITS } });
  const as = (user: string, coordinator = 0): Client =>
    new Client(`${cluster.urls[coordinator]}/_db/shop`, basicAuthorization(user, "pw"));
  const grant = (on: string, level: string): Promise<unknown> =>
    cluster.client().ok("PUT", `/_api/user/ann/database/${on}`, { grant: level });
  const run = (code: string, options?: Json): Promise<Reply> => execute(as("root"), code, options);
  const notes = (): Promise<number> => countOf(as("root", 1), "notes");

  async function running(): Promise<TestTransaction> {
    await expect.poll(() => runningIds(as("root"))).toHaveLength(1);
    const [id = ""] = await runningIds(as("root"));
    return new TestTransaction(as("root", 1), id);
  }

  beforeAll(async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "shop" });
    await cluster.client().ok("POST", "/_api/user", { user: "ann", passwd: "pw" });
    for (const name of ["notes", "accounts", "secrets"]) {
      await as("root").ok("POST", "/_api/collection", { name, numberOfShards: 3 });
    }
    await as("root").ok("POST", "/_api/document/accounts", numbered(10, { balance: 100 }));
    const edgeDefinitions = [{ collection: "replies", from: ["notes"], to: ["notes"] }];
    await as("root").ok("POST", "/_api/gharial", { name: "threads", edgeDefinitions });
    await grant("shop", "rw");
    await grant("shop/secrets", "none");
  });
  beforeEach(() =>
    as("root")
      .ok("PUT", "/_api/collection/notes/truncate")
      .then(() => {}),
  );

  test.each<{ name: string; code: string; options?: Json; want: unknown }>([
    { name: "returns null for nothing", code: "", want: null },
    { name: "gets its params", code: "return params", options: { params: ["\0é😀", {}] }, want: ["\0é😀", {}] },
    { name: "gets no params", code: "return typeof params", want: "undefined" },
    { name: "counts its own writes", code: "return db.notes.count()", want: 1 },
    { name: "queries its own writes", code: "return db._query('RETURN COUNT(notes)').toArray()", want: [1] },
    { name: "reads what it did not declare", code: "return db.accounts.document('k1').balance", want: 100 },
    { name: "knows its database", code: "return db._name()", want: "shop" },
    {
      name: "pages through a cursor",
      code: "return db._query('FOR i IN 1..2500 RETURN i').toArray()[2499]",
      want: 2500,
    },
    { name: "catches a refusal", code: "try { db.notes.document('no') } catch (e) { return e.errorNum }", want: 1202 },
    { name: "is waited for", code: "return Promise.resolve().then(() => db.notes.count())", want: 1 },
    { name: "may grow within its limit", code: "return new Uint8Array(20e6).fill(1).length", want: 20e6 },
    { name: "may recurse", code: "const f = (n) => (n ? f(n - 1) + 1 : 0); return f(2000)", want: 2000 },
    {
      name: "may declare a catalog",
      code: "return require('@arangodb').query`FOR g IN _graphs RETURN g._key`.toArray()",
      options: { collections: { write: ["notes", "_graphs"] } },
      want: ["threads"],
    },
    {
      name: "changes a graph",
      code: `const { notes, replies } = require("@arangodb/general-graph")._graph("threads");
        const [a, b] = [db.notes.any(), notes.save({})];
        replies.save(a._id, b._id, {});
        return [replies.outEdges(a._id).length, notes.remove(b._id), replies.count()]`,
      options: { collections: { write: ["notes", "replies"] } },
      want: [1, true, 0],
    },
    {
      name: "has the module of each kind of graph",
      code: `return ["smart", "enterprise", "satellite"].map((kind) => require("@arangodb/" + kind + "-graph")._list())`,
      want: [["threads"], ["threads"], ["threads"]],
    },
    { name: "takes waitForSync", code: "return 1", options: { waitForSync: true }, want: 1 },
    {
      name: "finds nothing of Node.js",
      code: "return [typeof process, typeof fetch, typeof Buffer, typeof std, typeof os, typeof WebAssembly].join('')",
      want: "undefined".repeat(6),
    },
  ])("commits, and $name", async ({ code, options, want }) => {
    expect((await run(code, options)).body).toEqual({ error: false, code: 200, result: want });
    expect(await notes()).toBe(1);
  });

  test.each(["() => 7", "function named() { return 7 };", "action() { return 7 }", "async () => 7 // seven"])(
    "may be written as %s",
    async (action) => expect((await run("", { action })).body.result).toBe(7),
  );

  const raw = (call: string): string => `const { parsedBody } = arango.${call}; throw parsedBody`;
  test.each<{ code: string; options?: Json; want: RegExp }>([
    { code: "throw 'no way'", want: /^500 1650 no way$/ },
    { code: "throw null", want: /^500 1650 null$/ },
    { code: "null.x", want: /^500 1650 TypeError/ },
    { code: "throw { password: 'x' }", want: /^500 1650 the action threw an object$/ },
    { code: "throw { get message() { throw 1 } }", want: /^500 1650 the action threw an object$/ },
    { code: "throw Object.assign(new Error('mine'), { errorNum: 1234 })", want: /^500 1234 mine$/ },
    {
      code: "const a = require('@arangodb'), e = new a.ArangoError(); e.errorNum = a.ERROR_FORBIDDEN; throw e",
      want: /^403 11/,
    },
    { code: "throw { errorNum: 10, errorMessage: 'bad', code: 200 }", want: /^400 10 bad$/ },
    { code: "return Promise.reject(new Error('late'))", want: /^500 1650 Error: late$/ },
    { code: "return new Promise(() => {})", want: /^500 1650 .*never settled/ },
    { code: "const a = []; a.push(a); return a", want: /^500 1650 TypeError/ },
    { code: "JSON.stringify = () => '1,\"error\":true'", want: /^500 1650/ },
    { code: "db.notes.save({ _key: 'a' }); db.notes.save({ _key: 'a' })", want: /^409 1210/ },
    { code: "(", want: /^400 10 .*SyntaxError/ },
    { code: "", options: { action: "1 + 1" }, want: /^400 10 .*number/ },
    { code: "", options: { action: undefined }, want: /^400 10 'action'/ },
    { code: "", options: { collections: undefined }, want: /^400 10 'collections'/ },
    { code: "", options: { collections: { write: "notes", read: "absent" } }, want: /^404 1203/ },
    { code: "db.accounts.save({})", want: /^400 1652/ },
    { code: "db.accounts.count()", options: { allowImplicit: false }, want: /^400 1652/ },
    { code: "db._query('FOR a IN accounts RETURN a')", options: { allowImplicit: false }, want: /^400 1652/ },

    { code: "db._executeTransaction({ collections: {}, action() {} })", want: /^400 1651/ },
    { code: "db._createTransaction({ collections: {} })", want: /^400 1651/ },
    { code: "db._create('more')", want: /^400 1653/ },
    { code: "db._drop('accounts')", want: /^400 1653/ },
    { code: "db.notes.rename('other')", want: /^400 1653/ },
    { code: "db.notes.ensureIndex({ type: 'persistent', fields: ['a'] })", want: /^400 1653/ },
    { code: "db._useDatabase('_system'); db._collections()", want: /^400 1653/ },
    { code: "require('@arangodb/users').save('eve', '')", want: /^400 1653/ },
    { code: raw("GET_RAW('/_api/transaction')"), want: /^400 1653/ },
    { code: raw("PUT_RAW('/_api/transaction/1', {})"), want: /^400 1653/ },
    { code: raw("GET_RAW('/_admin/cluster/health')"), want: /^400 1653/ },
    { code: raw("POST_RAW('/_api/document/notes', {}, { 'X-Arango-Trx-Id': '1' })"), want: /^400 1653/ },
    { code: raw("POST_RAW('/_api/document/notes', {}, { 'x-arango-async': 'true' })"), want: /^400 1653/ },
    { code: "require('fs')", want: /^500 \d+ .*fs/ },
    { code: "return import('node:fs')", want: /^500 1650 .*could not load/ },

    { code: "for (const all = []; ; ) all.push({ all })", want: /^400 32 .*--javascript.memory-limit/ },
    { code: "try { new ArrayBuffer(1e8) } catch {}", want: /^400 32 .*--javascript.memory-limit/ },
    { code: "for (let text = 'x'; ; ) text += text", want: /^400 32 .*--javascript.memory-limit/ },
    { code: "const f = () => f() + 1; f()", want: /^400 32 .*stack/ },
    { code: "JSON.parse('['.repeat(1e6))", want: /^400 32 .*stack/ },
    { code: "eval('('.repeat(1e5))", want: /^400 32 .*stack/ },
    { code: "throw new Error('x'.repeat(20000) + '.')", want: /^500 1650 Error: x{20000}\.$/ },
    { code: "throw { errorNum: 1200, errorMessage: 'x'.repeat(20000) }", want: /^409 1200 x{20000}$/ },
    { code: "throw 'x'.repeat(2 ** 20 + 1)", want: /^400 32 .*--max-body-size/ },
    { code: "return 'x'.repeat(2 ** 20)", want: /^400 32 .*--max-body-size/ },
    { code: "db.notes.save({ text: 'x'.repeat(2 ** 20) })", want: /^413 32 .*--max-body-size/ },
    { code: "for (;;) try { db.notes.save({}) } catch {}", options: { maxTransactionSize: 5000 }, want: /^400 32/ },
  ])("aborts on $code $options", async ({ code, options, want }) => {
    expect(errorOf(await run(code, options))).toMatch(want);
    expect(await notes()).toBe(0);
    expect(await runningIds(as("root"))).toEqual([]);
  });

  test("keeps 64-bit integers", async () => {
    const action = "(params) => db.notes.document(db.notes.save(params))";
    const body = `{"collections":{"write":"notes"},"action":"${action}","params":{"n":9007199254740993}}`;
    expect((await as("root").post("/_api/transaction", body)).text).toContain('"n":9007199254740993');
  });

  test("leaves nothing for the next one", async () => {
    const look = "const seen = [typeof left, [].left, db.left, Math.random()];";
    const first = await run(`${look} left = Array.prototype.left = db.left = 1; delete Math.random; return seen`);
    const second = await run(`${look} return seen`);
    for (const { body } of [first, second]) expect(body.result).toEqual(["undefined", null, null, expect.any(Number)]);
    expect(second.body.result).not.toEqual(first.body.result);
  });

  test("shares no cursor with a client", async () => {
    const query = { query: "FOR i IN 1..9 RETURN i", batchSize: 1 };
    const { id } = await as("root").ok("POST", "/_api/cursor", query);
    const code = "return [arango.POST_RAW('/_api/cursor/' + params.id).code, arango.POST('/_api/cursor', params).id]";
    const [status, own] = (await run(code, { params: { ...query, id } })).body.result as [number, string];
    expect([status, (await as("root").post(`/_api/cursor/${own}`)).status]).toEqual([404, 404]);
  });

  test("has its caller's permissions", async () => {
    expect((await execute(as("ann"), "return db.accounts.count()")).body.result).toBe(10);
    for (const code of ["db._document('secrets/a')", "db._query('FOR s IN secrets RETURN s')"]) {
      expect(errorOf(await execute(as("ann"), code))).toMatch(/^403 11/);
    }
    expect(errorOf(await execute(as("ann"), "", { collections: { write: "secrets" } }))).toMatch(/^403 11/);
    expect(await notes()).toBe(1);
  });

  test("loses a grant that is withdrawn while it runs", async () => {
    const reply = execute(as("ann"), "try { for (;;) db.accounts.count() } catch (error) { return error.errorNum }");
    await running();
    await grant("shop/accounts", "none");
    expect((await reply).body.result).toBe(11);
    await grant("shop/accounts", "rw");
  });

  test("can be aborted from outside, but neither used nor committed", async () => {
    const reply = run("for (;;);");
    const transaction = await running();
    expect(errorOf(await transaction.commit())).toMatch(/^400 1653/);
    expect(errorOf(await transaction.inside().post("/_api/document/notes", {}))).toMatch(/^400 1653/);
    await transaction.abort();
    expect(errorOf(await reply)).toMatch(/^410 1654/);
    expect(await notes()).toBe(0);
  });

  test("ends when its job is cancelled", async () => {
    const { headers } = await execute(as("root").with({ "x-arango-async": "store" }), "for (;;);");
    const job = `/_api/job/${headers["x-arango-async-id"]}`;
    await running();
    await as("root").ok("PUT", `${job}/cancel`);
    await expect.poll(async () => (await as("root").put(job)).body?.errorNum).toBe(21);
    expect(await notes()).toBe(0);
  });

  test("waits for a lock no longer than lockTimeout", async () => {
    const holder = await TestTransaction.begin(as("root"), { exclusive: "notes" });
    for (const collections of [{ exclusive: "notes" }, { write: "notes" }]) {
      expect(errorOf(await run("", { collections, lockTimeout: 0.05 }))).toMatch(/^409 18/);
    }
    await holder.abort();
  });

  test("waits its turn for a thread, and with others loses no update", async () => {
    const config = { url: cluster.urls, databaseName: "shop", auth: { username: "root", password: "pw" } };
    const db = new Database({ ...config, loadBalancingStrategy: "ROUND_ROBIN" });
    const transfer = `(from) => {
      for (const [key, change] of [["k" + (from % 9 + 1), -1], ["k0", 1]])
        db.accounts.update(key, { balance: db.accounts.document(key).balance + change });
    }`;
    const count = 9 * THREADS;
    await Promise.all(
      Array.from({ length: count }, (_, params) =>
        db.executeTransaction({ exclusive: "accounts" }, transfer, { params }),
      ),
    );
    const balances = await db.query(aql`FOR account IN accounts SORT account._key RETURN account.balance`);
    expect(await balances.all()).toEqual([100 + count, ...Array(9).fill(100 - THREADS)]);
    db.close();
  });
});

describe("at its time limit, an action is ended", () => {
  const cluster = useCluster({ dbservers: 1, flags: { coordinator: ["--javascript.time-limit=500ms"] } });
  beforeAll(() =>
    cluster
      .client()
      .ok("POST", "/_api/collection", { name: "notes" })
      .then(() => {}),
  );

  test.each([
    "for (;;) try { for (;;); } catch {}",
    "/(a+)+b/.test('a'.repeat(99))",
    "require('internal').wait(1e6)",
    "db._query('RETURN SLEEP(1e6)')",
  ])("in %s", async (code) => {
    const client = cluster.client();
    expect(errorOf(await execute(client, code))).toMatch(/^400 32 .*--javascript.time-limit/);
    expect(await countOf(client, "notes")).toBe(0);
    expect(await runningIds(client)).toEqual([]);
    await expect.poll(async () => (await client.get("/_api/query/current")).body).toEqual([]);
  });
});
