import { GiB } from "../../common/limits.ts";
import { startCluster } from "../support/cluster.ts";
import { importDocuments, person } from "../support/people.ts";
import type { Figure } from "./figure.ts";
import { peakResidentBytes } from "./memory.ts";

const DOCUMENTS = 1_000_000;

const ANSWER_MS = 3_600_000;

/** The last two need more than there is. The sorts spill, and the update may be refused. */
const QUERIES = [
  { what: "A full scan", atOnce: 1, query: "FOR p IN people FILTER p.notes == 'none' RETURN 1" },
  { what: "Four sorts of everything", atOnce: 4, query: "FOR p IN people SORT p.notes LIMIT 900000, 1 RETURN p" },
  { what: "An update of everything", atOnce: 1, query: "FOR p IN people UPDATE p WITH { seen: true } IN people" },
];

/** One DB server, with more data than its memory. */
export async function* memoryLimit(): AsyncIterable<Figure> {
  const cluster = await startCluster({ dbservers: 1, flags: { dbserver: ["--memory", "1G"] } });
  const peak = (what: string): Figure => ({
    what: `${what}: highest resident memory so far`,
    value: peakResidentBytes(cluster.dbservers[0]?.process?.pid),
    unit: "bytes",
    atMost: GiB,
  });
  try {
    const client = cluster.client().patient(ANSWER_MS);
    await client.ok("POST", "/_api/collection", { name: "people", numberOfShards: 3 });
    await importDocuments(client, "people", DOCUMENTS, (i) => ({ ...person(i), notes: `${i} `.repeat(120) }));
    yield peak("A million documents of 1 KB");
    for (const { what, atOnce, query } of QUERIES) {
      const replies = await Promise.all(Array.from({ length: atOnce }, () => client.post("/_api/cursor", { query })));
      const errors = replies.filter(({ status }) => status !== 201);
      yield { what: `${what}: refused for memory`, value: errors.filter(({ body }) => body.errorNum === 32).length };
      yield {
        what: `${what}: other errors`,
        value: errors.filter(({ body }) => body.errorNum !== 32).length,
        atMost: 0,
      };
      yield peak(what);
    }
  } finally {
    await cluster.stop();
  }
}
