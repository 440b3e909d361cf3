/** `zutano start` as a supervisor: of children that die, of its own death, and of what it will not run. */
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { claimPorts } from "../../cli/local-cluster/ports.ts";
import { basicAuthorization, Client } from "../support/client.ts";
import { hasEtcd, startEtcd } from "../support/etcd.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { run, type TestProcess } from "../support/test-process.ts";
import { announcedUrls, spawnZutano } from "../support/zutano.ts";

interface Settings {
  readonly data?: string;
  readonly port?: number;
  readonly args?: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
}

async function spawnStart({ data = temporaryDirectory(), port, args = [], env }: Settings): Promise<TestProcess> {
  const where = ["--data", data, "--port", String(port ?? (await claimPorts(2)))];
  const start = spawnZutano(["start", ...where, "--log-level", "debug", ...args], { env });
  onTestFailed(() => console.error(start.output));
  onTestFinished(async () => void (await start.kill("SIGTERM")));
  return start;
}

async function startServing(settings: Settings = {}): Promise<{ start: TestProcess; urls: string[]; client: Client }> {
  const start = await spawnStart(settings);
  const urls = await announcedUrls(start);
  return { start, urls, client: new Client(urls[0] as string) };
}

function logOf(
  start: TestProcess,
): { name: string; msg: string; child?: string; childPid?: number; reason?: string }[] {
  const wholeLines = start.output.split("\n").slice(0, -1);
  return wholeLines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
}

/** The latest process of each child. */
function childrenOf(start: TestProcess): Map<string, number> {
  return new Map(logOf(start).flatMap(({ child, childPid }) => (child && childPid ? [[child, childPid]] : [])));
}

async function storeGreeting(client: Client, text: string): Promise<void> {
  await client.ok("POST", "/_api/collection", { name: "greetings", numberOfShards: 3 });
  await client.ok("POST", "/_api/document/greetings", { _key: "first", text });
}

async function readGreeting(client: Client): Promise<unknown> {
  return (await client.ok("GET", "/_api/document/greetings/first")).text;
}

test("it serves on consecutive ports as soon as it says so, with two copies by default", async () => {
  const port = await claimPorts(2);
  const { start, urls, client } = await startServing({ port, env: { ZUTANO_COORDINATORS: "2" } });
  expect(urls).toEqual([`http://127.0.0.1:${port}`, `http://127.0.0.1:${port + 1}`]);
  expect(childrenOf(start).size).toBe(6);

  await storeGreeting(client, "hello");
  expect(await readGreeting(new Client(urls[1] as string))).toBe("hello");
  expect(await client.ok("GET", "/_api/collection/greetings/properties")).toMatchObject({ replicationFactor: 2 });
});

test("it restarts each child that is killed", async () => {
  const { start, client } = await startServing({ args: ["--dbservers", "1"] });
  await storeGreeting(client, "hello");
  const readyCount = (): number => logOf(start).filter(({ msg }) => msg === "ready").length;

  for (const [name, pid] of childrenOf(start)) {
    const before = readyCount();
    process.kill(pid, "SIGKILL");
    await start.until(`${name} to come back`, () => readyCount() > before);
    expect(childrenOf(start).get(name)).not.toBe(pid);
    await expect.poll(() => readGreeting(client)).toBe("hello");
  }
});

const endings = [
  { name: "SIGTERM", end: (start: TestProcess) => start.signal("SIGTERM"), exit: { code: 0, signal: null } },
  { name: "Ctrl-C", end: (start: TestProcess) => start.signalGroup("SIGINT"), exit: { code: 0, signal: null } },
  { name: "SIGKILL", end: (start: TestProcess) => start.signal("SIGKILL"), exit: { code: null, signal: "SIGKILL" } },
];

test.each(endings)("$name ends every child, hands no shard over, and keeps the data", async ({ end, exit }) => {
  const data = temporaryDirectory();
  const { start, client } = await startServing({ data, args: ["--dbservers", "2"] });
  await storeGreeting(client, "hello");

  end(start);
  // The children share its output, so this waits for them too.
  expect(await start.ended).toEqual(exit);
  const stops = logOf(start).filter(({ name, msg }) => msg === "stopping" && !name.startsWith("coordinator"));
  expect(stops.map(({ reason }) => reason)).toEqual(Array(3).fill("the parent process let go"));

  const again = await startServing({ data });
  expect([...childrenOf(again.start).keys()]).toEqual([...childrenOf(start).keys()]);
  expect(await readGreeting(again.client)).toBe("hello");
});

test("a request under way is answered before the cluster stops", async () => {
  const { start, client } = await startServing({ args: ["--dbservers", "1"] });
  await storeGreeting(client, "hello");
  const slow = request(`${client.url}/_api/document/greetings`, {
    method: "POST",
    headers: { expect: "100-continue" },
  });
  await once(slow, "continue");

  start.signal("SIGTERM");
  await start.until("the coordinator to begin stopping", () => logOf(start).some(({ msg }) => msg === "stopping"));
  const [reply] = await once(slow.end("{}"), "response");
  expect(reply.resume().statusCode).toBe(202);
  expect(await start.ended).toMatchObject({ code: 0 });
});

test("two clusters run side by side", async () => {
  const args = ["--dbservers", "2"];
  const [first, second] = await Promise.all([startServing({ args }), startServing({ args })]);
  await storeGreeting(first.client, "first");
  await storeGreeting(second.client, "second");
  expect([await readGreeting(first.client), await readGreeting(second.client)]).toEqual(["first", "second"]);
});

test("a second start on the same port or directory fails, and the first goes on", async () => {
  const [data, port] = [temporaryDirectory(), await claimPorts()];
  const { client } = await startServing({ data, port, args: ["--dbservers", "1"] });
  await storeGreeting(client, "hello");

  const clashes = [
    { settings: { port }, message: "it is in use. Choose another with --port" },
    { settings: { data }, message: "Is another process using it?" },
  ];
  for (const { settings, message } of clashes) {
    const second = await spawnStart(settings);
    expect(await second.ended).toMatchObject({ code: 1 });
    expect(second.output).toContain(message);
  }
  expect(await readGreeting(client)).toBe("hello");
});

test("a system that is too old for RocksDB is told what it needs", async () => {
  const oldLinker = `process.dlopen = () => { throw new Error("libc.so.6: version GLIBC_2.34 not found"); }`;
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(oldLinker)}` };
  const start = await spawnStart({ args: ["--dbservers", "1"], env });
  expect(await start.ended).toMatchObject({ code: 1 });
  expect(start.output).toContain("too old for RocksDB's native library: it lacks GLIBC_2.34");
});

test("a root password turns authentication on, and shows in no log or process list", async () => {
  const [data, password] = [temporaryDirectory(), "correct horse"];
  const { start, client } = await startServing({ data, args: ["--dbservers", "1", "--root-password", password] });
  expect((await client.get("/_api/version")).status).toBe(401);
  expect((await client.get("/_api/version", basicAuthorization("root", password))).status).toBe(200);

  const pids = [start.pid, ...childrenOf(start).values()];
  const processList = await run("ps", ["-ww", "-o", "args=", "-p", pids.join(",")]);
  expect(processList.trim().split("\n")).toHaveLength(4);
  for (const secret of [password, readFileSync(join(data, "jwt-secret"), "utf8").trim()]) {
    expect(processList + start.output).not.toContain(secret);
  }
});

test("it passes limits on to the coordinators", async () => {
  const { client } = await startServing({ args: ["--dbservers", "1", "--max-document-size", "1KiB"] });
  await storeGreeting(client, "hello");
  const { body } = await client.post("/_api/document/greetings", { text: "x".repeat(2000) });
  expect(body.errorMessage).toContain("--max-document-size");
});

test.runIf(await hasEtcd())("with --etcd, the Plan is kept there", async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const data = temporaryDirectory();
  const { start, client } = await startServing({ data, args: ["--dbservers", "2", "--etcd", etcd.urls.join(",")] });
  await storeGreeting(client, "hello");

  expect(await readGreeting(client)).toBe("hello");
  expect([...childrenOf(start).keys()]).toContain("agency-2");
  expect(existsSync(join(data, "agency"))).toBe(false);
});
