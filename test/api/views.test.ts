/** Views, inverted and fulltext indexes, and what a query can say about them. search-differential.test.ts checks the matches. */
import { describe, expect, test } from "vitest";
import { basicAuthorization, type Client, type Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { pageOf, tickNow } from "../support/feed.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { resultsOf } from "../support/queries.ts";
import { caughtUp, contentsOf } from "../support/replicas.ts";
import { aql, fails, gives } from "./query-steps.ts";
import { type Step, tell } from "./stories.ts";

const cluster = useCluster({ dbservers: 2, coordinators: 2 });

const BOOKS = [
  { _key: "a", title: "The Quick Fox", year: 1990, tags: ["x", "y"], note: null },
  { _key: "b", title: "A fox, a quick dog and another fox", year: 2005, tags: ["y"], note: "good" },
  { _key: "c", title: "Über lazy dogs", year: 2020, tags: [] },
];
const TITLE = { name: "title", analyzer: "text_en" };
const LINK = { fields: { title: { analyzers: ["text_en", "identity"] }, year: {}, tags: {} } };
const INVALID = { status: 400, errorNum: 10 };
const MISSING = { status: 404, errorNum: 1203 };
const HINT = 'OPTIONS { indexHint: "inv", forceIndexHint: true }';

const index = (body: Json, status = 201): Step => ({
  send: "POST /_api/index?collection=$c",
  body: { type: "inverted", name: "inv", ...body },
  status,
});
const view = (body: Json): Step => ({
  send: "POST /_api/view",
  body: { name: "$c-v", type: "arangosearch", ...body },
  status: 201,
});
const linked = (link: Json, settings: Json = {}): Step => view({ links: { $c: link }, ...settings });
const aliased = (...names: string[]): Step =>
  view({ type: "search-alias", indexes: names.map((name) => ({ collection: "$c", index: name })) });
const change = (method: string, body: Json, has: Json = {}): Step => ({
  send: `${method} /_api/view/$c-v/properties`,
  body,
  status: 200,
  has,
});
const search = (rest: string): string => `FOR d IN \`$c-v\` SEARCH ${rest}`;
const finds = (condition: string, keys: string, body?: Json): Step =>
  gives(search(`${condition} SORT d._key RETURN d._key`), [...keys], body);
const refuses = (condition: string): Step => fails(search(`${condition} RETURN d`), 400, 10);
const filters = (condition: string, keys: string): Step =>
  gives(`FOR d IN $c ${HINT} FILTER ${condition} SORT d._key RETURN d._key`, [...keys]);
const explains = (query: string, says: string): Step => ({
  send: "POST /_api/explain",
  body: { query },
  status: 200,
  says,
});

describe("definitions", () => {
  tell(cluster, [
    {
      name: "an inverted index reports its defaults, and is the same when it is given them",
      documents: BOOKS,
      steps: [
        {
          ...index({ fields: ["year", TITLE], storedValues: ["year"], commitIntervalMsec: 5 }),
          has: {
            fields: [{ name: "year" }, { ...TITLE, features: ["frequency", "position", "norm"] }],
            features: ["frequency", "norm"],
            storedValues: [{ fields: ["year"], compression: "lz4" }],
            commitIntervalMsec: 5,
          },
        },
        index({ fields: ["year", TITLE], storedValues: [["year"]], features: ["norm", "frequency"] }, 200),
        ...[
          { fields: [] },
          { fields: ["a", "a[*]"] },
          { fields: ["a[*]"], searchField: true },
          { fields: [{ name: "a", analyzer: "nobody" }] },
          { fields: ["a"], features: ["position"] },
          { fields: ["a"], primarySort: { fields: [{ field: "a", direction: "up" }] } },
          { fields: ["a"], primarySort: { fields: [{ field: "a" }] } },
          { fields: ["a"], optimizeTopK: ["RAND()"] },
        ].map((body) => ({ ...index({ name: "other", ...body }), ...INVALID })),
      ],
    },
    {
      name: "a link is a hidden index, which follows the view's properties",
      documents: BOOKS,
      steps: [
        { ...linked(LINK, { commitIntervalMsec: 7 }), has: { links: { $c: { ...LINK, analyzers: ["identity"] } } } },
        { send: "GET /_api/index?collection=$c", status: 200, has: { indexes: [{ type: "primary" }] } },
        finds("d.year > 2000", "bc"),
        change("PATCH", { links: { $c: { fields: { note: {} } } } }, { commitIntervalMsec: 7 }),
        {
          send: "GET /_api/index?collection=$c&withHidden=true",
          status: 200,
          has: { indexes: [{}, { type: "arangosearch" }] },
        },
        finds('d.year > 2000 OR d.note == "good"', "b"),
        change("PUT", {}, { commitIntervalMsec: 1000 }),
        finds("true", ""),
        gives(search("d.year > 0 SORT BM25(d) RETURN OFFSET_INFO(d, 'title')"), []),
        change("PATCH", { links: { $c: LINK } }),
        finds("true", "abc"),
        { send: "DELETE /_api/view/$c-v", status: 200, has: { result: true } },
        { send: "GET /_api/index?collection=$c&withHidden=true", status: 200, has: { indexes: [{ type: "primary" }] } },
        { ...finds("true", ""), ...MISSING, has: {} },
      ],
    },
    {
      name: "views and collections share their names, and a view keeps a collection that is renamed",
      documents: BOOKS,
      steps: [
        { ...view({ name: "$c" }), status: 409, errorNum: 1207 },
        { ...view({ name: "1st" }), status: 400, errorNum: 1208 },
        { ...view({ type: "other" }), ...INVALID },
        { ...view({ links: { nowhere: {} } }), ...MISSING },
        { ...linked({ analyzers: ["nobody"] }), ...INVALID },
        linked(LINK, { name: "$c-w" }),
        { send: "PUT /_api/view/$c-w/rename", body: { name: "$c-v" }, status: 200 },
        { send: "POST /_api/collection", body: { name: "$c-v" }, status: 409, errorNum: 1207 },
        { send: "PUT /_api/collection/$c/rename", body: { name: "$c-2" }, status: 200 },
        gives(search("d.year == 1990 RETURN d._id"), ["$c-2/a"]),
        { ...aql("INSERT {} INTO `$c-v`"), ...MISSING },
        { send: "DELETE /_api/collection/$c-2", status: 200 },
        { send: "GET /_api/view/$c-v/properties", status: 200, is: expect.objectContaining({ links: {} }) },
      ],
    },
    {
      name: "a search-alias view takes indexes that agree, and loses one that is dropped",
      documents: BOOKS,
      steps: [
        index({ fields: [TITLE] }),
        index({ name: "plain", fields: ["title"] }),
        index({ name: "every", includeAllFields: true }),
        index({ name: "years", fields: ["year"] }),
        ...[["inv", "plain"], ["inv", "every"], ["primary"]].map((names) => ({ ...aliased(...names), ...INVALID })),
        aliased("inv", "years"),
        finds('d.title == "lazi" OR d.year == 1990', "ac"),
        change(
          "PATCH",
          { indexes: [{ collection: "$c", index: "years", operation: "del" }] },
          { indexes: [{ index: "inv" }] },
        ),
        finds('d.title == "lazi" OR d.year == 1990', "c"),
        { send: "DELETE /_api/index/$c/inv", status: 200 },
        { send: "GET /_api/view/$c-v/properties", status: 200, has: { indexes: [] } },
      ],
    },
    {
      name: "an analyzer stays while it is in use, unless it is removed by force",
      documents: BOOKS,
      steps: [
        {
          send: "POST /_api/analyzer",
          body: { name: "$c", type: "delimiter", properties: { delimiter: " " }, features: ["frequency", "position"] },
          status: 201,
        },
        linked({ fields: { title: { analyzers: ["_system::$c"] } } }),
        { send: "DELETE /_api/analyzer/$c", status: 409 },
        { send: "DELETE /_api/analyzer/$c?force=true", status: 200 },
        finds('PHRASE(d.title, "Quick Fox", "$c")', "a"),
      ],
    },
  ]);
});

describe("SEARCH", () => {
  tell(cluster, [
    {
      name: "goes by the analyzer that it names, and takes operands from anywhere before it",
      documents: BOOKS,
      steps: [
        linked(LINK),
        finds('d.title == "fox"', ""),
        finds('d.title == "The Quick Fox"', "a"),
        finds('ANALYZER(TOKENS(@text, "text_en") ALL == d.title, "text_en")', "b", {
          bindVars: { text: "Dogs, foxes" },
        }),
        finds('@text == null OR PHRASE(d.title, @text, "text_en")', "abc", { bindVars: { text: null } }),
        finds('@new ? d.year > 2000 : d[@name] == "x"', "a", { bindVars: { new: false, name: "tags" } }),
        finds("d.year > 0 AND d.year IN (FOR y IN [1990, 2020] RETURN y)", "ac"),
        finds('d.year == DOCUMENT("$c/b").year', "b"),
        gives(`FOR b IN $c SORT b._key RETURN (${search("d.year > b.year SORT d.year RETURN d._key")})`, [
          ["b", "c"],
          ["c"],
          [],
        ]),
        gives(search("d.tags == 'y' FOR b IN $c FILTER b.year > d.year COLLECT WITH COUNT INTO n RETURN n"), [3]),
        gives("WITH @@v FOR d IN @@v OPTIONS { collections: [] } RETURN d", [], { bindVars: { "@v": "$c-v" } }),
        gives(search("d.year == 1990 UPDATE d WITH { year: 1991 } IN $c RETURN NEW.year"), [1991]),
        finds("d.year == 1991", "a"),
      ],
    },
    {
      name: "refuses what it cannot answer",
      documents: BOOKS,
      steps: [
        linked(LINK),
        ...[
          "LOWER(d.title) == 'x'",
          "d.year == d.tags",
          "d.year",
          "d.tags == ['x']",
          "ANALYZER(d.title == 'x', 'nobody')",
          "PHRASE(d.title, { NEAR: 'x' })",
          "LEVENSHTEIN_MATCH(d.title, 'x', 9)",
          "d.year IN (FOR t IN d.tags RETURN t)",
          "BM25(d) > 1",
          "true OPTIONS { collections: ['other'] }",
        ].map(refuses),
        fails("FOR d IN $c RETURN BM25(d)", 400, 10),
        fails("FOR d IN $c SEARCH d.year == 1 RETURN d", 400, 1501),
        fails("FOR d IN $c FILTER PHRASE(d.title, 'x') RETURN d", 501, 9),
        fails(search("GEO_DISTANCE(d.place, [0, 0]) < 1 RETURN d"), 501, 9),
        fails(`INSERT {} INTO $c ${search("true RETURN d")}`, 400, 1579),
      ],
    },
    {
      name: "takes only the best from each shard, and highlights those",
      collection: { numberOfShards: 1 },
      documents: BOOKS,
      steps: [
        index({ fields: [{ ...TITLE, features: ["frequency", "norm", "position", "offset"] }] }),
        aliased("inv"),
        {
          ...aql(
            search("d.title IN ['fox', 'dog'] SORT BM25(d) DESC LIMIT 1 RETURN [d.year, OFFSET_INFO(d, 'title')]"),
          ),
          has: {
            result: [
              [
                2005,
                [
                  {
                    name: ["title"],
                    offsets: [
                      [2, 3],
                      [15, 3],
                      [31, 3],
                    ],
                  },
                ],
              ],
            ],
            extra: { stats: { documentLookups: 1 } },
          },
        },
        gives(search("PHRASE(d.title, 'lazy dog') RETURN OFFSET_INFO(d, ['title'])[0].offsets"), [[[6, 9]]]),
        gives(
          search(
            "d.title == 'fox' SORT TFIDF(d) DESC RETURN LENGTH(OFFSET_INFO(d, [{ name: 'title', options: { maxOffsets: 1 } }])[0].offsets)",
          ),
          [1, 1],
        ),
        gives(
          search("d.title IN ['fox', 'dog'] FILTER d.year != 2005 SORT BM25(d) DESC, d.year LIMIT 1 RETURN d._key"),
          ["a"],
        ),
        explains(search("d.title == 'fox' SORT BM25(d) DESC LIMIT 2, 3 RETURN d"), "finding only the best 5"),
      ],
    },
    {
      name: "needs no sort in the primary order, and no document for stored values",
      documents: BOOKS,
      steps: [
        linked(LINK, { primarySort: [{ field: "year", direction: "desc" }], storedValues: ["note"] }),
        {
          ...aql(search("d.year > 0 SORT d.year DESC LIMIT 2 RETURN [d._id, d.note]")),
          has: {
            result: [
              ["$c/c", null],
              ["$c/b", "good"],
            ],
            extra: { stats: { documentLookups: 0 } },
          },
        },
        explains(search("d.year > 0 SORT d.year DESC RETURN d"), "use-index-for-sort"),
        gives(search("d.year > 0 SORT d.year RETURN d._key"), ["a", "b", "c"]),
      ],
    },
    {
      name: "follows paths as the definition does",
      documents: [
        { _key: "a", list: ["p", "q"], items: [{ name: "r" }], more: { text: "Foxes", other: "Foxes" } },
        { _key: "b", list: ["q", "p"], items: { name: "r" } },
      ],
      steps: [
        index({
          includeAllFields: true,
          fields: [
            { name: "list", searchField: true, trackListPositions: true },
            "items[*].name",
            { name: "more.text", analyzer: "text_en" },
          ],
        }),
        aliased("inv"),
        finds("d.list[1] == 'p'", "b"),
        finds("d._id IN ['$c/a', 'other/b']", "a"),
        finds("d._id > '$c/a' AND d._id < 'z' AND STARTS_WITH(d._id, 'st')", "b"),
        finds("'r' IN d.items[*].name", "a"),
        finds("d.more.text == 'fox' AND d.more.other == 'Foxes' AND d._key == 'a'", "a"),
      ],
    },
  ]);

  test("gives each document the id of its own collection", async () => {
    const db = cluster.client();
    for (const name of ["left", "right"]) {
      await db.ok("POST", "/_api/collection", { name, ...(name === "right" && { distributeShardsLike: "left" }) });
      await db.ok("POST", `/_api/document/${name}`, BOOKS);
    }
    await db.ok("POST", "/_api/view", { name: "both", type: "arangosearch", links: { left: LINK, right: LINK } });
    const found = await resultsOf<Json>(db, "FOR d IN both SEARCH d.year == 1990 RETURN d");
    expect(found.map(({ _id }) => _id)).toEqual(["left/a", "right/a"]);
    expect(await resultsOf(db, "FOR d IN both SEARCH d.year == 1990 RETURN DISTINCT d.year")).toEqual([1990]);
    expect(
      await resultsOf(db, "FOR d IN both SEARCH d.year == 1990 OPTIONS { collections: ['right'] } RETURN d._id"),
    ).toEqual(["right/a"]);
  });
});

describe("without a view", () => {
  tell(cluster, [
    {
      name: "a filter goes through the inverted index that it has a hint for",
      documents: BOOKS,
      steps: [
        index({ fields: [TITLE, "note", "tags[*]"], includeAllFields: true }),
        gives('FOR d IN $c FILTER d.title == "fox" RETURN d._key', []),
        filters('d.title == "fox"', "ab"),
        filters('PHRASE(d.title, "quick") AND d.year % 2 == 1', "b"),
        filters('"x" IN d.tags[*]', "a"),
        filters("d.note == null", "ac"),
        filters("d.note != null", "b"),
        gives(
          `FOR d IN $c ${HINT} LET words = TOKENS("lazy", "text_en") LET title = d.title FILTER words ALL == title RETURN d._key`,
          ["c"],
        ),
        fails(`FOR d IN $c ${HINT} FILTER d.year == 1990 RETURN d`, 400, 1577),
      ],
    },
    {
      name: "FULLTEXT finds words and their starts",
      documents: BOOKS,
      steps: [
        fails('RETURN FULLTEXT($c, "title", "fox")', 400, 1571),
        { ...index({ type: "fulltext", fields: ["title"], minLength: 3 }), has: { minLength: 3, sparse: true } },
        ...Object.entries({ "FOX,quick": "ab", "prefix:dog": "bc", "fox,-dog,|über": "ac", a: "" }).map(
          ([words, keys]) =>
            gives('FOR d IN FULLTEXT($c, "title", @words) SORT d._key RETURN d._key', [...keys], {
              bindVars: { words },
            }),
        ),
        gives('RETURN LENGTH(FULLTEXT("$c", "title", "fox", 1))', [1]),
        fails('RETURN FULLTEXT($c, "title", "substring:ox")', 400, 10),
        {
          send: "PUT /_api/simple/fulltext",
          body: { collection: "$c", attribute: "title", query: "lazy" },
          status: 201,
          has: { result: [{ _key: "c" }] },
        },
      ],
    },
  ]);
});

describe("elsewhere", () => {
  const FOXES = (name: string): string =>
    `FOR d IN ${name} SEARCH PHRASE(d.title, "fox", "text_en") SORT d._key RETURN d._key`;

  async function addViews(db: Client): Promise<void> {
    await db.ok("POST", "/_api/collection", { name: "books", numberOfShards: 2 });
    await db.ok("POST", "/_api/document/books", BOOKS);
    await db.ok("POST", "/_api/index?collection=books", { type: "inverted", name: "inv", fields: [TITLE] });
    await db.ok("POST", "/_api/view", { name: "linked", type: "arangosearch", links: { books: LINK } });
    await db.ok("POST", "/_api/view", {
      name: "aliased",
      type: "search-alias",
      indexes: [{ collection: "books", index: "inv" }],
    });
  }

  test("views are in the feed, on replicas and in dumps, and stay through a restore of their collection", async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "shop" });
    const shop = cluster.client().inDatabase("shop");
    const from = await tickNow(shop);
    await addViews(shop);
    const replica = (await clusterForTest({ dbservers: 1 })).client();
    await replica.ok("PUT", "/_api/replication/make-follower", { endpoint: cluster.urls[0], database: "shop" });
    await shop.ok("POST", "/_api/view", { name: "brief", type: "arangosearch", links: { books: {} } });
    await shop.ok("PUT", "/_api/view/brief/rename", { name: "renamed" });
    await shop.ok("PATCH", "/_api/view/renamed/properties", { links: { books: LINK } });
    const { changes } = await pageOf(shop, `from=${from}&collections=_views,books`);
    const told = changes.filter(({ key }) => key === "brief" || key === "renamed").map(({ type }) => type);
    expect(told).toEqual(["createView", "changeView", "renameView", "changeView"]);
    await caughtUp(shop, replica);
    expect(await resultsOf(replica, FOXES("renamed"))).toEqual(["a", "b"]);
    expect((await replica.delete("/_api/view/renamed")).status).toBe(403);

    const tools = new DataTools(cluster);
    await tools.ok("dump --server.database shop --output-directory out");
    await shop.ok("DELETE", "/_api/view/renamed");
    await shop.ok("DELETE", "/_api/document/books/a");
    await tools.ok("restore --server.database shop --input-directory out --collection books");
    await tools.ok("restore --server.database copy --create-database --input-directory out");
    await caughtUp(shop, replica);
    expect(await contentsOf(replica)).toEqual(await contentsOf(shop));
    for (const db of [shop, replica, cluster.client().inDatabase("copy")]) {
      for (const name of ["linked", "aliased"]) expect(await resultsOf(db, FOXES(name))).toEqual(["a", "b"]);
    }
  });

  test("a restore replaces a view that cannot be changed in place, unless the new one is refused", async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "library" });
    const db = cluster.client().inDatabase("library");
    await addViews(db);
    await db.ok("POST", "/_api/collection", { name: "other" });
    const tools = new DataTools(cluster);
    await tools.ok("dump --server.database library --output-directory out");
    await db.ok("DELETE", "/_api/collection/books");
    await db.ok("DELETE", "/_api/view/linked");
    await db.ok("POST", "/_api/view", { name: "linked", type: "arangosearch", storedValues: ["year"] });
    const old = await db.ok("GET", "/_api/view/linked/properties");
    const names = async () =>
      (await db.ok<{ result: Json[] }>("GET", "/_api/view")).result.map(({ name }) => name).sort();

    const { output } = await tools.run(
      "restore --server.database library --input-directory out --collection other --view linked",
    );
    expect(output).toContain("not restored: the view 'linked'");
    expect(await db.ok("GET", "/_api/view/linked/properties")).toEqual(old);
    expect(await names()).toEqual(["aliased", "linked"]);

    await tools.ok("restore --server.database library --input-directory out");
    expect(await db.ok("GET", "/_api/view/linked/properties")).toMatchObject({ storedValues: [] });
    expect(await resultsOf(db, FOXES("linked"))).toEqual(["a", "b"]);
    expect(await names()).toEqual(["aliased", "linked"]);
  });

  test("a restore is refused if an index would join a view whose other indexes it does not agree with", async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "press" });
    const db = cluster.client().inDatabase("press");
    const addIndex = (collection: string, field: unknown) =>
      db.ok("POST", `/_api/index?collection=${collection}`, { type: "inverted", name: "inv", fields: [field] });
    for (const name of ["books", "papers"]) await db.ok("POST", "/_api/collection", { name });
    await db.ok("POST", "/_api/document/books", BOOKS);
    await addIndex("books", "title");
    const tools = new DataTools(cluster);
    await tools.ok("dump --server.database press --output-directory out");
    await db.ok("DELETE", "/_api/index/books/inv");
    for (const name of ["books", "papers"]) await addIndex(name, TITLE);
    const indexes = ["books", "papers"].map((collection) => ({ collection, index: "inv" }));
    await db.ok("POST", "/_api/view", { name: "all_texts", type: "search-alias", indexes });

    const line = "restore --server.database press --input-directory out --collection books";
    expect(await tools.run(line)).toMatchObject({
      code: 1,
      output: expect.stringContaining("the analyzer of 'title'"),
    });
    expect(await resultsOf(db, FOXES("all_texts"))).toEqual(["a", "b"]);
    await db.ok("PUT", "/_api/view/all_texts/properties", { indexes: indexes.slice(0, 1) });
    await tools.ok(line);
  });

  test("a view is for those who may read all its collections", async () => {
    const root = (await clusterForTest({ dbservers: 1, rootPassword: "root's own" })).client();
    await addViews(root);
    await root.ok("POST", "/_api/user", { user: "guest", passwd: "pw" });
    await root.ok("PUT", "/_api/user/guest/database/_system", { grant: "ro" });
    const guest = root.with(basicAuthorization("guest", "pw"));
    expect(await resultsOf(guest, FOXES("linked"))).toEqual(["a", "b"]);
    expect((await guest.delete("/_api/view/linked")).status).toBe(403);

    await root.ok("PUT", "/_api/user/guest/database/_system/books", { grant: "none" });
    expect(await guest.ok("GET", "/_api/view")).toMatchObject({ result: [] });
    const replies = [
      await guest.post("/_api/cursor", { query: FOXES("linked") }),
      await guest.get("/_api/view/aliased/properties"),
    ];
    expect(replies.map(({ status }) => status)).toEqual([403, 403]);
  });

  test("the feed tells a view only to those who may read all its collections", async () => {
    const root = (await clusterForTest({ dbservers: 1, rootPassword: "root's own" })).client();
    for (const name of ["open", "secret"]) await root.ok("POST", "/_api/collection", { name });
    await root.ok("POST", "/_api/user", { user: "guest", passwd: "pw" });
    await root.ok("PUT", "/_api/user/guest/database/_system", { grant: "ro" });
    await root.ok("PUT", "/_api/user/guest/database/_system/secret", { grant: "none" });
    const guest = root.with(basicAuthorization("guest", "pw"));
    const from = await tickNow(root);
    const seenBy = async (reader: Client, query = "") => {
      const { views } = await reader.ok<{ views: Json[] }>("GET", `/_api/changes/schema?${query}`);
      const { changes } = await pageOf(reader, `from=${from}&${query}`);
      const told = changes.filter(({ collection }) => collection === "_views").map(({ key }) => key);
      return { listed: views.map(({ name }) => name).sort(), told: [...new Set(told)].sort() };
    };
    const both = { open: {}, secret: {} };
    for (const [name, links] of Object.entries({ public: { open: {} }, mixed: both, dropped: both }))
      await root.ok("POST", "/_api/view", { name, type: "arangosearch", links });
    await root.ok("DELETE", "/_api/view/dropped");

    for (const query of ["", "collections=_views", "collections=_views,open"]) {
      expect(await seenBy(guest, query)).toEqual({ listed: ["public"], told: ["public"] });
      expect(await seenBy(root, query)).toEqual({ listed: ["mixed", "public"], told: ["dropped", "mixed", "public"] });
    }
    const hiddenAt = await tickNow(root);
    await root.ok("PATCH", "/_api/view/mixed/properties", { links: { secret: null } });
    expect((await pageOf(guest, `from=${hiddenAt}`)).changes).toMatchObject([{ type: "createView", key: "mixed" }]);
    expect((await seenBy(guest, `at=${hiddenAt}`)).listed).toEqual(["public"]);
  });
});
