/** Takes a JSON array of a gigabyte through import, dump and restore, none of which may hold much of it. */
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { writeOutput } from "../../cli/data/output.ts";
import { GiB } from "../../common/limits.ts";
import { startCluster } from "../support/cluster.ts";
import { DataTools } from "../support/data-tools.ts";
import { person } from "../support/people.ts";
import { countOf } from "../support/transactions.ts";
import type { Figure } from "./figure.ts";
import { peakResident, peakResidentBytes, RESIDENT_TARGET_BYTES } from "./memory.ts";

const CONTACTS = 7;
const SAMPLE_EVERY_MS = 20;

export async function* dataTools(): AsyncIterable<Figure> {
  const cluster = await startCluster();
  try {
    const tools = new DataTools(cluster);
    const client = cluster.client();
    let documents = 0;
    // All on one line, which is the hardest to read a little at a time.
    function* array(): Generator<string> {
      for (let length = 0; length < GiB; documents++) {
        const contacts = Array.from({ length: CONTACTS }, (_, n) => person(documents + n + 1));
        const text =
          (documents === 0 ? "[" : ",") + JSON.stringify({ _key: documents, ...person(documents), contacts });
        length += text.length;
        yield text;
      }
      yield "]";
    }
    yield { what: "The file", value: await writeOutput(tools.path("people.json"), array()), unit: "bytes" };
    await client.ok("POST", "/_api/collection", { name: "people", numberOfShards: 3, replicationFactor: 1 });

    yield* measured(tools, "import people.json --collection people");
    const missing = async (database: string): Promise<number> =>
      Math.abs(documents - (await countOf(client.inDatabase(database), "people")));
    yield { what: `import: missing or extra, of ${documents} documents`, value: await missing("_system"), atMost: 0 };
    yield peakResident("Servers, by then", cluster);
    yield* measured(tools, "dump");
    yield* measured(tools, "restore --server.database copy --create-database --number-of-shards 5");
    yield { what: "restore: documents missing or extra", value: await missing("copy"), atMost: 0 };
  } finally {
    await cluster.stop();
  }
}

async function* measured(tools: DataTools, line: string): AsyncIterable<Figure> {
  const [name] = line.split(" ");
  const startMs = performance.now();
  const tool = tools.start(line);
  let peak = 0;
  for (; tool.exit === undefined; await sleep(SAMPLE_EVERY_MS)) {
    if (existsSync(`/proc/${tool.pid}`)) peak = Math.max(peak, peakResidentBytes(tool.pid));
  }
  if (tool.exit.code !== 0) throw new Error(`${name} failed:\n${tool.output}`);
  yield { what: `${name}: time`, value: performance.now() - startMs, unit: "ms" };
  yield { what: `${name}: highest resident memory`, value: peak, unit: "bytes", atMost: RESIDENT_TARGET_BYTES };
}
