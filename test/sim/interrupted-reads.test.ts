/** Reads that a restore, a drop or a commit overtakes halfway, in windows that random faults do not reach. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { shardOfValues } from "../../common/sharding/shard-keys.ts";
import { codecOf } from "../../proto/codec.ts";
import type { SimCluster } from "./cluster.ts";
import { runStory } from "./story.ts";
import { aql, type Extras } from "./workloads/aql.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const FRAME = codecOf("Frame");
const NO_SCOPE = { replace: [], refill: [], append: [], refer: [], replaceGraphs: [] };
const isBetweenDbServers = (from: string, to: string): boolean => from.startsWith("db") && to.startsWith("db");

async function query(cluster: SimCluster, text: string, extras?: Extras) {
  return (await cluster.connect()).send((coordinator) => aql(coordinator, text, {}, extras));
}

/** `start/s` has an edge in `edges` to `ends/e`. All three are in one group. */
async function createChain(cluster: SimCluster): Promise<CollectionRecord> {
  const { id } = (await cluster.createCollection({ name: "start" })) as CollectionRecord;
  const ends = await cluster.createCollection({ name: "ends", distributeShardsLike: id });
  await cluster.createCollection({ name: "edges", type: "edge", distributeShardsLike: id });
  await query(cluster, 'INSERT { _key: "s", next: "e" } INTO start');
  await query(cluster, 'INSERT { _key: "e" } INTO ends');
  await query(cluster, 'INSERT { _from: "start/s", _to: "ends/e" } INTO edges');
  return ends as CollectionRecord;
}

/** Restores `ends` with the key that it had. */
async function refillEnds(cluster: SimCluster, beforeSwitch = (): void => {}): Promise<void> {
  const scope = { ...NO_SCOPE, refill: ["ends"] };
  const restore = (await cluster.command({ kind: "beginRestore", database: 1, scope })) as number;
  const standIn = cluster.storedPlan().collectionNamed(restore, "ends") as CollectionRecord;
  const { send } = await cluster.connect();
  succeeded(await send(({ documents }) => documents.write(standIn, inserts([{ _key: "e", isRestored: true }]), {})));
  beforeSwitch();
  await cluster.command({ kind: "finishRestore", restore, alsoRefill: [] });
}

test.each([
  { name: "a walk", rest: "FOR v IN OUTBOUND id edges RETURN v._key" },
  { name: "a join", rest: "FOR s IN start FILTER s._id == id FOR v IN ends FILTER v._key == s.next RETURN v._key" },
])("$name on a DB server does not read a collection that was restored after its snapshot", async ({ rest }) => {
  await runStory({}, async (cluster, world) => {
    await createChain(cluster);
    const text = `LET first = DOCUMENT("start/s") LET id = CONCAT(first._id, SLEEP(first ? 3 : 0)) ${rest}`;
    expect(await query(cluster, text)).toEqual(["e"]);
    const overtaken = query(cluster, text).catch(String);
    await world.sleep(500);
    await refillEnds(cluster);
    expect(await overtaken).toContain("'ends' was restored after this query began");
    expect(await query(cluster, text)).toEqual(["e"]);
  });
});

test("a join on a DB server that has yet to hear of a restore's end reads what was restored", async () => {
  await runStory({}, async (cluster) => {
    await createChain(cluster);
    await refillEnds(cluster, () =>
      cluster.network.partition((from, to) => from.startsWith("agent") && to.startsWith("db"), 1000),
    );
    const join = 'FOR s IN start FILTER s._key == "s" FOR v IN ends FILTER v._key == s.next RETURN v.isRestored';
    expect(await query(cluster, join)).toEqual([true]);
  });
});

test("a shard that is dropped while a read waits for a lease does not seem empty", async () => {
  await runStory({}, async (cluster, world) => {
    const ends = await createChain(cluster);
    await world.sleep(10_000);
    cluster.network.partition(isBetweenDbServers, 500);
    const { send } = await cluster.connect();
    const reading = send(({ documents }) => documents.readMany(ends, ["e", "f"])).catch(String);
    await world.sleep(50);
    await cluster.command({ kind: "dropCollection", collection: ends.id });
    expect(await reading).toContain("collection or view not found");
  });
});

test("a tentative walk that must send a parcel to another server still reads one snapshot", async () => {
  await runStory({}, async (cluster, world) => {
    const spec = {
      ...{ database: 1, name: "g", orphans: [], smartGraphAttribute: "team", numberOfShards: 3 },
      ...{ replicationFactor: 1, writeConcern: 1 },
      edgeDefinitions: [{ collection: "e", from: ["v"], to: ["v"] }],
    };
    await cluster.command({ kind: "createGraph", spec, members: { satellites: [] } });
    const plan = cluster.storedPlan();
    const [v, e] = ["v", "e"].map((name) => plan.collectionNamed(1, name)) as [CollectionRecord, CollectionRecord];
    const leaderOf = (team: string) => plan.groups.get(shardOfValues(v, [`${team}:`]).group)?.leader;
    const far = [..."bcdefgh"].find((team) => leaderOf(team) !== leaderOf("a"));
    // The ids at the first hop are long and many enough for a parcel.
    const idAt = (n: string) => `CONCAT("v/${far}:", REPEAT("x", 240), ${n})`;
    await query(cluster, 'INSERT { _key: "a:0", team: "a" } INTO v');
    await query(cluster, `FOR n IN 1..990 INSERT { _from: "v/a:0", _to: ${idAt("n")}, lap: 1 } INTO e`);
    await query(cluster, `INSERT { _from: ${idAt("1")}, _to: "v/${far}:end", lap: 1 } INTO e`);
    const nextLap = `FOR d IN e FILTER d._to IN [${idAt("1")}, "v/${far}:end"] UPDATE d WITH { lap: 2 } IN e`;

    let committing: Promise<unknown> | undefined;
    const { send } = await cluster.connect();
    const transaction = await send(({ transactions }) => transactions.begin(termsFor([e], "write")));
    await query(cluster, nextLap, { transaction });
    cluster.network.onSend = ({ from, to, bytes }) => {
      if (!isBetweenDbServers(from.host.name, to?.host.name ?? "db") || committing !== undefined) return;
      if (!FRAME.decode(bytes).calls.some(({ method }) => method === "ReadClock" || method === "SendParcel")) return;
      cluster.network.partition(isBetweenDbServers, 200);
      committing = send(() => transaction.commit());
    };
    await world.sleep(1000);
    const walk = `FOR x, y, p IN 2 OUTBOUND "v/a:0" e OPTIONS { order: "bfs" } FILTER p.edges[*].lap ALL > 0 RETURN p.edges[*].lap`;
    const laps = await query(cluster, walk);
    expect(committing).toBeDefined();
    await committing;
    expect(["[[1,1]]", "[[2,2]]"]).toContain(JSON.stringify(laps));
  });
});

test("a server is sent the vertices of a step once, however many of its shards are asked", async () => {
  await runStory({ dbServers: 1 }, async (cluster) => {
    await cluster.createCollection({ name: "v", replicationFactor: 1, numberOfShards: 24, shardKeys: ["n"] });
    await cluster.createCollection({ name: "e", type: "edge", replicationFactor: 1, numberOfShards: 24 });
    const ids = await query(cluster, "FOR n IN 0..2500 INSERT { n } INTO v RETURN NEW._id");
    await query(cluster, `FOR d IN v FILTER d.n > 0 INSERT { _from: "${ids[0]}", _to: d._id } INTO e`);
    await query(cluster, `INSERT { _from: "${ids.at(-1)}", _to: "${ids[1]}" } INTO e`);
    let sentBytes = 0;
    cluster.network.onSend = ({ from, bytes }) => {
      if (from.host.name.startsWith("coord")) sentBytes += bytes.length;
    };
    const walk = `FOR x IN 1..2 OUTBOUND "${ids[0]}" e OPTIONS { order: "bfs" } COLLECT AGGREGATE sum = SUM(x.n) RETURN sum`;
    expect(await query(cluster, walk)).toEqual([(2500 * 2501) / 2 + 1]);
    expect(sentBytes).toBeLessThan(4 * JSON.stringify(ids).length);
  });
});
