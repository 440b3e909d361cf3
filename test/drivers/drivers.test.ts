/**
 * ArangoDB's released drivers, each with only an address and a password.
 *
 * The three programs beside this file do the same. Each takes a URL, root's password and a name for its database, works
 * a round, and prints what it saw. It then opens a cursor, prints `waiting`, and waits for a line of input. By then a
 * DB server that led some of its shards has just been killed. It reads the cursor to its end, and works a second round.
 */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";

const PASSWORD = "a password for drivers";
const built = temporaryDirectory("drivers");
const source = (path: string): string => join(import.meta.dirname, path);

const BUILDS = [
  ["mvn", "-B", "-q", "-f", source("java/pom.xml"), "dependency:copy-dependencies", `-Dbuilt=${join(built, "java")}`],
  ["go", "build", "-C", source("go"), "-buildvcs=false", "-o", join(built, "go")],
  ["python3", "-m", "pip", "install", "-q", "--target", join(built, "python"), "-r", source("python/requirements.txt")],
];

const JAVA = ["-cp", join(built, "java/*"), source("java/Check.java")];
const DRIVERS = [
  { name: "java", command: ["java", ...JAVA] },
  { name: "java-velocypack", command: ["java", "-Dprotocol=HTTP2_VPACK", ...JAVA] },
  { name: "go", command: [join(built, "go")] },
  { name: "python", command: ["python3", source("python/check.py")] },
];

const BEFORE = [
  "wrong password: 401",
  "document: 100 Crème brûlée 9007199254740993",
  "duplicate: 1210",
  "cursor: 534",
  "transactions: 30",
  "graph: v1",
  "waiting",
];
const AFTER = [
  "open cursor: 534",
  "document: 100 Crème brûlée 9007199254740993",
  "duplicate: 1210",
  "cursor: 1068",
  "transactions: 60",
  "graph: v1,v2",
];

const cluster = useCluster({ rootPassword: PASSWORD });
const runs = new Map<string, ReturnType<typeof start>>();

function start(name: string, [program = "", ...args]: readonly string[]) {
  const env = { ...process.env, PYTHONPATH: join(built, "python"), PYTHONUNBUFFERED: "1", LC_ALL: "C.UTF-8" };
  const child = spawn(program, [...args, cluster.urls[0] as string, PASSWORD, name], { env });
  const lines: string[] = [];
  const ended = Promise.all([once(child, "close"), text(child.stderr)]);
  const waiting = new Promise<void>((resolve) => {
    createInterface(child.stdout).on("line", (line) => lines.push(line) && line === "waiting" && resolve());
  });
  // A program that has failed reads no more, and its own test tells why.
  child.stdin.on("error", () => {});
  return { child, lines, ended, paused: Promise.race([waiting, ended]) };
}

beforeAll(async () => {
  await Promise.all(BUILDS.map(([program = "", ...args]) => promisify(execFile)(program, args)));
  for (const { name, command } of DRIVERS) runs.set(name, start(name, command));
  await Promise.all([...runs.values()].map(({ paused }) => paused));

  const doomed = cluster.dbservers[0] as Server;
  const leader = await new Operator(cluster).nameOf(doomed);
  for (const [name, { lines }] of runs) {
    if (!lines.includes("waiting")) continue;
    const placements = await new Operator(cluster, cluster.client().inDatabase(name)).placements("items");
    expect(placements).toContainEqual(expect.objectContaining({ leader }));
  }
  await doomed.kill();
  for (const { child } of runs.values()) child.stdin.end("\n");
});

afterAll(() => {
  for (const { child } of runs.values()) child.kill();
});

test.each(DRIVERS)("$name does documents, cursors, transactions and a graph through a failover", async ({ name }) => {
  const { lines, ended } = runs.get(name) as ReturnType<typeof start>;
  const [[code], errors] = await ended;
  expect({ lines, code }, errors).toEqual({ lines: [...BEFORE, ...AFTER], code: 0 });
});
