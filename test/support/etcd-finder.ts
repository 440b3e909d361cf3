/** Finds an etcd for the tests without asking anyone to install one. */
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { CACHE, ROOT } from "../../scripts/dev/compile.mjs";
import { debianProgram } from "./debian.ts";
import { asContainers, asProcesses, type MemberFactory } from "./etcd-members.ts";
import { findOrSkip, type Source } from "./finder.ts";
import { run } from "./test-process.ts";

const DOCKERFILE = readFileSync(join(ROOT, "deploy/Dockerfile"), "utf8");
export const SHIPPED_ETCD = /^ARG ETCD_VERSION=(.*)$/m.exec(DOCKERFILE)?.[1] as string;

/** The one that we ship comes first. The others may be too old to check a token when a lease is renewed. */
const SOURCES: readonly Source<MemberFactory>[] = [
  { name: "Go", find: async () => checked(join(await builtEtcd(SHIPPED_ETCD), "etcd")) },
  { name: "PATH", find: () => checked("etcd") },
  { name: "Debian's etcd-server", find: async () => checked(await debianProgram("etcd-server", "etcd")) },
  { name: "testcontainers", find: asContainers },
];

let found: Promise<MemberFactory | undefined> | undefined;

export function findEtcd(): Promise<MemberFactory | undefined> {
  found ??= findOrSkip("etcd", "Install it, Go or Docker.", SOURCES);
  return found;
}

/** The directory with `etcd`, `etcdctl` and `etcdutl`. It is renamed into place, since test files run side by side. */
export async function builtEtcd(version: string): Promise<string> {
  const target = join(CACHE, `etcd-${version}`);
  if (existsSync(target)) return target;
  mkdirSync(CACHE, { recursive: true });
  const scratch = mkdtempSync(`${target}-build-`);
  try {
    await run(join(ROOT, "deploy/build-etcd.sh"), [version, join(scratch, "bin")]);
    if (!existsSync(target)) renameSync(join(scratch, "bin"), target);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return target;
}

async function checked(program: string): Promise<MemberFactory> {
  await run(program, ["--version"], { env: { ETCD_UNSUPPORTED_ARCH: process.arch } });
  return asProcesses(program);
}
