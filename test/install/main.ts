/**
 * `npm run test:install`: installs the last commit in each way that a user might, starts a cluster from it, and stores
 * a document. It needs npm's registry and takes minutes, so it is no part of `npm test`.
 */
import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { claimPorts } from "../../cli/local-cluster/ports.ts";
import { ROOT } from "../../scripts/dev/compile.mjs";
import { Client } from "../support/client.ts";
import { removeDirectory, temporaryDirectory } from "../support/leftovers.ts";
import { run, TestProcess } from "../support/test-process.ts";
import { announcedUrls } from "../support/zutano.ts";

/** A first start may install and build, which goes at the registry's pace. */
const INSTALL_PATIENCE_MS = 600_000;

interface Way {
  readonly name: string;
  /** Installs into the empty directory `cwd`, and gives the command that starts a cluster there. */
  install(cwd: string): Promise<readonly [command: string, ...args: string[]]>;
}

const WAYS: readonly Way[] = [
  {
    name: "a fresh clone",
    async install(cwd) {
      await clone(cwd);
      return ["npm", "start", "--"];
    },
  },
  { name: "the tarball", install: async (cwd) => addDependency(cwd, await tarball()) },
  {
    name: "the tarball, install scripts off",
    install: async (cwd) => addDependency(cwd, await tarball(), "--ignore-scripts"),
  },
  {
    name: "the tarball, globally",
    async install(cwd) {
      await run("npm", ["install", "--global", "--prefix", cwd, await tarball()], { cwd });
      return [join(cwd, "bin/zutano"), "start"];
    },
  },
  { name: "a git URL", install: (cwd) => addDependency(cwd, `git+${pathToFileURL(ROOT)}`) },
];

function clone(directory: string): Promise<string> {
  return run("git", ["clone", "--quiet", ROOT, directory]);
}

let packed: string | undefined;

async function tarball(): Promise<string> {
  if (packed !== undefined) return packed;
  const cwd = temporaryDirectory("pack");
  await clone(cwd);
  await run("npm", ["pack"], { cwd });
  packed = join(cwd, ...readdirSync(cwd).filter((name) => name.endsWith(".tgz")));
  return packed;
}

async function addDependency(cwd: string, ...args: string[]): ReturnType<Way["install"]> {
  writeFileSync(join(cwd, "package.json"), '{ "private": true }');
  await run("npm", ["install", ...args], { cwd });
  return [join(cwd, "node_modules/.bin/zutano"), "start"];
}

/** Gives the seconds until the cluster served. */
async function withCluster(
  cwd: string,
  [command, ...args]: readonly [string, ...string[]],
  use: (client: Client) => Promise<unknown>,
): Promise<string> {
  const port = String(await claimPorts());
  const beganAtMs = performance.now();
  const start = new TestProcess(command, command, [...args, "--port", port], { cwd });
  const [url = ""] = await announcedUrls(start, INSTALL_PATIENCE_MS);
  const seconds = (performance.now() - beganAtMs) / 1000;
  await use(new Client(url));
  assert.equal((await start.kill("SIGTERM")).code, 0, start.output);
  return `${seconds.toFixed(1)} s`;
}

async function write(client: Client): Promise<void> {
  await client.ok("POST", "/_api/collection", { name: "fruit", numberOfShards: 3, replicationFactor: 2 });
  await client.ok("POST", "/_api/document/fruit", { _key: "zutano", ripe: true });
  await read(client);
}

async function read(client: Client): Promise<void> {
  assert.equal((await client.ok("GET", "/_api/document/fruit/zutano")).ripe, true);
  // The sandbox loads its engine and the shell's modules from the installed files.
  const transaction = { collections: {}, action: "() => db.fruit.count()" };
  assert.equal((await client.ok("POST", "/_api/transaction", transaction)).result, 1);
  for (const path of ["/", "/_ui/app.js"]) assert.equal((await client.get(path)).status, 200);
}

// A user's shell has none of what `npm run` adds: settings that point at this tree, and its tools on the PATH.
for (const name of Object.keys(process.env)) {
  if (/^npm_(package|lifecycle|config_(local_prefix|omit_lockfile))/.test(name)) delete process.env[name];
}
process.env.PATH = process.env.PATH?.split(":")
  .filter((directory) => !directory.includes("node_modules"))
  .join(":");

for (const { name, install } of WAYS) {
  const cwd = temporaryDirectory("install");
  const command = await install(cwd);
  const first = await withCluster(cwd, command, write);
  const second = await withCluster(cwd, command, read);
  console.log(`ok  from ${name}: served after ${first}, and after ${second} when started again`);
  removeDirectory(cwd);
}
