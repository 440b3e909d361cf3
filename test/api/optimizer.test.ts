/** What the optimizer saves, in documents read, memory and requests, and what it must leave as it is. */
import { beforeAll, expect, test } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";

const cluster = useCluster({ coordinators: 1 });

interface Answer {
  readonly result: unknown[];
  readonly errorNum?: number;
  readonly extra: {
    readonly warnings: { code: number }[];
    readonly stats: Record<"scannedFull" | "scannedIndex" | "httpRequests" | "writesExecuted", number> & {
      fullCount?: number;
    };
  };
}

async function run(query: string, bindVars: Json = {}, options: Json = {}): Promise<Answer> {
  return (await cluster.client().post<Answer>("/_api/cursor", { query, bindVars, options, batchSize: 10_000 })).body;
}

beforeAll(async () => {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "tickets", numberOfShards: 3 });
  await client.ok("POST", "/_api/collection", { name: "texts", distributeShardsLike: "tickets" });
  for (const name of ["staff", "log"]) await client.ok("POST", "/_api/collection", { name, numberOfShards: 3 });
  for (const fields of [["owner"], ["due"], ["queue", "n"]])
    await client.ok("POST", "/_api/index?collection=tickets", { type: "persistent", fields });
  await run(`FOR i IN 0..11999 INSERT {
    _key: CONCAT("t", i), n: i, owner: i % 2000, queue: i % 3, due: i * 7 % 12000, title: CONCAT("job", i)
  } INTO tickets`);
  await run('FOR i IN 0..11999 INSERT { _key: CONCAT("t", i), words: i % 10 } INTO texts');
  await run(`FOR i IN 0..1999 INSERT {
    _key: CONCAT("s", i), no: i < 1999 ? i : -1, hours: i < 1999 ? 1 : 0, skills: i < 1999 ? ["a"] : null
  } INTO staff`);
});

/** A shard that is stopped by a limit has read a batch or two. */
const A_PAGE = 500;
const OF_SEVEN = [7, 2007, 4007, 6007, 8007, 10_007];

const READS: [name: string, query: string, result: unknown[], readsAtMost: number, bindVars?: Json][] = [
  [
    "a subquery is inlined",
    "FOR x IN (FOR t IN tickets RETURN { n: t.n, by: t.owner }) FILTER x.by == 7 SORT x.n RETURN x.n",
    OF_SEVEN,
    6,
  ],
  [
    "an optional filter that is given",
    "FOR t IN tickets FILTER @owner == null OR t.owner == @owner COLLECT WITH COUNT INTO n RETURN n",
    [6],
    6,
    { owner: 7 },
  ],
  [
    "the same filter left out",
    "FOR t IN tickets FILTER @owner == null OR t.owner == @owner COLLECT WITH COUNT INTO n RETURN n",
    [12_000],
    0,
    { owner: null },
  ],
  ["a limit stops each shard's scan at once", "FOR t IN tickets LIMIT 2 RETURN t.n >= 0", [true, true], 3 * 2],
  ["a count of all", "RETURN LENGTH(FOR t IN tickets RETURN t)", [12_000], 0],
  [
    "the extremes of an index",
    "FOR t IN tickets COLLECT AGGREGATE a = MIN(t.due), b = MAX(t.due) RETURN [a, b]",
    [[0, 11_999]],
    A_PAGE,
  ],
  [
    "an extreme for each outer row",
    "FOR q IN 0..3 RETURN MAX(FOR t IN tickets FILTER t.queue == q RETURN t.n)",
    [11_997, 11_998, 11_999, null],
    A_PAGE,
  ],
  ["FIRST", "RETURN FIRST(FOR t IN tickets SORT t.due DESC RETURN t.due)", [11_999], A_PAGE],
  [
    "a test for any row",
    "RETURN LENGTH(FOR t IN tickets FILTER t.title > 0 SORT t.title RETURN t) > 0",
    [true],
    A_PAGE,
  ],
  [
    "a look-up waits for the limit",
    'FOR t IN tickets LET who = DOCUMENT("staff", CONCAT("s", t.owner)) SORT t.due LIMIT 1 RETURN who.no',
    [0],
    A_PAGE,
  ],
  [
    "the narrow side of a join goes first",
    'FOR t IN tickets FOR s IN staff FILTER t.owner == s.no AND s._key == "s7" SORT t.n RETURN t.n',
    OF_SEVEN,
    7,
  ],
  [
    "so does that of three loops",
    `FOR x IN texts FOR t IN tickets FOR s IN staff FILTER x._key == t._key AND t.owner == s.no AND s._key == "s7"
      COLLECT AGGREGATE words = SUM(x.words) RETURN words`,
    [42],
    13,
  ],
  [
    "and an array",
    "FOR t IN tickets FOR key IN @keys FILTER t._key == key SORT t.n RETURN t.n",
    [3, 5, 5],
    3,
    { keys: ["t5", "t3", "t5", "none"] },
  ],
  [
    "a limit stops a join that an index sorts",
    'FOR s IN staff FOR t IN tickets FILTER s._key == CONCAT("s", t.owner) SORT t.due LIMIT 1 RETURN s.no',
    [0],
    2 * A_PAGE,
  ],
  [
    "a subquery that may warn runs once, and its result goes to an index",
    "FOR t IN tickets FILTER t.n >= 0 AND t.owner IN (FOR s IN staff FILTER s._key == 's7' RETURN s.no / s.hours) SORT t.n RETURN t.n",
    OF_SEVEN,
    A_PAGE,
  ],
  [
    "a filter that may warn still spares the inner loop",
    "FOR n IN 1..1000 FOR t IN tickets FILTER t.owner == n FILTER 7 / n == 1 SORT t.n RETURN t.n",
    OF_SEVEN,
    6,
  ],
  [
    "an index that has only the first key of a sort",
    "FOR t IN tickets SORT t.owner DESC, t.n LIMIT @skip, 3 RETURN t.n",
    [11_999, 1998, 3998],
    A_PAGE,
    { skip: 5 },
  ],
  [
    "the same, ascending and with a filter",
    "FOR t IN tickets FILTER t.n > 6000 SORT t.owner, t._key DESC LIMIT 4 RETURN t.n",
    [8000, 10_000, 8001, 6001],
    A_PAGE,
  ],
  ["a negated comparison", "FOR t IN tickets FILTER NOT (t.due < 11999 OR t.n < 0) RETURN t.due", [11_999], 1],
  ["IN_RANGE", "FOR t IN tickets FILTER IN_RANGE(t.due, 1, 3, false, true) SORT t.due RETURN t.due", [2, 3], 2],
  ["POSITION", "FOR t IN tickets FILTER POSITION([7], t.owner) == true SORT t.n RETURN t.n", OF_SEVEN, 6],
  [
    "a subquery that another loops over",
    "LET a = (FOR t IN tickets RETURN t) LET b = (FOR t IN a FILTER t.owner == 7 SORT t.n RETURN t.n) RETURN b",
    [OF_SEVEN],
    6,
  ],
  [
    "a slice by a bind value",
    "RETURN SLICE((FOR t IN tickets SORT t.due RETURN t.due), 1, @n)",
    [[1, 2]],
    A_PAGE,
    { n: 2 },
  ],
  ["one from the end", "RETURN (FOR t IN tickets SORT t.due RETURN t.due)[@n]", [11_999], 12_000, { n: -1 }],
  [
    "an inline limit",
    "RETURN (FOR t IN tickets SORT t.due RETURN t)[* LIMIT 1, 2 RETURN CURRENT.due]",
    [[1, 2]],
    A_PAGE,
  ],
  ["the first of an expansion", "RETURN FIRST((FOR t IN tickets SORT t.due RETURN t)[*].due)", [0], A_PAGE],
  [
    "a look-up in an object waits for the limit",
    `FOR x IN (FOR t IN tickets RETURN { due: t.due, who: DOCUMENT("staff", CONCAT("s", t.owner)) })
      SORT x.due LIMIT 1 RETURN x.who.no`,
    [0],
    A_PAGE,
  ],
  [
    "a correlated subquery without an index reads its collection once",
    "RETURN SUM(FOR s IN staff RETURN LENGTH(FOR x IN texts FILTER s.no == x.words RETURN 1))",
    [12_000],
    14_000,
  ],
  [
    "also if its key is a variable",
    "RETURN SUM(FOR s IN staff RETURN MAX(FOR x IN texts LET w = ABS(x.words) FILTER w == s.no RETURN w))",
    [45],
    14_000,
  ],
  [
    "a join by an outer list, with no index",
    `FOR s IN staff LET wanted = s.no > 0 ? [s.no, s.no, s.no + 1] : s.no
      FOR x IN texts FILTER x.words IN wanted COLLECT WITH COUNT INTO n RETURN n`,
    [17 * 1200],
    14_000,
  ],
  [
    "and by an inner one",
    `RETURN SUM(FOR n IN 1..50 RETURN LENGTH(FOR s IN staff FILTER (n < 3 ? "a" : null) IN s.skills RETURN s))`,
    [2 * 1999],
    2000,
  ],
  [
    "a sorted subquery does not go through an index for each outer row",
    "RETURN SUM(FOR s IN staff RETURN FIRST(FOR x IN texts FILTER x.words == s.no SORT x._key RETURN 1))",
    [10],
    14_000,
  ],
  ["an inline filter", "RETURN SORTED(tickets[* FILTER CURRENT.owner == 7].n)", [OF_SEVEN], 6],
  [
    "an inline limit",
    "RETURN (FOR t IN tickets SORT t.due RETURN t)[* FILTER CURRENT.due > 5 LIMIT 1, @n].due",
    [[7, 8]],
    A_PAGE,
    { n: 2 },
  ],
  ["a test for an element", "RETURN [7 IN tickets[*].owner, -7 IN tickets[*].owner]", [[true, false]], 6],
  ["LAST", "RETURN LAST(FOR t IN tickets SORT t.due RETURN t.due)", [11_999], A_PAGE],
  ["the last few", "RETURN SLICE((FOR t IN tickets SORT t.due DESC RETURN t.due), -@n)", [[1, 0]], A_PAGE, { n: 2 }],
  [
    "a filter on a group's key",
    "FOR t IN tickets COLLECT o = t.owner WITH COUNT INTO n FILTER o == 7 RETURN n",
    [6],
    6,
  ],
  ["a regular expression", "FOR t IN tickets FILTER t._key =~ @r SORT t.n RETURN t.n", [1234], 3, { r: "^t1234$" }],
  ["the start of an id", "FOR t IN tickets FILTER t._id LIKE 'tickets/t1234%' RETURN t.n", [1234], 3],
  [
    "a filter after the time is read",
    "FOR t IN tickets LET age = DATE_NOW() - t.due FILTER t.owner == 7 AND age > 0 SORT t.n RETURN t.n",
    OF_SEVEN,
    6,
  ],
  ["or a random number drawn", "FOR t IN tickets FILTER RAND() < 1 AND t.owner == 7 SORT t.n RETURN t.n", OF_SEVEN, 6],
  [
    "an inner loop in the order of the sort",
    "FOR q IN [0, 2, 2] FOR t IN tickets FILTER t.queue == q SORT t.n DESC LIMIT 1, 3 RETURN t.n",
    [11_999, 11_997, 11_996],
    A_PAGE,
  ],
  ["a sort after a sort", "FOR t IN tickets SORT t.n DESC SORT t.owner LIMIT 2 RETURN t.n", [10_000, 8000], A_PAGE],
  [
    "paging by an index and then _id",
    "FOR t IN tickets FILTER t.owner > 7 OR (t.owner == 7 AND t._id > @id) SORT t.owner, t._id LIMIT 2 RETURN t.n",
    [8007, 10_008],
    A_PAGE,
    { id: "tickets/t7" },
  ],
  [
    "a join whose sort goes on with the inner loop",
    "FOR x IN texts FOR t IN tickets FILTER x._key == t._key SORT t.owner DESC, x.words, t.n LIMIT 1, 2 RETURN t.n",
    [3999, 5999],
    2 * A_PAGE,
  ],
  [
    "the same, where the other side is narrow",
    "FOR t IN tickets FOR s IN staff FILTER t.owner == s.no AND s._key == 's7' SORT t.due, s.hours LIMIT 1 RETURN t.n",
    [7],
    7,
  ],
  [
    "a negated conjunction",
    "FOR t IN tickets FILTER NOT (@o != null AND NOT (t.owner == @o)) SORT t.n RETURN t.n",
    OF_SEVEN,
    6,
    { o: 7 },
  ],
  [
    "a value among attributes",
    "FOR t IN tickets FILTER @o IN [null, t.owner] SORT t.n RETURN t.n",
    OF_SEVEN,
    6,
    { o: 7 },
  ],
  ["an equality of arrays", "FOR t IN tickets FILTER [t.queue, t.n] == [1, 7] RETURN t.n", [7], 1],
  ["a search for what a LET holds", "LET o = @all.o RETURN o IN tickets[*].owner", [true], 6, { all: { o: 7 } }],
  [
    "a look-up waits behind a random sort",
    'FOR t IN tickets LET who = DOCUMENT("staff", CONCAT("s", t.owner)) SORT RAND() LIMIT 1 RETURN who != null',
    [true],
    12_001,
  ],
  [
    "and behind a sort by a member of its object",
    'FOR t IN tickets LET x = { key: -t.due, who: DOCUMENT("staff", CONCAT("s", t.owner)) } SORT x.key DESC LIMIT 1 RETURN x.who.no',
    [0],
    12_001,
  ],
  [
    "paging by _id",
    "FOR t IN tickets FILTER t._id > @last SORT t._id LIMIT 2 RETURN t._key",
    ["t9998", "t9999"],
    3,
    { last: "tickets/t9997" },
  ],
  [
    "bounds that are no ids of the collection",
    "FOR s IN staff FILTER s._id > 'log/z' AND s._id < 'texts/a' AND s._id >= 7 COLLECT WITH COUNT INTO n RETURN n",
    [2000],
    2000,
  ],
  [
    "a join without an index reads each side once",
    "FOR s IN staff FOR x IN texts FILTER x.words == s.no COLLECT WITH COUNT INTO n RETURN n",
    [12_000],
    14_000,
  ],
];

test.each(READS)("%s", async (_, query, result, readsAtMost, bindVars) => {
  const answer = await run(query, bindVars);
  expect(answer.result).toEqual(result);
  expect(answer.extra.stats.scannedFull + answer.extra.stats.scannedIndex).toBeLessThanOrEqual(readsAtMost);
});

test.each([
  ["RETURN LENGTH(FOR t IN tickets FILTER t.title > 0 RETURN t)", [12_000]],
  ["RETURN SUM((FOR t IN tickets RETURN t)[*].queue)", [12_000]],
  ["FOR t IN tickets COLLECT q = t.queue INTO rows RETURN q", [0, 1, 2]],
  ["FOR t IN tickets COLLECT q = t.queue INTO rows RETURN MAX(rows[*].t.n) - LENGTH(rows)", [7997, 7998, 7999]],
  ["FOR t IN tickets COLLECT q = t.queue INTO rows RETURN FIRST(rows).t.queue", [0, 1, 2]],
])("keeps no list for %s", async (query, result) => {
  const limited = { memoryLimit: 500_000 };
  expect((await run(query, {}, limited)).result).toEqual(result);
  expect((await run(query, {}, { ...limited, optimizer: { rules: ["-all"] } })).errorNum).toBe(32);
});

test("fullCount comes from the stored count where nothing filters", async () => {
  const { result, extra } = await run("FOR t IN tickets SORT t.due LIMIT 1, 2 RETURN t.due", {}, { fullCount: true });
  expect([result, extra.stats.fullCount]).toEqual([[1, 2], 12_000]);
  expect(extra.stats.scannedFull + extra.stats.scannedIndex).toBeLessThan(A_PAGE);
});

test("a join of collections that are sharded alike sends no row to another server", async () => {
  const query = "FOR t IN tickets FOR x IN texts FILTER x._key == t._key COLLECT AGGREGATE n = SUM(x.words) RETURN n";
  const { result, extra } = await run(query);
  expect(result).toEqual([54_000]);
  expect(extra.stats.httpRequests).toBeLessThan(24);
});

test.each([
  "FOR x IN texts FILTER x._key == t._key RETURN x.words",
  "FOR x IN texts FILTER x._key == t._key SORT x.words LIMIT 30 RETURN x.words",
  "RETURN DOCUMENT('texts', t._key).words",
])("a small join takes one round for each side, however many shards have rows: %s", async (inner) => {
  const query = `FOR t IN tickets FILTER t._key IN @keys ${inner}`;
  const keys = (await run("FOR t IN tickets SORT t.n LIMIT 30 RETURN t._key")).result;
  const options = { optimizer: { rules: ["-smart-joins", "-interchange-adjacent-enumerations"] } };
  const { result, extra } = await run(query, { keys }, options);
  expect(result).toHaveLength(30);
  expect(extra.stats.httpRequests).toBeLessThanOrEqual(2 * 3);
});

test("two long arrays are joined in one pass, and in their order", async () => {
  const left = Array.from({ length: 100_000 }, (_, i) => (i * 7) % 100_000);
  const query = "FOR a IN @left FOR b IN @right FILTER b.id == a LIMIT 99997, 3 RETURN b.id";
  const { result } = await run(query, { left, right: left.toReversed().map((id) => ({ id })) }, { maxRuntime: 60 });
  expect(result).toEqual(left.slice(-3));
});

/** One of the staff has no tickets, no hours and no list of skills. */
const JOIN = "FOR t IN tickets FOR s IN staff FILTER t.owner == s.no AND s._key IN ['s7', 's1999']";

test.each([
  ["a division that the join guards", `${JOIN} FILTER 1 / s.hours > 0 SORT t.n RETURN t.n`],
  ["a loop that the join guards", `${JOIN} FOR skill IN s.skills SORT t.n RETURN t.n`],
  ["a loop over what is no array", "FOR s IN staff FOR skill IN s.skills COLLECT WITH COUNT INTO n RETURN n"],
  ["such a loop that no row reaches", "FOR t IN tickets FILTER t.owner == -5 RETURN (FOR n IN 7 RETURN n)"],
  [
    "one over a bind value that a filter guards",
    "FOR t IN tickets FILTER @list != null RETURN (FOR n IN @list RETURN n)",
  ],
  ["a sum of texts", "FOR t IN tickets COLLECT q = t.queue INTO g RETURN SUM(g[*].t.title)"],
  ["a sum of nothing", "RETURN SUM(FOR t IN tickets FILTER t.owner == -5 RETURN t.n)"],
  ["a calculation that two filters read", "FOR n IN 0..1 LET r = 1 / n FILTER r != 5 FILTER r != 6 RETURN r"],
  ["a FAIL that nothing reads", "FOR t IN tickets LET no = t.n == 5 ? FAIL() : 0 LIMIT 20000 RETURN 1"],
  ["an ASSERT past the first row", "RETURN FIRST(FOR n IN 1..3 RETURN ASSERT(n < 3, 'three'))"],
  ["a WARN in an INTO that is only counted", "FOR n IN 1..2 COLLECT k = 1 INTO g = WARN(false, 'w') RETURN LENGTH(g)"],
  ["a FAIL in a branch that is not taken", "RETURN LENGTH(tickets) > 0 ? 1 : LENGTH(FOR t IN tickets RETURN FAIL())"],
  ["RAND for each row", "RETURN LENGTH(UNIQUE(FOR x IN (FOR n IN 1..50 RETURN RAND()) RETURN x))"],
  ["RAND that is read twice", "FOR n IN 1..50 LET r = RAND() FILTER r < 0.5 AND r >= 0.5 RETURN r"],
  ["the writes of a subquery that is cut short", "RETURN FIRST(FOR n IN 1..5 INSERT { n } INTO log RETURN NEW.n)"],
  ["the writes of one that is counted", "RETURN LENGTH(FOR n IN 1..5 INSERT { n } INTO log RETURN NEW)"],
  ["the writes of one that is never read", "LET unread = (FOR n IN 1..5 INSERT { n } INTO log) RETURN 1"],
  [
    "the first of some distinct values",
    "LET s = (FOR t IN tickets SORT t.due DESC RETURN DISTINCT t.owner) RETURN [s[0], LENGTH(s)]",
  ],
  [
    "a list that starts with null",
    "RETURN [(FOR n IN [null, 1] RETURN n) == [], (FOR n IN [1, null, 2] RETURN n) == [1]]",
  ],
  ["a limit of no rows", "FOR t IN tickets LIMIT 0 RETURN t"],
  ["the limit of an inlined subquery", "FOR x IN (FOR t IN tickets SORT t.due LIMIT 3 RETURN t.due) RETURN x"],
])("%s gives the same rows, warnings, error, writes and fullCount as it does unoptimized", async (_, query) => {
  const outcomeOf = async (rules: string[]) => {
    const { result, errorNum, extra } = await run(query, query.includes("@list") ? { list: null } : {}, {
      fullCount: true,
      optimizer: { rules },
    });
    const { writesExecuted, fullCount } = extra?.stats ?? {};
    return { result, errorNum, warnings: extra?.warnings, writesExecuted, fullCount };
  };
  const want = await outcomeOf(["-all", "+use-indexes"]);
  expect([undefined, 1563, 1569, 1593]).toContain(want.errorNum);
  expect(await outcomeOf([])).toEqual(want);
});

/** No row gets past these, and `s1999` has neither hours nor skills. */
const NO_TICKET = "FOR t IN tickets FILTER t.owner == -5";
const NO_MATCH = "FOR s IN staff FILTER s._key == 's1999' FOR t IN tickets FILTER t.owner == s.no";

test.each([
  `${NO_TICKET} RETURN (FOR n IN @seven RETURN n)`,
  `${NO_TICKET} LET half = 1 / (@seven - 7) FILTER t.n > half FILTER t.due > half RETURN half`,
  `${NO_TICKET} RETURN (FOR s IN staff RETURN 1 / s.hours)`,
  `${NO_TICKET} RETURN (FOR s IN staff FILTER s.no == t.n RETURN (FOR n IN @seven RETURN n))`,
  `${NO_TICKET} FILTER t.n == DOCUMENT(@seven, @seven).n RETURN t`,
  `${NO_TICKET} FILTER t.due > DATE_ADD(DATE_NOW(), @seven, "eons") RETURN t`,
  `${NO_TICKET} FILTER 1 / (@seven - 7) RETURN t`,
  `${NO_TICKET} FOR n IN @seven FILTER t.due == n RETURN t`,
  `${NO_MATCH} FILTER 1 / s.hours > 0 RETURN t`,
  `${NO_MATCH} FILTER t.due == 1 / s.hours RETURN t`,
  `${NO_MATCH} FILTER t._key == TO_STRING(1 / s.hours) RETURN t`,
  `${NO_MATCH} RETURN (FOR x IN texts FILTER x._key == "t1" RETURN 1 / s.hours)`,
  `${NO_MATCH} RETURN (FOR skill IN s.skills RETURN skill)`,
  "FOR n IN 1..3 FOR s IN staff FILTER s.no > 5000 + n FILTER 1 / s.hours == n RETURN s",
  "FOR n IN 0..2 LET m = NOEVAL(n) FILTER m != 0 AND m > 5 FILTER 1 / n > 0 RETURN m",
  "FOR n IN 1..3 FILTER n > 5 AND LENGTH(FOR m IN @seven RETURN m) > 0 RETURN n",
])("what no row reaches raises nothing: %s", async (query) => {
  const bindVars = query.includes("@seven") ? { seven: 7 } : {};
  for (const rules of [["-all"], []]) {
    const { result, errorNum } = await run(query, bindVars, { failOnWarning: true, optimizer: { rules } });
    expect({ rules, result, errorNum }).toEqual({ rules, result: [], errorNum: undefined });
  }
});

test.each([
  ["FOR t IN tickets FILTER t.owner == 5 RETURN (FOR n IN @seven RETURN n)", 1563],
  ["FOR t IN tickets FILTER t.owner == 5 RETURN (FOR s IN staff RETURN @seven / s.hours)", 1562],
  ["FOR s IN staff FOR n IN 1..2 FILTER @seven / s.hours > 100 RETURN s", 1562],
])("what a row does reach still raises: %s", async (query, errorNum) => {
  expect((await run(query, { seven: 7 }, { failOnWarning: true })).errorNum).toBe(errorNum);
});
