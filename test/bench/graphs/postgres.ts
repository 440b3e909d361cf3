/** The social graph as PostgreSQL would best hold it: integer keys, and a covering index in each direction. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { temporaryDirectory } from "../../support/leftovers.ts";
import type { PostgresPair } from "../postgres-pair.ts";
import { writeToPostgres } from "../writers.ts";
import {
  FRIENDS_EACH,
  following,
  friendship,
  type GraphContender,
  LIMIT,
  type QueryName,
  repeatedFriendships,
  type Size,
} from "./social-graph.ts";

/** From both ends, since a recursive query would go through most of the graph. It finds the length only. */
const DISTANCE = `
  CREATE FUNCTION distance(origin int, goal int) RETURNS int LANGUAGE plpgsql STABLE AS $$
  DECLARE near int[] = ARRAY[origin]; far int[] = ARRAY[goal]; near_all int[] = near; far_all int[] = far; steps int = 0;
  BEGIN
    WHILE NOT EXISTS (SELECT unnest(near) INTERSECT SELECT unnest(far)) LOOP
      IF near = '{}' OR far = '{}' THEN RETURN -1; END IF;
      IF cardinality(near) <= cardinality(far) THEN
        near = ARRAY(SELECT target FROM friends WHERE source = ANY(near) EXCEPT SELECT unnest(near_all));
        near_all = near_all || near;
      ELSE
        far = ARRAY(SELECT source FROM friends WHERE target = ANY(far) EXCEPT SELECT unnest(far_all));
        far_all = far_all || far;
      END IF;
      steps = steps + 1;
    END LOOP;
    RETURN steps;
  END $$`;

/** As in AQL, a path takes no edge twice. */
const twoHops = (start: string): string => `
  SELECT DISTINCT name FROM friends a JOIN friends b ON b.source = a.target AND b.id <> a.id
  JOIN people ON people.id = b.target WHERE a.source = ${start}`;

const QUERIES: Record<QueryName, string> = {
  "two hops": twoHops(":a"),
  "shortest path": "SELECT distance(:a, :b)",
  "one hop with a limit": `SELECT name FROM follows JOIN people ON people.id = target WHERE source = 0 LIMIT ${LIMIT}`,
};

export async function loadPostgres(pair: PostgresPair, size: Size): Promise<GraphContender> {
  const file = join(temporaryDirectory("graph"), "input");
  await pair.sql(`
    CREATE TABLE people (id int PRIMARY KEY, name text NOT NULL, visits int);
    INSERT INTO people SELECT n, 'Person ' || n FROM generate_series(0, ${size.people - 1}) n`);
  for (const [table, count, edge] of [
    ["friends", size.people * FRIENDS_EACH, friendship],
    ["follows", size.follows, following],
  ] as const) {
    await pair.sql(`CREATE TABLE ${table} (id int NOT NULL, source int NOT NULL, target int NOT NULL)`);
    writeFileSync(file, Array.from({ length: count }, (_, n) => `${[n, ...edge(n, size)].join("\t")}\n`).join(""));
    await pair.sql(`\\copy ${table} FROM '${file}'`);
    await pair.sql(`CREATE INDEX ON ${table} (source, target, id); CREATE INDEX ON ${table} (target, source, id)`);
  }
  const repeats = repeatedFriendships(size);
  await pair.sql(`
    CREATE TABLE repeats (n int PRIMARY KEY, source int NOT NULL, target int NOT NULL);
    CREATE SEQUENCE friend_ids START ${size.people * FRIENDS_EACH}`);
  writeFileSync(file, repeats.map((edge, n) => `${[n, ...edge].join("\t")}\n`).join(""));
  await pair.sql(`\\copy repeats FROM '${file}'`);
  const writes = [
    `\\set person random(0, ${size.people - 1})`,
    `\\set n random(0, ${repeats.length - 1})`,
    "\\if random(0, 1) = 0",
    "UPDATE people SET visits = :n WHERE id = :person RETURNING id \\gset",
    "\\else",
    "INSERT INTO friends SELECT nextval('friend_ids'), source, target FROM repeats WHERE n = :n RETURNING id \\gset",
    "\\endif",
  ].join("\n");
  await pair.sql(DISTANCE);
  await pair.sql("VACUUM ANALYZE");
  return {
    name: "PostgreSQL",
    countTwoHops: async (person) => Number(await pair.sql(`SELECT count(*) FROM (${twoHops(String(person))}) names`)),
    distance: async (from, to) => Number(await pair.sql(`SELECT distance(${from}, ${to})`)),
    async measureMs(query, seconds) {
      const anyone = `random(0, ${size.people - 1})`;
      writeFileSync(file, `\\set a ${anyone}\n\\set b ${anyone}\n${QUERIES[query]};\n`);
      const options = ["--no-vacuum", "--protocol=prepared", `--file=${file}`, `--time=${seconds}`];
      return Number(/latency average = ([\d.]+)/.exec(await pair.client("pgbench", options))?.[1]);
    },
    write: (pace) => writeToPostgres(pair, writes, pace),
  };
}
