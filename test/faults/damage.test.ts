/** Bits are flipped in the real files of real servers. Nothing restarts a server after that, and nobody helps it. */
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import type { TestCluster } from "../support/cluster.ts";
import { DataTools } from "../support/data-tools.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { sample, scrape } from "../support/metrics.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";
import { waitFor } from "../support/waiting.ts";

const DOCUMENTS = 3000;

/** Text that does not compress, so that it can be found in the files. */
const noise = (seed: string, length = 1) =>
  Array.from({ length }, (_, i) => createHash("sha256").update(`${seed} ${i}`).digest("base64url")).join("");

const documentsFrom = (first: number) =>
  Array.from({ length: DOCUMENTS }, (_, i) => {
    const n = first + i;
    return { _key: `k${n}`, code: noise(`code ${n}`), text: noise(`text ${n}`, n % 100 === 0 ? 100 : 2) };
  });

async function filledCluster(replicationFactor: number, dbserver: string[] = []) {
  const cluster = await clusterForTest({ dbservers: replicationFactor, flags: { dbserver } });
  const [client, operator] = [cluster.client(), new Operator(cluster)];
  await client.ok("POST", "/_api/collection", { name: "c", replicationFactor });
  await client.ok("POST", "/_api/index?collection=c", { type: "persistent", fields: ["code"] });
  await client.ok("POST", "/_api/document/c?silent=true", documentsFrom(0));
  const roleOf = async (role: string): Promise<Server> => {
    await operator.settled();
    const { leader, followers } = await operator.firstShard("c");
    return operator.serverNamed(role === "leader" ? leader : (followers[0] as string));
  };
  return { cluster, client, operator, roleOf };
}

function filesOf({ spec }: Server, pattern: RegExp): string[] {
  const directory = spec.directory as string;
  return readdirSync(directory).flatMap((name) => (pattern.test(name) ? [join(directory, name)] : []));
}

/** In the largest of the files, at that share of its length. */
function flipBit(server: Server, pattern: RegExp, share: number): void {
  const [file = ""] = filesOf(server, pattern).sort((a, b) => statSync(b).size - statSync(a).size);
  const bytes = readFileSync(file);
  const at = Math.floor(bytes.length * share);
  writeFileSync(file, bytes.fill((bytes[at] as number) ^ 1, at, at + 1));
}

/** The server stops, which puts its data in files, and comes back to the same role with a cold cache. */
async function restartWith(cluster: TestCluster, server: Server, harm: () => void, signal: NodeJS.Signals = "SIGTERM") {
  await server.kill(signal);
  harm();
  await server.start();
  await new Operator(cluster).settled();
}

async function expectEverything(cluster: TestCluster, count: number): Promise<void> {
  const query =
    "FOR d IN c SORT d.code COLLECT AGGREGATE n = COUNT(1), length = MIN(LENGTH(d.text)) RETURN [n, length]";
  expect((await cluster.client().ok("POST", "/_api/cursor", { query })).result).toEqual([[count, 86]]);
}

const PLACES = [
  { place: "documents", pattern: /\.sst$/, share: 0.3 },
  { place: "index entries", pattern: /\.sst$/, share: 0.8 },
  { place: "large values", pattern: /\.blob$/, share: 0.5 },
];

test.each(PLACES.flatMap((place) => ["leader", "follower"].map((role) => ({ ...place, role }))))(
  "a $role with a flipped bit in its $place is rebuilt, and clients notice nothing",
  async ({ role, pattern, share }) => {
    const { cluster, client, operator, roleOf } = await filledCluster(2);
    const victim = await roleOf(role);
    await restartWith(cluster, victim, () => flipBit(victim, pattern, share));
    expect(await roleOf(role)).toBe(victim);

    await client.ok("POST", "/_api/document/c?silent=true", documentsFrom(DOCUMENTS));
    await expectEverything(cluster, 2 * DOCUMENTS);
    const tools = new DataTools(cluster);
    // Whatever the writes and the query have not met, this does.
    await tools.run("cluster verify");
    expect(victim.log).toMatch(/the store is damaged.*Corruption[\s\S]*a part of the copy cannot be read/);
    await waitFor("the damaged files to go", () => filesOf(victim, /\.(sst|blob)$/).length === 0);
    expect(await tools.run("cluster verify")).toMatchObject({ code: 0, output: expect.stringContaining("1 of 1") });
    const metrics = await scrape(client, `/_admin/metrics?serverId=${await operator.nameOf(victim)}`);
    expect([sample(metrics, "zutano_damage_found_total"), sample(metrics, "zutano_damaged_copies")]).toEqual([2, 0]);

    await cluster.dbservers.find((server) => server !== victim)?.kill();
    await expectEverything(cluster, 2 * DOCUMENTS);
  },
);

test("verify finds what nobody has read, and says so with its status", async () => {
  const { cluster, roleOf } = await filledCluster(2);
  const victim = await roleOf("follower");
  await restartWith(cluster, victim, () => flipBit(victim, /\.sst$/, 0.3));
  const { code, output } = await new DataTools(cluster).run("cluster verify");
  expect(output).toMatch(/_system\/c\/s\d+: a part of the copy cannot be read[\s\S]*has been mended/);
  expect(code).toBe(1);
});

test("so does the scrub, by itself", async () => {
  const { cluster, operator, roleOf } = await filledCluster(2, ["--scrub.every", "1s"]);
  const victim = await roleOf("follower");
  await restartWith(cluster, victim, () => flipBit(victim, /\.sst$/, 0.3));
  await waitFor("the copy to be rebuilt", () => victim.log.includes("every copy is whole again"));
  expect(await operator.countAgreed("c")).toBe(DOCUMENTS);
});

test("a compaction that meets the damage in the only copy leaves a server that serves all the rest", async () => {
  const { cluster, client, roleOf } = await filledCluster(1);
  const victim = await roleOf("leader");
  await restartWith(cluster, victim, () => flipBit(victim, /\.sst$/, 0.3));
  await client.ok("PUT", "/_admin/compact", { compactBottomMostLevel: true });
  await waitFor("the salvage", () => victim.log.includes("a part of the copy cannot be read"));

  const outcomes = { found: 0, refused: 0 };
  for (let n = 0; n < DOCUMENTS; n += 5) {
    const { status, body } = await client.get(`/_api/document/c/k${n}`);
    expect([status, body.errorNum]).toBeOneOf([
      [200, undefined],
      [500, 1100],
    ]);
    outcomes[status === 200 ? "found" : "refused"]++;
  }
  expect(outcomes.refused).toSatisfy((refused: number) => refused > 0 && refused < outcomes.found / 20);
  await client.ok("POST", "/_api/document/c", { _key: "new" });
  const { code, output } = await new DataTools(cluster).run("cluster verify --wait 1s");
  expect([code, output]).toEqual([1, expect.stringContaining("the copy is still damaged")]);
  expect(filesOf(victim, /\.sst$/)).not.toEqual([]);
});

test("a store that no longer opens is set aside, and its copies are rebuilt on a new server", async () => {
  const { cluster, roleOf } = await filledCluster(2);
  const victim = await roleOf("leader");
  await restartWith(cluster, victim, () => flipBit(victim, /^MANIFEST/, 0.5));
  await cluster.dbservers.find((server) => server !== victim)?.kill();
  await expectEverything(cluster, DOCUMENTS);
  expect(existsSync(join(victim.spec.directory as string, "UNREADABLE"))).toBe(true);
  expect(filesOf(victim, /\.sst$/)).not.toEqual([]);
});

test.each([0.0005, 0.5])(
  "a leader whose write-ahead log is damaged at %f of its length loses nothing",
  async (share) => {
    const { cluster, operator, roleOf } = await filledCluster(2);
    const victim = await roleOf("leader");
    await restartWith(cluster, victim, () => flipBit(victim, /\.log$/, share), "SIGKILL");
    expect(victim.log).toContain("the write-ahead log is damaged");
    await expectEverything(cluster, DOCUMENTS);
    expect(await operator.countAgreed("c")).toBe(DOCUMENTS);
  },
);
