/** A window that random faults seldom hit: a transaction has written a duplicate before the unique index exists. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { storedDocuments } from "./disks.ts";
import { runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const UNIQUE = { type: "persistent", fields: ["handle"], storedValues: [], unique: true, sparse: false } as const;

test("a duplicate that was written before a unique index was built cannot commit after it", async () => {
  await runStory({}, async (cluster) => {
    const users = (await cluster.createCollection({ name: "users" })) as CollectionRecord;
    const { send } = await cluster.connect();
    succeeded(await send(({ documents }) => documents.write(users, inserts([{ _key: "first", handle: "h" }]), {})));
    const stream = await send(({ transactions }) => transactions.begin(termsFor([users], "write")));
    succeeded(await send(() => stream.documents.write(users, inserts([{ _key: "second", handle: "h" }]), {})));
    await send(({ indexes }) => indexes.ensure(users.id, UNIQUE));

    await expect(send(() => stream.commit())).rejects.toMatchObject({ errorNum: 1200 });
    expect(storedDocuments(cluster, users)).toMatchObject([{ _key: "first" }]);
  });
});
