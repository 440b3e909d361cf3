/** The workloads that are one query, written once in each language. */
import assert from "node:assert/strict";
import { person } from "../support/people.ts";
import type { Query } from "./contender.ts";
import { randomUpTo } from "./mongodb/session.ts";
import type { Workload } from "./workloads.ts";

const PEOPLE = 100_000;
const TEAMS = 5000;
const MILLION = 1_000_000;

interface QueryWorkload extends Query, Pick<Workload, "title" | "documents" | "document" | "indexed" | "hasOneClient"> {
  /** The parameter is a random number from 1 to this. */
  readonly range: number;
  expected(n: number): unknown[];
}

const mentorOf = (n: number): number => 1 + ((n * 7919) % PEOPLE);

const QUERIES: readonly QueryWorkload[] = [
  {
    name: "lookups",
    title: "Indexed look-up",
    documents: PEOPLE,
    indexed: "email",
    aql: "FOR p IN lookups FILTER p.email == CONCAT('customer', @n, '@example.com') RETURN UNSET(p, '_id', '_key', '_rev')",
    sql: "SELECT doc FROM lookups WHERE doc->>'email' = 'customer' || CAST(:n AS text) || '@example.com'",
    mongodb: (session, n) => session.find({ email: `customer${n}@example.com` }, { projection: { _id: 0 } }),
    range: PEOPLE,
    expected: (n) => [person(n)],
  },
  {
    name: "groups",
    title: "Group-by, one client",
    documents: MILLION,
    hasOneClient: true,
    aql: "FOR p IN groups FILTER p.age > @n COLLECT city = p.address.city AGGREGATE people = COUNT(1), years = SUM(p.age) RETURN [city, people, years]",
    sql: "SELECT jsonb_build_array(doc->'address'->>'city', count(*), sum((doc->'age')::int)) FROM groups WHERE (doc->'age')::int > :n GROUP BY doc->'address'->>'city'",
    async mongodb(session, n) {
      const $group = { _id: "$address.city", people: { $sum: 1 }, years: { $sum: "$age" } };
      const rows = await session.aggregate([{ $match: { age: { $gt: n } } }, { $group }]);
      return rows.map(({ _id, people, years }) => [_id, people, years]);
    },
    range: 17,
    expected: peopleByCity,
  },
  {
    name: "joins",
    title: "Join of 20 rows",
    documents: PEOPLE,
    document: (n) => ({ ...person(n), team: String(1 + (n % TEAMS)), mentor: String(mentorOf(n)) }),
    indexed: "team",
    aql: "FOR p IN joins FILTER p.team == TO_STRING(@n) FOR m IN joins FILTER m._key == p.mentor RETURN [p.email, m.email]",
    sql: "SELECT jsonb_build_array(p.doc->'email', m.doc->'email') FROM joins p JOIN joins m ON m.key = p.doc->>'mentor' WHERE p.doc->>'team' = CAST(:n AS text)",
    // Into a sharded collection, $lookup sends a query for each row. Two finds, joined by the client, are faster.
    async mongodb(session, n) {
      const team = await session.find({ team: String(n) }, { projection: { _id: 0, email: 1, mentor: 1 } });
      const mentors = await session.find(
        { _id: { $in: team.map(({ mentor }) => mentor) } },
        { projection: { email: 1 } },
      );
      const emails = new Map(mentors.map(({ _id, email }) => [_id, email]));
      return team.map(({ email, mentor }) => [email, emails.get(mentor)]);
    },
    range: TEAMS,
    expected: (team) =>
      Array.from({ length: PEOPLE }, (_, i) => i + 1)
        .filter((n) => 1 + (n % TEAMS) === team)
        .map((n) => [person(n).email, person(mentorOf(n)).email]),
  },
];

export const QUERY_WORKLOADS: readonly Workload[] = QUERIES.map(({ aql, sql, mongodb, range, expected, ...table }) => ({
  ...table,
  zutano: `
    function request()
      return wrk.format("POST", "/_api/cursor", nil, [==[{"query":${JSON.stringify(aql)},"bindVars":{"n":]==] .. math.random(${range}) .. "}}")
    end`,
  postgres: { script: `\\set n random(1, ${range})\n${sql}` },
  mongodb: (session) => mongodb(session, randomUpTo(range)),
  writes: visitsTo(table),
  addsDocuments: 0,
  async check(contender) {
    const rows = (await contender.ask({ name: table.name, aql, sql, mongodb }, range)).map(withoutVisits);
    const inOrder = (all: unknown[]): unknown[] => all.toSorted((a, b) => String(a).localeCompare(String(b)));
    assert.deepEqual(inOrder(rows), inOrder(expected(range)));
  },
}));

/** Sets `visits` in a random document. */
function visitsTo({ name, documents }: Pick<Workload, "name" | "documents">): Workload["writes"] {
  return {
    zutano: `
      function request()
        return wrk.format("PATCH", "/_api/document/${name}/" .. math.random(${documents}), nil, '{"visits":' .. math.random(${MILLION}) .. '}')
      end`,
    postgres: [
      `\\set key random(1, ${documents})`,
      `\\set visits random(1, ${MILLION})`,
      `UPDATE ${name} SET doc = doc || jsonb_build_object('visits', CAST(:visits AS int)) WHERE key = :key RETURNING key \\gset`,
    ].join("\n"),
    mongodb: (session) => session.update([randomUpTo(documents), { $set: { visits: randomUpTo(MILLION) } }]),
  };
}

function withoutVisits(row: unknown): unknown {
  if (Array.isArray(row)) return row;
  const { visits: _, ...document } = row as Record<string, unknown>;
  return document;
}

let cities: unknown[] | undefined;

function peopleByCity(): unknown[] {
  if (cities !== undefined) return cities;
  const sums = new Map<string, [city: string, people: number, years: number]>();
  for (let n = 1; n <= MILLION; n++) {
    const { address, age } = person(n);
    const [city, people, years] = sums.get(address.city) ?? [address.city, 0, 0];
    sums.set(city, [city, people + 1, years + age]);
  }
  cities = [...sums.values()];
  return cities;
}
