/** Logging in, and the pages for collections, queries and graphs, with authentication on. */
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { launchChromium } from "./chromium.ts";
import { Visitor } from "./visitor.ts";

const PASSWORD = "pä ss";
const HOSTILE = `<img src="/stolen" onerror="alert(1)"><script>alert(2)</script>`;
const browser = await launchChromium();

describe.runIf(browser)("the web UI", () => {
  const cluster = useCluster({ dbservers: 2, rootPassword: PASSWORD });
  const api = <Body = Record<string, unknown>>(method: string, path: string, body?: unknown): Promise<Body> =>
    cluster.client().ok<Body>(method, path, body);
  const arrive = (): Promise<Visitor> => Visitor.arrive(browser, cluster.urls[0]);
  const asRoot = async (): Promise<Visitor> => (await arrive()).logIn("root", PASSWORD);

  afterAll(() => browser?.close());
  beforeAll(async () => {
    await api("POST", "/_api/collection", { name: "notes", numberOfShards: 2 });
    await api("POST", "/_api/collection", { name: "numbers", numberOfShards: 2 });
    await api("POST", "/_api/cursor", { query: "FOR n IN 10..39 INSERT { _key: TO_STRING(n), n } INTO numbers" });
  });

  test("takes only the right password, follows the keyboard, and keeps work when a session ends", async () => {
    await api("POST", "/_api/user", { user: "zoë", passwd: "pw" });
    await api("PUT", "/_api/user/zo%C3%AB/database/_system", { grant: "rw" });
    const visitor = await (await arrive()).logIn("zoë", "wrong");
    const { page } = visitor;
    await visitor.sees("Wrong user name or password");
    await visitor.logIn("zoë", "pw");
    await visitor.sees("DBServer0002");
    await page.keyboard.type("gq");
    await visitor.write("Query", "RETURN 6 * 7");

    await api("PATCH", "/_api/user/zo%C3%AB", { active: false });
    await visitor.press("Run");
    await visitor.sees("Your session has ended");
    await api("PATCH", "/_api/user/zo%C3%AB", { active: true });
    await visitor.fill({ Password: "pw" });
    await visitor.confirm("Log in");
    await visitor.press("Run");
    await visitor.reads(page.getByRole("cell"), ["42"]);

    await visitor.press("Log out");
    await visitor.button("Log in").waitFor();
    expect(await page.evaluate("sessionStorage.length")).toBe(0);
  });

  test("creates a collection, a document and an index, and drops them", async () => {
    const visitor = await asRoot();
    await visitor.open("Collections");
    await visitor.press("New collection");
    await visitor.fill({ Name: "fruit", Shards: "3", "Replication factor": "9", "Shard keys": "kind, origin" });
    await visitor.press("Create");
    await visitor.dialog.getByRole("alert").waitFor();
    await visitor.fill({ "Replication factor": "2" });
    await visitor.confirm("Create");
    const properties = { numberOfShards: 3, replicationFactor: 2, shardKeys: ["kind", "origin"] };
    expect(await api("GET", "/_api/collection/fruit/properties")).toMatchObject(properties);

    await visitor.press("New document");
    await visitor.write("Document", '{"kind": "avocado"}');
    await visitor.confirm("Create");
    await visitor.row("avocado").waitFor();

    await visitor.tab("Indexes");
    await visitor.press("New index");
    await visitor.fill({ Fields: "kind, origin", Name: "byKind" });
    await visitor.page.getByLabel("Unique").check();
    await visitor.confirm("Create");
    await visitor.sees("Unique", visitor.row("byKind"));
    await visitor.press("Drop index byKind");
    await visitor.confirm("Drop");
    expect((await api("GET", "/_api/index?collection=fruit")).indexes).toHaveLength(1);

    await visitor.press("Drop");
    await visitor.fill({ "Type its name to confirm": "fruit" });
    await visitor.confirm("Drop");
    await visitor.reads(visitor.page.getByRole("rowheader"), ["notes", "numbers"]);
  });

  test("pages through documents, and filters them", async () => {
    const visitor = await asRoot();
    const keys = visitor.page.locator("tbody button");
    await visitor.open("Collections", "numbers");
    await expect.poll(() => keys.count()).toBe(25);
    await visitor.press("Next page");
    await visitor.reads(keys, ["35", "36", "37", "38", "39"]);
    await visitor.fill({ "Filter documents": "doc.n == 12 OR doc.n > 38 // either end" });
    await visitor.page.keyboard.press("Enter");
    await visitor.reads(keys, ["12", "39"]);
  });

  test.each(["a:b%+", ".."])("an edit of '%s' keeps 64-bit integers, and spares a concurrent change", async (key) => {
    const stored = async (): Promise<string> => {
      const query = "FOR n IN notes FILTER n._key == @key RETURN UNSET(n, '_id', '_key', '_rev')";
      return (await cluster.client().post("/_api/cursor", { query, bindVars: { key } })).text;
    };
    const wide = '"max":18446744073709551615,"min":-9223372036854775808,"__proto__":9007199254740993';
    await api("POST", "/_api/document/notes", `{"_key":"${key}",${wide}}`);
    const visitor = await asRoot();
    await visitor.open("Collections", "notes");
    await visitor.sees("18446744073709551615");
    await visitor.press(key);
    await visitor.editor("Document").press("ArrowRight");
    await visitor.page.keyboard.insertText('"by": "me",');

    await api("PATCH", "/_api/document/notes", [{ _key: key, by: "them" }]);
    await visitor.press("Save");
    await visitor.sees("Somebody else has changed this document");
    await visitor.sees('"them"', visitor.editor("Their version"));
    expect(await stored()).toContain('"by":"them"');
    await visitor.confirm("Replace their version");
    expect(await stored()).toContain(`[{"by":"me",${wide}}]`);

    await visitor.press(key);
    await visitor.press("Delete");
    await visitor.confirm("Delete");
    expect(await stored()).toContain('"result":[]');
  });

  test("runs a query, shows its plan, marks its error, and stops it", async () => {
    const visitor = await asRoot();
    const { page } = visitor;
    await visitor.open("Query");
    await visitor.write("Bind parameters", '{"wide": 9007199254740993}');
    await visitor.run("FOR d IN numbers SORT d.n LIMIT 2 RETURN { n: d.n, wide: @wide }");
    await visitor.reads(page.getByRole("cell"), ["10", "9007199254740993", "11", "9007199254740993"]);
    await visitor.tab("Plan");
    await visitor.sees("DB servers", visitor.row("FOR d IN numbers"));
    await visitor.tab("JSON");
    await visitor.sees('"wide": 9007199254740993', visitor.editor("Result"));

    await visitor.write("Bind parameters", "");
    await visitor.run("FOR n IN 1..1500 RETURN n");
    await visitor.sees("First 1,000 of 1,500 rows");
    await visitor.run("FOR d IN numbers\n  FILTER d.n > LIMIT 1 RETURN d");
    await visitor.reads(page.locator(".cm-fault"), ["LIMIT"]);

    await visitor.run("RETURN SLEEP(600)");
    await expect.poll(() => api("GET", "/_api/query/current")).toHaveLength(1);
    await visitor.press("Stop");
    await visitor.sees("Error 1500");
  });

  test("creates a graph, draws it in the colours of its shards, and expands it", async () => {
    const visitor = await asRoot();
    const { page } = visitor;
    await visitor.open("Graphs");
    await visitor.press("New graph");
    const definition = { "Edge collection": "next", "From collections": "stops", "To collections": "stops" };
    await visitor.fill({ Name: "line", Shards: "3", ...definition });
    await visitor.confirm("Create");
    await visitor.sees("This graph has no vertices yet");

    const keys = [..."abcdef"];
    const ids = keys.map((key) => `stops/${key}`);
    await api(
      "POST",
      "/_api/document/stops",
      keys.map((_key) => ({ _key })),
    );
    await api(
      "POST",
      "/_api/document/next",
      ids.slice(1).map((_to, index) => ({ _from: ids[index], _to })),
    );
    await visitor.fill({ "Start vertex": "stops/a" });
    await visitor.press("Draw");
    await visitor.sees("3 vertices · 2 edges");
    await visitor.button("stops/c").dblclick();
    await visitor.button("stops/d").press("Enter");
    await visitor.sees("5 vertices · 4 edges");

    await visitor.open("Query");
    await visitor.run("FOR e IN next RETURN e");
    await visitor.sees("6 vertices · 5 edges");
    await page.getByRole("list", { name: "Colours" }).getByRole("listitem").first().waitFor();
    const shardOf = async (_key: string) =>
      (await api("PUT", "/_api/collection/stops/responsibleShard", { _key })).shardId;
    const shards = await Promise.all(keys.map(shardOf));
    const colours = await Promise.all(ids.map((id) => visitor.button(id).locator("circle").getAttribute("fill")));
    expect(new Set(shards).size).toBeGreaterThan(1);
    expect(colours.map((colour) => colours.indexOf(colour))).toEqual(shards.map((shard) => shards.indexOf(shard)));
  });

  test("creates an EnterpriseGraph, and names its kind", async () => {
    const visitor = await asRoot();
    await visitor.open("Graphs");
    await visitor.press("New graph");
    await visitor.page.getByLabel("Kind").selectOption({ label: "EnterpriseGraph" });
    await visitor.fill({
      Name: "web",
      "Edge collection": "links",
      "From collections": "sites",
      "To collections": "sites",
    });
    await visitor.confirm("Create");
    await visitor.sees("This graph has no vertices yet");
    await visitor.open("Graphs");
    await visitor.sees("EnterpriseGraph");
  });

  test("shows hostile text as text", async () => {
    await api("POST", "/_api/collection", { name: "hostile" });
    await api("POST", "/_api/document/hostile", { _key: "x", name: HOSTILE, [HOSTILE]: [HOSTILE] });
    const visitor = await asRoot();
    const { page } = visitor;
    const showsAsText = async (within = page.getByRole("main")): Promise<void> => {
      await visitor.sees("<script>alert(2)</script>", within);
      expect(await page.locator("main img[src], main script").count()).toBe(0);
    };
    await visitor.open("Collections", "hostile");
    await showsAsText(page.getByRole("columnheader"));
    await showsAsText(page.getByRole("cell"));
    await visitor.press("x");
    await showsAsText(visitor.editor("Document"));
    await page.keyboard.press("Escape");

    await visitor.open("Query");
    await visitor.run("FOR d IN hostile RETURN [d, { _from: d._id, _to: d._id }]");
    await visitor.button("hostile/x").click();
    await showsAsText(page.getByRole("region", { name: "Selection" }));
    await visitor.run("FOR d IN hostile RETURN FAIL(d.name)");
    await showsAsText(page.getByRole("alert"));
    await page.goto(`/#/${encodeURIComponent(HOSTILE)}/query`);
    await visitor.sees("There is no database");
    await showsAsText();

    const { headers } = await cluster.client().get("/");
    expect(headers["content-security-policy"]).toMatch(/^default-src 'none'(; [a-z-]+ '(self|none|script)')+$/);
  });

  test("shows a read-only user their databases, and tells them why they cannot write", async () => {
    await api("POST", "/_api/user", { user: "reader", passwd: "pw" });
    for (const name of ["archive", "shop"]) {
      await api("POST", "/_api/database", { name });
      await api("PUT", `/_api/user/reader/database/${name}`, { grant: "ro" });
    }
    await api("POST", "/_db/shop/_api/collection", { name: "goods" });
    const visitor = await (await arrive()).logIn("reader", "pw");
    const databases = visitor.page.getByLabel("Database");
    await visitor.reads(databases.getByRole("option"), ["archive", "shop"]);
    await visitor.button("Clean out DBServer0001").press("Enter");
    await visitor.sees("This needs write access to the database '_system', which 'reader' does not have.");

    await databases.selectOption("shop");
    await visitor.page.waitForURL("/#/shop/nodes");
    await visitor.open("Collections", "goods");
    await visitor.button("New document").and(visitor.page.locator("[aria-disabled=true]")).press("Enter");
    await visitor.sees("This needs write access to the collection 'goods'");
    await visitor.open("Query");
    await visitor.run("INSERT {} INTO goods");
    await visitor.sees("you may only read the collection 'goods'");
  });
});
