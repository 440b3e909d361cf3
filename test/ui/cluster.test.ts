/** The pages for nodes and shards, with authentication off. Each test goes on from where the last left the cluster. */
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { launchChromium } from "./chromium.ts";
import { Visitor } from "./visitor.ts";

const browser = await launchChromium();

describe.runIf(browser)("the web UI", () => {
  const cluster = useCluster({ dbservers: 2, coordinators: 2 });
  const operator = new Operator(cluster);
  const arrive = (): Promise<Visitor> => Visitor.arrive(browser, cluster.urls[0]);
  const copiesHeld = async (): Promise<number[]> =>
    (await operator.settled()).servers.filter(({ role }) => role === "DBServer").map(({ copies }) => copies);

  afterAll(() => browser?.close());
  beforeAll(async () => {
    await cluster.client().ok("POST", "/_api/collection", { name: "fruit", numberOfShards: 3, replicationFactor: 2 });
    await cluster.client().ok("POST", "/_api/cursor", { query: "FOR n IN 1..100 INSERT { n } INTO fruit" });
    await cluster.addDbServer();
  });

  test("previews a rebalance and runs it, and moves a leader", async () => {
    const visitor = await arrive();
    await visitor.open("Shards");
    await visitor.sees("0 leaders · 0 followers");
    await visitor.press("Rebalance");
    await visitor.sees("0 → 2", visitor.dialog);
    expect((await copiesHeld()).sort()).toEqual([0, 3, 3]);
    await visitor.confirm(/^Start \d moves$/);
    expect(await copiesHeld()).toEqual([2, 2, 2]);

    const { shard, leader, followers } = await operator.firstShard("fruit");
    await visitor.button(`${shard} of fruit on ${followers[0]}: follower in sync`).waitFor();
    await visitor.press(`${shard} of fruit on ${leader}: leader`);
    await visitor.dialog.getByLabel("To").selectOption(followers);
    await visitor.confirm("Move");
    await visitor.button(`${shard} of fruit on ${followers[0]}: leader`).waitFor();
    await visitor.sees("Finished", visitor.row(`Move ${shard} of fruit from ${leader} to ${followers[0]}`).first());
  });

  test("lists a reshard with the documents that it has copied", async () => {
    const visitor = await arrive();
    await visitor.open("Shards");
    for (const count of [4, 3]) await operator.reshard("fruit", count);
    await visitor.sees("100 of 100 documents", visitor.row("Reshard fruit to 4 shards"));
    const { shard, leader } = await operator.firstShard("fruit");
    await visitor.button(`${shard} of fruit on ${leader}: leader`).waitFor();
  });

  test("cleans a server out, turns killed servers red, and removes them", async () => {
    const visitor = await arrive();
    const doomed = [cluster.dbservers[0], cluster.coordinators[1]].filter((server) => server !== undefined);
    const names = await Promise.all(doomed.map((server) => operator.nameOf(server)));
    const [emptied = ""] = names;
    for (const name of names) await visitor.sees(/^[\d.]+ MiB$/, visitor.row(name));

    await visitor.press(`Clean out ${emptied}`);
    await visitor.confirm("Clean out");
    await visitor.sees("Cleaned out", visitor.row(emptied));
    expect((await copiesHeld()).sort()).toEqual([0, 3, 3]);
    await visitor.button(`Remove ${emptied}`).press("Enter");
    await visitor.sees("Stop its process");

    await Promise.all(doomed.map((server) => server.kill()));
    for (const name of names) {
      await visitor.sees(/^Failed$/, visitor.row(name));
      const colour = await visitor.page.evaluate<string>("getComputedStyle(document.querySelector('td .bad')).color");
      const [red = 0, green = 0, blue = 0] = colour.match(/\d+/g)?.map(Number) ?? [];
      expect(red).toBeGreaterThan(green + blue);
      await visitor.press(`Remove ${name}`);
      await visitor.confirm("Remove");
      await visitor.row(name).waitFor({ state: "detached" });
    }
    expect((await operator.summary()).servers).toHaveLength(3);
    expect(await operator.countAgreed("fruit")).toBe(100);
  });
});
