/** User-defined AQL functions: keeping them, calling them, and ending one that runs away. */
import { beforeAll, describe, expect, test } from "vitest";
import { basicAuthorization } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { useCluster } from "../support/fixtures.ts";
import { aql, fails, gives, numbered } from "./query-steps.ts";
import { type Step, tell } from "./stories.ts";

const LIMITS = ["--javascript.memory-limit=32MiB", "--javascript.time-limit=5s", "--javascript.threads=1"];
const cluster = useCluster({ dbservers: 2, coordinators: 2, rootPassword: "pw", flags: { coordinator: LIMITS } });

const PATH = "/_api/aqlfunction";
const register = (name: string, code: unknown, status = 201, errorNum?: number): Step => ({
  send: `POST ${PATH}`,
  body: { name, code },
  status,
  errorNum,
});

const FUNCTIONS = {
  "t::double": "function (n) { return 2 * n; }",
  "t::same": "(value) => value",
  "t::random": "() => Math.random()",
  "t::nothing": "() => {}",
  "t::strict": "(n) => { while (n === null); return n + 1; }",
  "t::throws": "(n) => { if (n > 1) throw new Error('too large'); return true; }",
  "t::warns": "function () { AQL_WARNING(1541, require('util').format('%s is %d', this.name, 1)); return 1; }",
  "t::reads": "() => require('@arangodb').db._query('RETURN 1').toArray()",
  "t::spins": "() => { for (;;); }",
  "t::hoards": "() => { for (const all = []; ; ) all.push({ all }); }",
  "t::recurses": "function f() { return f() + 1; }",
  "t::nests": "() => { let a = []; for (let i = 0; i < 500; i++) a = [a]; return a; }",
  "t::tampers": "() => { Array.prototype.toJSON = () => 7; }",
  "t::wide": "() => 'x'.repeat(300000)",
};

describe("the registry", () => {
  tell(cluster, [
    {
      name: "starts empty, and keeps functions under names of any case",
      steps: [
        { send: `GET ${PATH}`, status: 200, has: { result: [] } },
        { send: `DELETE ${PATH}/a::b`, status: 404, errorNum: 1582 },
        fails("RETURN a::b()", 404, 1582),
        { ...register("a::b", "() => 1"), has: { isNewlyCreated: true } },
        gives("RETURN A::B()", [1]),
        { ...register("A::b", "() => 2;", 200), has: { isNewlyCreated: false } },
        gives("RETURN A::B()", [2]),
        register("a::c::d", "() => 3"),
        register("ab::c", "() => 4"),
        {
          send: `GET ${PATH}?namespace=a::c`,
          status: 200,
          has: { result: [{ name: "a::c::d", code: "() => 3", isDeterministic: false }] },
        },
        { send: `DELETE ${PATH}/a?group=true`, status: 200, has: { deletedCount: 2 } },
        { send: `DELETE ${PATH}/AB::c`, status: 200, has: { deletedCount: 1 } },
        fails("RETURN A::B()", 404, 1582),
      ],
    },
    {
      name: "refuses bad names and bad code",
      steps: [
        ...["", "plain", "a::", "a b::c", "_aql::f", `a::${"b".repeat(300)}`].map((name) =>
          register(name, "() => 1", 400, 1580),
        ),
        ...["", "function (", "42", 42].map((code) => register("a::b", code, 400, 1581)),
      ],
    },
  ]);
});

describe("a function", () => {
  beforeAll(async () => {
    for (const [name, code] of Object.entries(FUNCTIONS)) await cluster.client().ok("POST", PATH, { name, code });
    await cluster.client().ok("POST", "/_api/user", { user: "reader" });
    await cluster.client().ok("PUT", "/_api/user/reader/database/_system", { grant: "ro" });
  });
  const reader = basicAuthorization("reader", "");

  tell(cluster, [
    {
      name: "can stand wherever an expression can",
      documents: numbered(4),
      steps: [
        gives("FOR d IN $c FILTER t::double(d.n) > 4 SORT t::double(-d.n) RETURN t::same(d).n", [4, 3]),
        gives("FOR d IN $c COLLECT odd = t::same(d.odd) AGGREGATE n = SUM(t::double(d.n)) RETURN n", [12, 8]),
        gives("FOR d IN $c SORT d.n UPDATE d WITH { n: t::double(d.n) } IN $c RETURN NEW.n", [2, 4, 6, 8]),
        gives("RETURN [CALL('t::double', 1), APPLY('T::double', [2]), t::nothing(), _aql::LENGTH([1])]", [
          [2, 4, null, 1],
        ]),
        gives("RETURN t::double(DOCUMENT(t::same('$c/k1')).n)", [4]),
        { ...aql("RETURN t::same({ n: 9007199254740993, s: 'é😀' })"), says: '{"n":9007199254740993,"s":"é😀"}' },
        gives("RETURN LENGTH(UNIQUE((1..50)[* RETURN t::random()]))", [50]),
        gives("RETURN SUM(FOR i IN 1..20 RETURN LENGTH(t::wide()))", [6_000_000]),
        { ...aql("RETURN t::warns()"), has: { extra: { warnings: [{ code: 1541, message: "t::warns is 1" }] } } },
        { ...gives("RETURN t::double(1)", [2]), headers: reader },
        { ...register("t::double", "() => 0", 403, 11), headers: reader },
      ],
    },
    {
      name: "is never called with a stand-in, and a long list takes few rounds",
      steps: [
        gives("RETURN t::strict(t::strict(1))", [3]),
        gives("RETURN (1..4)[* RETURN t::strict(CURRENT % 2 == 0 ? t::same(CURRENT) : CURRENT)]", [[2, 3, 4, 5]]),
        gives("RETURN t::same(true) ? 1 : t::spins()", [1]),
        gives("RETURN [1, 2][* FILTER t::same(CURRENT) == 1 RETURN t::throws(CURRENT)]", [[true]]),
        gives("RETURN SUM((1..3000)[* RETURN t::strict(t::double(CURRENT)) - t::same(CURRENT)])", [4_504_500]),
      ],
    },
    {
      name: "that fails, or passes a limit, fails its query and nothing else",
      collection: {},
      steps: [
        { ...fails("FOR i IN 1..2 INSERT { ok: t::throws(i) } INTO $c", 400, 1583), says: "too large" },
        gives("RETURN LENGTH($c)", [0]),
        { ...fails("RETURN t::reads()", 400, 1583), says: "cannot use the database" },
        { ...fails("RETURN t::spins()", 400, 32), says: "--javascript.time-limit" },
        fails("RETURN t::spins()", 410, 1500, { options: { maxRuntime: 0.3 } }),
        { ...fails("RETURN t::hoards()", 400, 32), says: "--javascript.memory-limit" },
        { ...fails("RETURN t::recurses()", 400, 32), says: "stack" },
        { ...fails("RETURN t::nests()", 400, 600), says: "--max-nesting" },
        fails("RETURN t::tampers()", 400, 1583),
        gives("RETURN t::same([1])", [[1]]),
        gives("RETURN t::same([1])", [[1]]),
      ],
    },
    {
      name: "can be called from a JavaScript transaction that holds the only thread",
      steps: [
        {
          send: "POST /_api/transaction",
          body: { collections: {}, allowImplicit: false, action: "() => db._query('RETURN t::double(4)').toArray()" },
          status: 200,
          has: { result: [8] },
        },
      ],
    },
  ]);

  test("is managed from the shell, and travels in a dump with the system collections", async () => {
    const tools = new DataTools(cluster, "pw");
    const shell = (database: string, code: string): Promise<string> =>
      tools.ok(`shell --server.database ${database} --javascript.execute-string`, [
        `const f = require("@arangodb/aql/functions"); ${code}`,
      ]);
    await cluster.client().ok("POST", "/_api/database", { name: "shop" });
    expect(await shell("shop", "print(f.register('my::f', (n) => n + 1), f.toArray('my').length)")).toBe("false 1\n");
    await tools.ok("dump shop --server.database shop --include-system-collections");
    await tools.ok("restore shop --server.database copy --create-database --include-system-collections");
    expect(await shell("copy", "print(db._query('RETURN my::f(1)').next(), f.unregisterGroup('my'))")).toBe("2 1\n");
  });
});
