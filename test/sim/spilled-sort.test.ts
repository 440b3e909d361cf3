/** A sort that has spilled on two shards, whose rows wait behind one another's for longer than an idle cursor lasts. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { codecOf } from "../../proto/codec.ts";
import { leaderOf, runStory } from "./story.ts";
import { aql } from "./workloads/aql.ts";

const FRAME = codecOf("Frame");
const [DOCUMENTS, COPIES] = [6, 9000];
const SORTED = `FOR d IN c FOR i IN 1..${COPIES} SORT d.n, i RETURN (d.n - 1) * ${COPIES} + i`;

test.each([
  { name: "while the query is at work, no shard sorts again", firstPauseMs: 10_000, kills: false, sortsAgain: false },
  { name: "a client that is away for long frees the shards", firstPauseMs: 120_000, kills: false, sortsAgain: true },
  { name: "the next leader goes on at the same row", firstPauseMs: 10_000, kills: true, sortsAgain: true },
])("$name", async ({ firstPauseMs, kills, sortsAgain }) => {
  await runStory({}, async (cluster) => {
    const collection = (await cluster.createCollection({ name: "c", numberOfShards: 2 })) as CollectionRecord;
    const { send } = await cluster.connect();
    await send((coordinator) => aql(coordinator, `FOR n IN 1..${DOCUMENTS} INSERT { _key: CONCAT("k", n), n } INTO c`));

    let [batches, restarts] = [0, 0];
    cluster.network.onSend = ({ bytes }) => {
      if (batches > 0 && FRAME.decode(bytes).calls.some(({ method }) => method === "OpenFragment")) restarts++;
    };
    const { clock } = cluster.all("coord")[0]?.process ?? {};
    const pause = () => {
      if (++batches === 1 && kills) leaderOf(cluster, collection).process?.kill();
      return new Promise<void>((resolve) => clock?.after(batches === 1 ? firstPauseMs : 10_000, resolve));
    };
    const rows = await send((coordinator) => aql(coordinator, SORTED, {}, { pause, options: { spillRows: 5000 } }));
    expect(rows).toEqual(Array.from({ length: DOCUMENTS * COPIES }, (_, i) => i + 1));
    expect(restarts > 0).toBe(sortsAgain);
  });
});
