import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { ComposeAsProcesses } from "./support/compose.ts";
import { testEtcdIsClosed } from "./support/etcd-access.ts";
import { Client, makeSecrets, tellStory } from "./support/story.ts";

let compose: ComposeAsProcesses;
const client = new Client(() => compose);

beforeAll(async () => {
  compose = await ComposeAsProcesses.create(await makeSecrets());
  await compose.up();
});
beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(compose.lan.logs())));
afterAll(() => compose?.lan.close());

tellStory(() => compose, client);

test.each([
  { from: "agency-1", reaches: true },
  { from: "dbserver-1", reaches: false },
  { from: "coordinator-1", reaches: false },
])("$from reaches etcd: $reaches", async ({ from, reaches }) => {
  const { lan } = compose;
  expect(await lan.host(from).canConnect(lan.host("etcd-2").ip, 2379)).toBe(reaches);
});

testEtcdIsClosed(() => compose);

test("every server stops in its grace period, and the data outlives the containers", async () => {
  const exits = [...(await compose.down())].filter(([name]) => !compose.etcdHosts.includes(name));
  expect(exits.map(([, { code }]) => code)).toEqual(Array(8).fill(0));
  await compose.up();
  await client.untilHealthy();
  await client.writeAndRead();
});
