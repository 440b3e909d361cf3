/** Finds an etcd for the tests without asking anyone to install one. */
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../common/errors.ts";
import { CACHE } from "../../scripts/dev/compile.mjs";
import { asContainers, asProcesses, type MemberFactory } from "./etcd-members.ts";
import { run } from "./test-process.ts";

const SOURCES: readonly { readonly name: string; find(): Promise<MemberFactory> }[] = [
  { name: "PATH", find: () => checked("etcd") },
  { name: "Debian's etcd-server", find: async () => checked(await unpackDebianPackage()) },
  { name: "testcontainers", find: asContainers },
];

let found: Promise<MemberFactory | undefined> | undefined;

export function findEtcd(): Promise<MemberFactory | undefined> {
  found ??= search();
  return found;
}

async function search(): Promise<MemberFactory | undefined> {
  const failures: string[] = [];
  for (const { name, find } of SOURCES) {
    try {
      return await find();
    } catch (error) {
      failures.push(`  ${name}: ${messageOf(error).trim().replaceAll("\n", " ")}`);
    }
  }
  const report = `Found no etcd. Install it, or Docker.\n${failures.join("\n")}`;
  if (process.env.CI === "true") throw new Error(report);
  const rule = "!".repeat(80);
  process.stderr.write(`\n${rule}\nSKIPPING EVERY TEST THAT NEEDS ETCD. ${report}\n${rule}\n\n`);
  return undefined;
}

async function checked(program: string): Promise<MemberFactory> {
  await run(program, ["--version"], { env: { ETCD_UNSUPPORTED_ARCH: process.arch } });
  return asProcesses(program);
}

/** Needs no root. The program is renamed into place, so that test files may do this at the same time. */
async function unpackDebianPackage(): Promise<string> {
  const program = join(CACHE, "etcd");
  if (existsSync(program)) return program;
  mkdirSync(CACHE, { recursive: true });
  const cwd = mkdtempSync(join(CACHE, "etcd-download-"));
  try {
    await run("apt-get", ["download", "etcd-server"], { cwd }).catch(() => downloadWithOwnLists(cwd));
    await run("dpkg-deb", ["--extract", ...readdirSync(cwd).filter((name) => name.endsWith(".deb")), "."], { cwd });
    renameSync(join(cwd, "usr/bin/etcd"), program);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return program;
}

/** The system's package lists may be missing or old, and only root can update those. */
async function downloadWithOwnLists(cwd: string): Promise<void> {
  mkdirSync(join(cwd, "lists/partial"), { recursive: true });
  const options = ["-o", `Dir::State::Lists=${join(cwd, "lists")}`, "-o", `Dir::Cache=${cwd}`];
  await run("apt-get", [...options, "update"], { cwd });
  await run("apt-get", [...options, "download", "etcd-server"], { cwd });
}
