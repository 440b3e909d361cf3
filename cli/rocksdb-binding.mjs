/**
 * Fetches RocksDB's native library when npm has left it out, and says so if the system is too old for it.
 *
 * The library comes in an optional package for each platform. Those declare Node.js 22.18, so npm on Node.js 20 skips
 * them without a word, although they work there. We fetch the exact version with `npm pack` and put the library where
 * the binding looks for a local build. Inside the binding's own directory it survives `npm install`, which would prune
 * a package added by hand, and it goes when the binding is upgraded.
 *
 * This is plain JavaScript because it runs at install time, before anything is built.
 */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const BINDING = "@harperfast/rocksdb-js";
const LIBRARY = "rocksdb-js.node";
const FETCH_TIMEOUT_MS = 300_000;

/** An outer npm passes its settings down to one that a script runs. These two must not carry over. */
export const OWN_NPM_SETTINGS = ["--dry-run=false", "--global=false"];

/** Gives the library's path. If it is not there, fetches it, or throws an error that says how to. */
export function ensureRocksDbBinding() {
  const directory = dirname(dirname(createRequire(import.meta.url).resolve(BINDING)));
  const manifestPath = join(directory, "package.json");
  /** @type {{ optionalDependencies: Record<string, string> }} */
  const { optionalDependencies: platforms } = JSON.parse(fs.readFileSync(manifestPath, "utf8"));
  const target = join(directory, "build", "Release", LIBRARY);
  if (fs.existsSync(target)) return target;

  const name = `${BINDING}-${platformName()}`;
  const searched = createRequire(manifestPath).resolve.paths(name) ?? [];
  const installed = searched.map((modules) => join(modules, name, LIBRARY)).find((path) => fs.existsSync(path));
  if (installed !== undefined) return installed;
  if (platforms[name] === undefined) throw new Error(`${BINDING} has no RocksDB library for ${platformName()}`);
  const spec = `${name}@${platforms[name]}`;
  console.error(`Fetching ${spec}...`);
  try {
    fetchLibrary(spec, target);
  } catch (cause) {
    throw new Error(
      `RocksDB's native library is missing, and fetching it failed: ${cause instanceof Error ? cause.message : cause}\n` +
        `Run this as a user who may write to ${directory}, with npm's registry in reach:\n` +
        `  node ${fetchScript()}`,
      { cause },
    );
  }
  return target;
}

/**
 * Loads the library, in order to say what it needs where the linker would name one symbol that it misses.
 *
 * @param {string} path
 */
export function loadRocksDbLibrary(path) {
  try {
    createRequire(import.meta.url)(path);
  } catch (cause) {
    const missing = /\b(?:GLIBC|GLIBCXX|CXXABI)_[\d.]+\d/.exec(String(cause))?.[0];
    if (missing === undefined) throw cause;
    throw new Error(
      `This system is too old for RocksDB's native library: it lacks ${missing}. A server needs glibc 2.34 and a ` +
        "libstdc++ with GLIBCXX_3.4.30 (GCC 12), as in Debian 12 or Ubuntu 22.04. Use such a system, or the container " +
        "image: see docs/deploy.md.",
      { cause },
    );
  }
}

function platformName() {
  const name = `${process.platform}-${process.arch}`;
  if (process.platform !== "linux") return name;
  const report = /** @type {{ header: { glibcVersionRuntime?: string } }} */ (process.report.getReport());
  return `${name}-${report.header.glibcVersionRuntime === undefined ? "musl" : "glibc"}`;
}

/**
 * Unpacks beside the target and renames, so that servers starting together never load half a file.
 *
 * @param {string} spec
 * @param {string} target
 */
function fetchLibrary(spec, target) {
  fs.mkdirSync(dirname(target), { recursive: true });
  const scratch = fs.mkdtempSync(join(dirname(target), "fetch-"));
  try {
    /** @type {import("node:child_process").ExecFileSyncOptions} */
    const options = { stdio: "pipe", timeout: FETCH_TIMEOUT_MS };
    execFileSync(
      "npm",
      ["pack", spec, "--pack-destination", scratch, "--loglevel=error", ...OWN_NPM_SETTINGS],
      options,
    );
    execFileSync("tar", ["-xzf", ...fs.readdirSync(scratch), `package/${LIBRARY}`], { ...options, cwd: scratch });
    fs.renameSync(join(scratch, "package", LIBRARY), target);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

/** This module runs both from `cli/` and from `dist/cli/`. */
function fetchScript() {
  const paths = ["..", "../.."].map((up) =>
    fileURLToPath(new URL(`${up}/scripts/dev/fetch-binding.mjs`, import.meta.url)),
  );
  return paths.find((path) => fs.existsSync(path));
}
