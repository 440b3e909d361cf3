/** Counts the frames that a traversal puts on the wire, which is what its own statistics only claim. */
import { expect, test } from "vitest";
import { codecOf } from "../../proto/codec.ts";
import { runStory } from "./story.ts";
import { aql } from "./workloads/aql.ts";

const FRAME = codecOf("Frame");
const SERVERS = 3;
const OF_QUERIES = /Fragment|Clock|Expand|GetDocuments/;

/** In each of six regions, each of 50 people knows the next `friends`. Gives the server that each frame went to. */
function framesOf(query: string, friends: number, smartGraphAttribute?: string) {
  return runStory({ dbServers: SERVERS }, async (cluster) => {
    const edgeDefinitions = [{ collection: "knows", from: ["people"], to: ["people"] }];
    const sharding = { numberOfShards: 12, replicationFactor: 1, writeConcern: 1, smartGraphAttribute };
    const spec = { database: 1, name: "social", edgeDefinitions, orphans: [], ...sharding };
    await cluster.command({ kind: "createGraph", spec, members: { satellites: [] } });
    const { send } = await cluster.connect();
    const everyone = `FOR region IN ["a", "b", "c", "d", "e", "f"] FOR n IN 0..49`;
    const id = (n: string) => `CONCAT("people/", region, ":", ${n})`;
    await send((c) => aql(c, `${everyone} INSERT { _key: CONCAT(region, ":", n), region } INTO people`));
    const edge = `{ _from: ${id("n")}, _to: ${id("(n + step) % 50")} }`;
    await send((c) => aql(c, `${everyone} FOR step IN 1..${friends} INSERT ${edge} INTO knows`));
    const sentTo: unknown[] = [];
    cluster.network.onSend = ({ to, bytes }) => {
      if (FRAME.decode(bytes).calls.some(({ method }) => OF_QUERIES.test(method))) sentTo.push(to?.host.name);
    };
    const rows = (await send((c) => aql(c, query))).length;
    return { sentTo, rows };
  });
}

const walk = (depth: number) => `FOR v IN ${depth} OUTBOUND "people/a:0" knows RETURN v._key`;

test("a walk within one smart value is one frame to one server", async () => {
  expect(await framesOf(walk(3), 5, "region")).toEqual({ sentTo: [expect.any(String)], rows: 125 });
});

test.each([
  { depth: 1, friends: 30 },
  { depth: 3, friends: 2 },
  { depth: 3, friends: 9 },
])("a general one is a frame to each server for each step: depth $depth, $friends edges each", async (given) => {
  const { sentTo, rows } = await framesOf(walk(given.depth), given.friends);
  expect(rows).toBe(given.friends ** given.depth);
  // The other steps are the start vertex and the vertices that are returned. The snapshot takes none.
  expect(sentTo.length).toBeGreaterThanOrEqual(given.depth * SERVERS);
  expect(sentTo.length).toBeLessThanOrEqual((given.depth + 1) * SERVERS + 1);
});
