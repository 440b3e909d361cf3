/** The shell's object model against a real cluster. Each case is a script, run in a database of its own. */
import { expect, test } from "vitest";
import { peerAddress } from "../../cli/flags/addresses.ts";
import { NodeHost } from "../../cli/shell/node-host.ts";
import { createEnvironment } from "../../shell/environment.ts";
import { useCluster } from "../support/fixtures.ts";

const cluster = useCluster({ dbservers: 2 });

/** Every script has `c`, on three shards, with `n` from 1 to 5 under the keys `k1` to `k5`. */
const PRELUDE = `
  const c = db._create("c", { numberOfShards: 3 });
  c.insert([1, 2, 3, 4, 5].map((n) => ({ _key: "k" + n, n })));
  const ns = (documents) => documents.map(({ n }) => n).sort();
  const errorOf = (action) => { try { action(); } catch (error) { return error.errorNum; } };`;

class RecordingHost extends NodeHost {
  output = "";

  override write(text: string): void {
    this.output += text;
  }
}

let host: RecordingHost | undefined;
let databases = 0;

function run(script: string): { value: unknown; output: string } {
  const endpoint = peerAddress.parse(cluster.urls[0] ?? "");
  host ??= new RecordingHost({ endpoint, username: "root", password: "" }, 30_000, "INFO");
  host.output = "";
  const { db, globals } = createEnvironment(host, { database: "_system" });
  db._createDatabase(`case${++databases}`);
  db._useDatabase(`case${databases}`);
  const value: unknown = new Function(...Object.keys(globals), PRELUDE + script)(...Object.values(globals));
  return { value, output: host.output };
}

const cases: { name: string; script: string; want: unknown }[] = [
  {
    name: "a view is made, changed, renamed and dropped through its object",
    script: `
      const view = db._createView("v", "arangosearch", { links: { c: { includeAllFields: true } } });
      const found = db._query("FOR d IN v SEARCH d.n > 3 RETURN d").toArray();
      const { cleanupIntervalStep, links } = view.properties({ cleanupIntervalStep: 9 }, false);
      view.rename("w");
      const seen = [ns(found), cleanupIntervalStep, links, db.w.type(), db._views().map((each) => each.name())];
      db._dropView("w");
      return [...seen, db._view("w")];`,
    want: [[4, 5], 9, {}, "arangosearch", ["w"], null],
  },
  {
    name: "db.<name> follows drops and renames, by whichever route",
    script: `
      const seen = [db.c === c, db._collection(Number(c._id)).name(), db.missing, db._collection("missing")];
      c.rename("d");
      seen.push(db.c, db.d.count());
      arango.DELETE("/_api/collection/d");
      db._drop("d");
      return [...seen, db.d];`,
    want: [true, "c", undefined, null, undefined, 5, undefined],
  },
  {
    name: "a handle stays with its database",
    script: `db._useDatabase("_system"); return [c.count(), db.c, errorOf(() => db._useDatabase("no")), db._name()];`,
    want: [5, undefined, 1228, "_system"],
  },
  {
    name: "a collection's type and its options of creation come in either order",
    script: `
      const many = { replicationFactor: 3 };
      return [
        db._create("e", {}, "edge").type(),
        errorOf(() => db._create("f", many)),
        db._create("f", many, { enforceReplicationFactor: false }).properties().replicationFactor,
        db._create("g", many, "edge", { enforceReplicationFactor: false }).type(),
        c.shards().includes(c.getResponsibleShard({ _key: "k1" })),
      ];`,
    want: [3, 1487, 3, 3, true],
  },
  {
    name: "a revision is checked only when an object gives it",
    script: `
      const stale = c.document("k1");
      c.update("c/k1", { n: 6, _rev: "ignored" });
      const writes = [() => c.update(stale, {}), () => c.replace(stale, {}), () => db._remove(stale)];
      return [
        ...[...writes, () => c.exists(stale)].map(errorOf),
        c.update([stale, "k2"], [{}, { n: 7, _rev: "ignored" }]).map((one) => one.errorNum),
        c.update(stale, { n: null }, true, false)._key,
        "n" in db._document("c/k1"),
        c.remove([stale], { overwrite: true, returnOld: true })[0].old._key,
      ];`,
    want: [1200, 1200, 1200, 1200, [1200, undefined], "k1", false, "k1"],
  },
  {
    name: "a bad selector is refused, and never becomes part of a path",
    script: `
      const odd = c.insert({ _key: "a%2F:@;b" });
      return [
        ["", "other/k1", "k1?x", "c/../c/k1", 5, {}].map((selector) => errorOf(() => c.document(selector))),
        [c.document(odd)._key, c.exists("none"), db._exists("no/k1"), errorOf(() => db._document("k1"))],
        c.document(["k2", "none"]).map((one) => one.n ?? one.errorNum),
        [errorOf(() => c.insert("text")), errorOf(() => c.replace(["k1"], [])), errorOf(() => c.documentId("a/b"))],
      ];`,
    want: [
      [1205, 1213, 1205, 1205, 1205, 1205],
      ["a%2F:@;b", false, false, 1205],
      [2, 1202],
      [1227, 10, 1221],
    ],
  },
  {
    name: "a silent write still reports what failed",
    script: `return [c.insert({}, { silent: true }), c.insert([{}, { _key: "k1" }], { silent: true })[0].errorNum];`,
    want: [true, 1210],
  },
  {
    name: "simple queries cover all shards",
    script: `
      const window = c.range("n", 1, 9).limit(4).skip(1);
      return {
        ranges: [ns(c.range("n", 2, 4).toArray()), ns([...c.closedRange("n", 2, 4)])],
        window: [window.count(), window.count(true), ns(window.toArray()), errorOf(() => window.limit(1))],
        examples: [c.byExample("n", 3).next()._key, c.firstExample({ n: 9 }), c.documents(["k5", "no"]).documents.length],
        changes: [c.updateByExample({}, { m: 1 }, { limit: 2 }), c.replaceByExample({ n: 5 }, { n: 0 }), c.last().n],
        removals: [c.removeByKeys(["k1", "no"]), c.removeByExample({}, false, 3), c.any()._key === c.first()._key],
      };`,
    want: {
      ranges: [
        [2, 3],
        [2, 3, 4],
      ],
      window: [5, 3, [2, 3, 4], 10],
      examples: ["k3", null, 1],
      changes: [2, 1, 0],
      removals: [{ removed: 1, ignored: 1 }, 3, true],
    },
  },
  {
    name: "an example with an undefined value does not match everything",
    script: `return [errorOf(() => c.removeByExample({ n: undefined })), errorOf(() => c.removeByExample()), c.count()];`,
    want: [10, 10, 5],
  },
  {
    name: "iterate honours its limit and probability",
    script: `
      const visits = (options) => { const seen = []; c.iterate((_, i) => seen.push(i), options); return seen; };
      return [visits(), visits({ limit: 2 }), visits({ probability: 0 })];`,
    want: [[0, 1, 2, 3, 4], [0, 1], []],
  },
  {
    name: "edges are found once, by vertices in any form",
    script: `
      const e = db._createEdgeCollection("e", { numberOfShards: 2 });
      e.save("c/k1", c.document("k2"), { n: 1 });
      e.save([{ _from: "c/k2", _to: "c/k2", n: 2 }, { _from: "c/k3", _to: "c/k1", n: 3 }]);
      const found = [e.edges("c/k2"), e.inEdges({ _id: "c/k1" }), e.outEdges(["c/k1", "c/k3"]), e.edges(["c/k1", "c/k2"])];
      return [...found.map((edges) => ns(edges).join("")), errorOf(() => c.edges("c/k1"))];`,
    want: ["12", "3", "13", "123", 1218],
  },
  {
    name: "an index goes by its description, id or name",
    script: `
      const index = c.ensureIndex({ type: "persistent", fields: ["n"], name: "byN" });
      return [
        [c.index("byN"), c.index(index), db._index(index.id)].every(({ id }) => id === index.id),
        [errorOf(() => db._index("byN")), errorOf(() => c.dropIndex("other/1")), db._dropIndex("c/byN")],
        [db._index(index.id), errorOf(() => c.dropIndex(index)), c.getIndexes().length],
      ];`,
    want: [true, [1214, 1213, true], [null, 1212, 1]],
  },
  {
    name: "a query's options are understood in each of their places",
    script: `
      const text = "FOR d IN c LIMIT @most RETURN d.n", query = aql\`FOR d IN \${c} LIMIT \${2} RETURN d.n\`;
      const both = { count: true, fullCount: true };
      return [
        db._query(text, { most: 2 }, both),
        db._query(text, { most: 2 }, { count: true }, { fullCount: true }),
        db._query(query, both),
        db._query({ ...query, count: true, options: { fullCount: true } }),
        require("@arangodb").query(both)\`\${query}\`,
      ].map((cursor) => cursor.count() + "/" + cursor.getExtra().stats.fullCount);`,
    want: Array(5).fill("2/5"),
  },
  {
    name: "a cursor crosses batches, and neither printing nor JSON uses it up",
    script: `
      const statement = db._createStatement("FOR i IN 1..@n RETURN i");
      statement.bind("n", 25);
      statement.setBatchSize(4);
      const cursor = statement.execute(), dropped = statement.execute();
      print(cursor);
      dropped.dispose();
      return [
        [cursor.next(), JSON.parse(JSON.stringify(cursor)).length, cursor.toArray().at(-1), errorOf(() => cursor.next())],
        [dropped.hasNext(), arango.POST("/_api/cursor/" + dropped.data.id).errorNum],
      ];`,
    want: [
      [1, 24, 25, 10],
      [false, 1600],
    ],
  },
  {
    name: "64-bit integers and __proto__ survive being read, changed and saved",
    script: `
      arango.POST("/_api/document/c", '{"_key":"w","big":9007199254740993,"in":[-9223372036854775807],"__proto__":1}');
      const document = c.document("w");
      document.exact = 18446744073709551615n;
      c.replace([document], [document]);
      return [typeof document.big, arango.GET_RAW("/_api/document/c/w").body.replace(/^.*"big"/, "")];`,
    want: ["number", ':9007199254740993,"in":[-9223372036854775807],"__proto__":1,"exact":18446744073709551615}'],
  },
  {
    name: "arango returns refusals, and its raw forms the whole response",
    script: `
      const { code, headers, parsedBody } = arango.GET_RAW("_api/document/c/k1");
      return [
        [code, headers.etag === JSON.stringify(parsedBody._rev), arango.GET("/_api/document/c/ö x").error],
        arango.HEAD("/_api/document/c/k1", { "If-None-Match": headers.etag }),
        arango.PUT_RAW("/_db/none/_api/version", {}).errorNum,
        errorOf(() => arango.GET("/_api/version", { note: "a\\r\\nb: c" })),
      ];`,
    want: [[200, true, true], { error: false, code: 304 }, 1228, 10],
  },
  {
    name: "a stream transaction isolates its writes, and rolls back to savepoints",
    script: `
      const trx = db._createTransaction({ collections: { write: c } });
      trx.collection("c").save({ n: 6 });
      const mark = trx.savepoint("a/b");
      trx.step(() => c.truncate());
      const seen = [c.count(), trx.query("RETURN COUNT(c)").next(), db._transactions()[0].id === trx.id()];
      trx.rollbackToSavepoint(mark);
      seen.push(trx.getMetrics().collectionsWritten, trx.running(), db._transaction(trx.id()).commit().status);
      const ended = db._transactionHistory({ startDate: new Date(0) }).totalCount;
      return [...seen, trx.running(), c.count(), ended];`,
    want: [5, 0, true, ["c"], true, "committed", false, 6, 1],
  },
  {
    name: "a step that throws leaves later requests outside the transaction",
    script: `
      const trx = db._createTransaction({ collections: { write: ["c"] } });
      const error = errorOf(() => trx.step(() => [c.save({}), c.document("none")]));
      c.save({});
      return [error, trx.abort().status, c.count()];`,
    want: [1202, "aborted", 6],
  },
  {
    name: "a JavaScript transaction is sent as text, with its parameters",
    script: `
      const action = ({ key }) => require("@arangodb").db.c.remove(key)._key;
      return [db._executeTransaction({ collections: { write: [c] }, action, params: { key: "k1" } }), c.count()];`,
    want: ["k1", 4],
  },
  {
    name: "users are managed, and a grant without a collection does not widen to the database",
    script: `
      const users = require("@arangodb/users");
      users.save("ann", "one");
      users.update("ann", "two");
      users.grantDatabase("ann", "notYetMade", "ro");
      users.grantCollection("ann", db._name(), "c", "ro");
      const seen = [users.isValid("ann", "one"), users.isValid("ann", "two"), users.permission("ann", "notYetMade")];
      seen.push(errorOf(() => users.grantCollection("ann", db._name())), users.permission("ann", db._name()));
      users.remove("ann");
      return [...seen, users.exists("ann"), users.isValid("ann", "two")];`,
    want: [false, true, "ro", 10, "none", false, false],
  },
  {
    name: "analyzers are saved, read and removed, and can be read in a transaction",
    script: `const analyzers = require("@arangodb/analyzers");
      const { name } = analyzers.save("csv", "delimiter", { delimiter: "," }, ["frequency"]);
      const found = analyzers.analyzer(name);
      const action = () => require("@arangodb/analyzers").analyzer("csv").type();
      const seen = [found.properties(), found.features(), db._executeTransaction({ collections: {}, action })];
      const listed = analyzers.toArray().some((each) => each.name() === name);
      analyzers.remove("csv");
      return [...seen, listed, analyzers.analyzer("csv"), errorOf(() => analyzers.remove("csv"))];`,
    want: [{ delimiter: "," }, ["frequency"], "delimiter", true, null, 1202],
  },
  {
    name: "what is not built says so",
    script: `return [() => require("@arangodb/foxx"), () => db._setLicense("key"), () => db._engineStats()].map(errorOf);`,
    want: [9, 9, 9],
  },
];

test.each(cases)("$name", ({ script, want }) => {
  expect(run(script).value).toEqual(want);
});

test("explaining shows the plan and its indexes, and only profiling runs the query", () => {
  const { value, output } = run(`
    c.ensureIndex({ type: "persistent", fields: ["n"], name: "byN" });
    const query = "FOR d IN c FILTER d.n > @least REMOVE d IN c";
    db._explain(query, { least: 3 });
    const counts = [c.count()];
    db._profileQuery({ query, bindVars: { least: 3 } });
    return [...counts, c.count()];`);
  expect(value).toEqual([5, 3]);
  expect(output).toMatch(/IndexNode +DBS +\d+ +- FOR d IN c, by the index byN/);
  expect(output).toMatch(/Indexes used:\n.*\n +\d+ +byN +persistent +c /);
  expect(output).toMatch(/IndexNode +DBS +\d+ +2 +\d\.\d{5} /);
  expect(output).toMatch(/Writes Exec.*\n +2 /);
});
