/** Open transactions, and what happens to the servers under them. */
import { afterEach, expect, test } from "vitest";
import type { Client } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";
import { countOf, numbered, TestTransaction } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";

const cluster = useCluster({ coordinators: 2 });
const operator = new Operator(cluster);

/** Transactions begin on the second coordinator, to which things happen. The first is left alone. */
const home = (): Server => cluster.coordinators[1] as Server;
const other = (): Client => cluster.client(0);

afterEach(async () => {
  await cluster.startAll();
  await operator.untilStatus(await operator.nameOf(home()), "GOOD");
  await operator.settled();
});

async function beginWriting(name: string, access = "write"): Promise<TestTransaction> {
  await other().ok("POST", "/_api/collection", { name, numberOfShards: 3, replicationFactor: 2 });
  const transaction = await TestTransaction.begin(cluster.client(1), { [access]: name });
  await transaction.inside().ok("POST", `/_api/document/${name}`, numbered(30));
  return transaction;
}

test("a transaction of 100 MB commits without any server being taken for failed", async () => {
  const transaction = await beginWriting("large");
  const batch = JSON.stringify(Array(1000).fill({ text: "x".repeat(10_000) }));
  for (let n = 0; n < 10; n++)
    await transaction.inside(cluster.client(n % 2)).ok("POST", "/_api/document/large", batch);
  const counts = new Set<number>();
  const watching = waitFor("the commit to show", async () => counts.add(await countOf(other(), "large")).has(10_030));
  expect((await transaction.commit()).status).toBe(200);
  await watching;
  expect([...counts].filter((count) => count !== 0)).toEqual([10_030]);
  expect(await operator.countAgreed("large")).toBe(10_030);
  expect(
    cluster.servers.flatMap(
      ({ log }) => log.match(/^.*(stopped answering|dropping a follower|changes leader).*$/gim) ?? [],
    ),
  ).toEqual([]);
});

test.each([
  { access: "write", next: "step" },
  { access: "exclusive", next: "commit" },
])(
  "a transaction with $access access outlives a shard move, and a leader's SIGKILL before its next $next",
  async ({ access, next }) => {
    const name = `sturdy_${access}`;
    const transaction = await beginWriting(name, access);

    const { shard, leader, followers } = await operator.firstShard(name);
    const names = await Promise.all(cluster.dbservers.map((server) => operator.nameOf(server)));
    const toServer = names.find((each) => each !== leader && !followers.includes(each)) as string;
    await operator.runJob("moveShard", { database: "_system", collection: name, shard, fromServer: leader, toServer });
    await transaction.inside().ok("DELETE", `/_api/document/${name}`, numbered(10));

    await (await operator.serverNamed(toServer)).kill();
    if (next === "step") expect(await countOf(transaction.inside(), name)).toBe(20);
    expect(await countOf(other(), name)).toBe(0);
    expect((await transaction.commit()).status).toBe(200);
    expect(await countOf(other(), name)).toBe(20);
  },
);

test("a coordinator's death frees its locks, and another answers for its transactions", async () => {
  const committed = await beginWriting("done");
  await committed.commit();
  const open = await beginWriting("abandoned", "exclusive");
  await home().kill();

  await other().ok("POST", "/_api/document/abandoned", numbered(5));
  expect(await countOf(other(), "abandoned")).toBe(5);
  for (const state of ["down", "restarted"]) {
    if (state === "restarted") await home().start();
    expect([await committed.status(other()), (await committed.commit(other())).status]).toEqual(["committed", 200]);
    expect((await committed.abort(other())).body).toMatchObject({ code: 400, errorNum: 1653 });
    const step = open.inside(other()).post("/_api/document/abandoned", {});
    for (const reply of [other().get(open.path), open.commit(other()), open.abort(other()), step]) {
      expect((await reply).body, state).toMatchObject({ code: 404, errorNum: 1655 });
    }
  }
});

test("a commit that was forwarded to a frozen coordinator has an unknown outcome, and rightly so", async () => {
  const transaction = await beginWriting("frozen");
  const name = await operator.nameOf(home());
  home().pause();
  const [commit, list] = await Promise.all([transaction.commit(other()), other().get("/_api/transaction")]);
  home().resume();
  expect(commit.body).toMatchObject({ code: 500, errorNum: 1457 });
  expect(list.body).toMatchObject({ transactions: [], unreachable: [name] });
  await waitFor("the commit to go through", async () => (await countOf(other(), "frozen")) === 30);
});

test("after SIGTERM, a coordinator sends new transactions elsewhere and serves those that are open", async () => {
  const transaction = await beginWriting("draining");
  const exit = home().kill("SIGTERM");
  await waitFor("it to drain", async () => (await cluster.client(1).get("/_admin/server/availability")).status === 503);
  const refused = await cluster.client(1).post("/_api/transaction/begin", { collections: {} });
  expect(refused.body).toMatchObject({ code: 503, errorNum: 503 });
  await transaction.inside(other()).ok("POST", "/_api/document/draining", {});
  expect((await transaction.commit()).status).toBe(200);
  expect(await exit).toMatchObject({ code: 0 });
  expect([await transaction.status(other()), await countOf(other(), "draining")]).toEqual(["committed", 31]);
});
