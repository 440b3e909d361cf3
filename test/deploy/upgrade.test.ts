/** The steps of docs/deploy.md that take a running cluster from etcd 3.4 in plain text to what we ship. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { debianProgram } from "../support/debian.ts";
import { builtEtcd, SHIPPED_ETCD } from "../support/etcd-finder.ts";
import { ComposeAsProcesses, type Departures } from "./support/compose.ts";
import { DEPLOY } from "./support/files.ts";
import { Client, makeSecrets } from "./support/story.ts";

const STEPPING_STONE = /ETCD_VERSION=([\d.]+)/.exec(readFileSync(join(DEPLOY, "../docs/deploy.md"), "utf8"))?.[1] ?? "";

let compose: ComposeAsProcesses;
let former: Departures;
const client = new Client(() => compose);
const agencies = ["agency-1", "agency-2", "agency-3"];

beforeAll(async () => {
  const etcdPrograms = [await debianProgram("etcd-server", "etcd"), await debianProgram("etcd-client", "etcdctl")];
  former = { etcdPrograms, isPlainText: true };
  compose = await ComposeAsProcesses.create(await makeSecrets());
  compose.departures = former;
  await compose.up();
  await client.ok("POST", "/_api/collection", { name: "orders", numberOfShards: 3 });
});
beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(compose.lan.logs())));
afterAll(() => compose?.lan.close());

/** Documents are served all the while. */
async function restartWith(departures: Departures): Promise<void> {
  await compose.down([...agencies, ...compose.etcdHosts]);
  await client.writeAndRead();
  compose.departures = departures;
  await compose.up([...compose.etcdHosts, ...agencies]);
}

const logOfEtcd = (): string => compose.lan.host("etcd-1").log;

test("new files that were started too early find no quorum, and the former ones work again", async () => {
  await compose.down([...agencies, ...compose.etcdHosts]);
  compose.departures = {};
  await compose.start(compose.etcdHosts);
  await expect.poll(logOfEtcd).toContain("rejected connection on peer endpoint");
  await restartWith(former);
  await client.createEventually("back");
});

test("the members are told of TLS, twice if need be, and come back as 3.5", async () => {
  const script = readFileSync(join(DEPLOY, "etcd-peers-to-tls.sh"), "utf8");
  for (const member of ["etcd-1", "etcd-2"]) await compose.lan.host(member).exec(["sh", "-c", script]);
  const programs = await builtEtcd(STEPPING_STONE);
  await restartWith({ etcdPrograms: [join(programs, "etcd"), join(programs, "etcdctl")] });
  await client.createEventually("between");
  await expect.poll(logOfEtcd).toContain('"cluster-version":"3.5"');
});

test("one by one, they become what we ship", async () => {
  compose.departures = {};
  for (const member of compose.etcdHosts) {
    await compose.down([member]);
    await compose.up([member]);
  }
  await expect.poll(logOfEtcd).toContain(`"cluster-version":"${SHIPPED_ETCD.replace(/\.\d+$/, "")}"`);
  await client.createEventually("after");
  await client.writeAndRead();
});
