/** How copies are lost, gained and brought up to date. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { hasEtcd } from "../support/etcd.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { importDocuments } from "../support/people.ts";
import { TcpProxy } from "../support/proxy.ts";
import { waitFor } from "../support/waiting.ts";
import { underTraffic } from "./traffic.ts";

/** Past the age at which the flags below let an entry go, and the next round of trimming. */
const TRIMMED_AFTER_MS = 4000;

describe.runIf(await hasEtcd())("copies", () => {
  const flags = { dbserver: ["--shard-log.max-age", "1s"], agency: ["--supervision.replace-after", "1h"] };
  const cluster = useCluster({ store: "etcd", dbservers: 2, flags });
  const operator = new Operator(cluster);
  const copyCounts = async (collection: string): Promise<number[]> =>
    (await operator.placements(collection)).map(({ followers }) => 1 + followers.length);

  test("below writeConcern, writes are refused and reads go on", async () => {
    const { client } = operator;
    const path = "/_api/document/careful";
    await client.ok("POST", "/_api/collection", { name: "careful", replicationFactor: 2, writeConcern: 2 });
    await client.ok("POST", path, { _key: "before" });
    const follower = await operator.serverNamed((await operator.firstShard("careful")).followers[0] as string);

    await follower.kill();
    await expect.poll(() => copyCounts("careful")).toEqual([1]);
    expect((await client.post(path, { _key: "during" })).body).toMatchObject({ code: 403, errorNum: 1004 });
    expect((await client.get(`${path}/before`)).status).toBe(200);

    await follower.start();
    await operator.settled();
    await client.ok("POST", path, { _key: "after" });
    expect(await operator.countAgreed("careful")).toBe(2);
  });

  test("are gained as servers join, and follow a changed replicationFactor", async () => {
    const options = { name: "growing", numberOfShards: 3, replicationFactor: 3 };
    await operator.client.ok("POST", "/_api/collection?enforceReplicationFactor=false", options);
    expect(await copyCounts("growing")).toEqual([2, 2, 2]);

    const { problems } = await underTraffic(cluster, "growing", async () => {
      await cluster.addDbServer();
      await expect.poll(() => copyCounts("growing")).toEqual([3, 3, 3]);
      for (const copies of [1, 2]) {
        await operator.client.ok("PUT", "/_api/collection/growing/properties", { replicationFactor: copies });
        await expect.poll(() => copyCounts("growing")).toEqual([copies, copies, copies]);
      }
    });
    expect(problems).toEqual([]);
  });

  test("one that the log has left behind gets a snapshot, which resumes after a break", async () => {
    let proxy!: TcpProxy;
    const follower = await cluster.addDbServer(async (spec) => {
      proxy = await TcpProxy.to(spec.address);
      return { ...spec, args: [...spec.args, "--advertise", proxy.address] };
    });
    onTestFinished(() => proxy.close());
    await operator.client.ok("POST", "/_api/collection", { name: "large", replicationFactor: 2 });
    await operator.makeLead(follower, "large");
    const leader = await operator.serverNamed((await operator.firstShard("large")).followers[0] as string);
    await operator.makeLead(leader, "large");

    await follower.kill("SIGTERM");
    const documents = 8000;
    await importDocuments(operator.client, "large", documents, (n) => ({
      _key: `n${n}`,
      text: randomBytes(500).toString("hex"),
    }));
    // A leader keeps its log for a minute for a follower that it has seen. A restart makes it forget.
    await leader.restart();
    await sleep(TRIMMED_AFTER_MS);

    const breakTransfer = async (): Promise<void> => {
      proxy.cut(3 * MiB);
      await follower.start();
      await waitFor("a part of the snapshot to pass", () => proxy.isCut);
      await follower.kill();
      proxy.heal();
      await follower.start();
      await operator.settled();
    };
    expect((await underTraffic(cluster, "large", breakTransfer, { documents })).problems).toEqual([]);
    expect(leader.log).toMatch(/"resumes":true,"msg":"sending a snapshot"/);
    expect(await copyCounts("large")).toEqual([2]);
  });
});
