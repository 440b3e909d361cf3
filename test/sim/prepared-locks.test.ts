/** A window that random faults seldom hit: a new leader serves while a branch that it inherited is still in doubt. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Machine } from "./cluster.ts";
import { storedDocuments } from "./disks.ts";
import { leaderOf, runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const FRAME = codecOf("Frame");
const UNIQUE = { type: "persistent", fields: ["handle"], storedValues: [], unique: true, sparse: false } as const;

test.each([
  { lock: "its unique value", rival: { _key: "second", handle: "h" } },
  { lock: "its document", rival: { _key: "first", handle: "other" } },
])("a prepared transaction keeps $lock through a failover", async ({ rival }) => {
  await runStory({ coordinators: 2 }, async (cluster) => {
    const users = (await cluster.createCollection({ name: "users" })) as CollectionRecord;
    const notes = (await cluster.createCollection({ name: "notes", replicationFactor: 1 })) as CollectionRecord;
    const [participant, decider] = [leaderOf(cluster, users), leaderOf(cluster, notes)];
    const { coordinator, send } = await cluster.connect();
    const home = cluster.machines.find((machine) => machine.coordinator === coordinator) as Machine;
    await send(({ indexes }) => indexes.ensure(users.id, UNIQUE));
    const stream = await send(({ transactions }) => transactions.begin(termsFor([users, notes], "write")));
    // The branch with the most to write is the one that decides.
    succeeded(await send(() => stream.documents.write(notes, inserts([{ text: "x".repeat(1000) }]), {})));
    succeeded(await send(() => stream.documents.write(users, inserts([{ _key: "first", handle: "h" }]), {})));

    let committingAt: unknown;
    cluster.network.onSend = ({ from, to, bytes }) => {
      if (FRAME.decode(bytes).calls.some(({ method }) => method === "Commit")) committingAt = to?.host;
      if (committingAt !== decider || from.host !== decider || to?.host !== home) return;
      // The decision is made, and for now nobody can learn of it.
      cluster.network.onSend = undefined;
      home.process?.kill();
      participant.process?.kill();
      decider.process?.freeze(10_000);
    };
    await expect(send(() => stream.commit())).rejects.toThrow();

    const [outcome] = await (await cluster.connect()).send(({ documents }) =>
      documents.write(users, inserts([rival]), {}),
    );
    expect(outcome?.error?.errorNum).toBe(1210);
    expect(storedDocuments(cluster, users)).toMatchObject([{ _key: "first", handle: "h" }]);
  });
});
