/** Writes that go to their groups with the commit, when a call of it is late or a server dies. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { storedDocuments } from "./disks.ts";
import { comeToRest } from "./simulate.ts";
import { runStory } from "./story.ts";
import { inserts, succeeded } from "./workloads/workload.ts";

const FRAME = codecOf("Frame");
const KEYS = [..."abcdefghijklmnopqrstuvwxyz"];

async function spreadOver(cluster: SimCluster, numberOfShards: number) {
  const collection = (await cluster.createCollection({ name: "c", numberOfShards })) as CollectionRecord;
  const { send } = await cluster.connect();
  const put = (round: number, overwriteMode: "conflict" | "replace" = "replace") =>
    send(({ documents }) =>
      documents.write(collection, inserts(KEYS.map((_key) => ({ _key, round }))), { overwriteMode }),
    );
  const stored = async () =>
    (await send(({ documents }) => documents.readMany(collection, KEYS))).map((text) => text && JSON.parse(text));
  // Every link is open after this.
  await stored();
  return { collection, put, stored };
}

/** Holds up the first call of the method, and all that follows it on its connection. */
function delayFirst(cluster: SimCluster, method: string, delayMs: number, then?: (to: Machine) => void): void {
  cluster.network.onSend = ({ from, to, bytes }) => {
    if (!FRAME.decode(bytes).calls.some((call) => call.method === method)) return;
    cluster.network.onSend = undefined;
    for (const end of cluster.network.ends)
      if (end.process === from && end.peer?.process === to) end.out.stall(delayMs);
    then?.(cluster.machines.find(({ process }) => process === to) as Machine);
  };
}

test("a small write to three groups takes one call to each, and one more to each participant", async () => {
  await runStory({}, async (cluster) => {
    const { put } = await spreadOver(cluster, 3);
    const methods: string[] = [];
    cluster.network.onSend = ({ bytes }) => methods.push(...FRAME.decode(bytes).calls.map(({ method }) => method));
    succeeded(await put(1));
    const ofTransactions = methods.filter((method) => /^(Step|Prepare|Commit|Resolve)/.test(method));
    expect(ofTransactions).toEqual(["Prepare", "Prepare", "Commit", "Resolve", "Resolve"]);
  });
});

test.each(["db1", "db2", "db3"])("it is made once, and answered truly, wherever %s dies", async (name) => {
  let [atFrame, frames] = [0, 0];
  while (frames >= atFrame++) {
    await runStory({}, async (cluster) => {
      const { collection, put, stored } = await spreadOver(cluster, 3);
      const victim = cluster.machines.find((machine) => machine.name === name) as Machine;
      frames = 0;
      cluster.network.onSend = ({ from, to }) => {
        const isData = ![from, to].some((process) => process?.host.name.startsWith("agent"));
        if (isData && ++frames === atFrame) victim.process?.kill();
      };
      const outcomes = await put(1, "conflict");
      cluster.network.onSend = undefined;
      const revisions = (await stored()).map((document) => document?._rev);
      expect(
        outcomes.map((outcome) => outcome.error ?? outcome.revision),
        `frame ${atFrame}`,
      ).toEqual(revisions);
      cluster.start(victim);
      await comeToRest(cluster);
      expect(storedDocuments(cluster, collection)).toHaveLength(KEYS.length);
    });
  }
  expect(atFrame).toBeGreaterThan(12);
});

test.each([
  { name: "its leader", diesAfterMs: undefined },
  { name: "a new leader, whose clock is behind", diesAfterMs: 1500 },
])("a commit that comes after its participants were told to abort is refused by $name", async ({ diesAfterMs }) => {
  await runStory({ dbServers: 4 }, async (cluster, world) => {
    const { put, stored } = await spreadOver(cluster, 3);
    for (const machine of cluster.machines) machine.wallOffsetMs = -600_000;
    delayFirst(cluster, "Commit", 3000, (decider) => {
      if (diesAfterMs !== undefined) world.at(world.nowMs + diesAfterMs, () => decider.process?.kill());
    });
    succeeded(await put(1));
    expect((await stored()).map((document) => document?.round)).toEqual(KEYS.map(() => 1));
  });
});

test("a Prepare that was sent again does not write again when its first try arrives", async () => {
  await runStory({}, async (cluster, world) => {
    // A second participant would tire of waiting, and the transaction would run again under another name.
    const { put, stored } = await spreadOver(cluster, 2);
    delayFirst(cluster, "Prepare", 15_000);
    succeeded(await put(1));
    succeeded(await put(2));
    await world.sleep(20_000);
    expect((await stored()).map((document) => document?.round)).toEqual(KEYS.map(() => 2));
  });
});
