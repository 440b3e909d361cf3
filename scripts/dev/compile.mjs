/**
 * Compiles the sources to JavaScript, and adds the web UI. Types are not checked here: `npm run typecheck` does that.
 *
 * Every build is made aside, stamped with a digest of its sources and then renamed into place, so a directory with
 * the current stamp is whole and up to date, whatever else is building at the same time.
 */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleUi, UI, UI_SOURCES } from "./bundle-ui.mjs";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** Holds what can be made or fetched again. */
export const CACHE = join(ROOT, ".cache");

const CONFIG = "tsconfig.build.json";
const STAMP = ".sources-digest";
const ENTRY_POINT = "cli/main.js";
const DICTIONARIES = "analyzers/unicode/dictionaries";
const UNUSED_BUILD_LIFETIME_MS = 24 * 3_600_000;

/** Brings `dist/` up to date. */
export function buildDist() {
  const dist = join(ROOT, "dist");
  const digest = sourcesDigest();
  if (stampOf(dist) === digest) return;
  const fresh = compileAside(digest);
  fs.rmSync(dist, { recursive: true, force: true });
  moveIntoPlace(fresh, dist, digest);
}

/**
 * A build of the sources as they are now, which later builds leave alone. A test may restart a server long after it
 * began, and must get the same code.
 *
 * @returns {string} The path of the `zutano` command in that build.
 */
export function buildSnapshot() {
  const digest = sourcesDigest();
  const directory = join(CACHE, "builds", digest);
  if (stampOf(directory) !== digest) {
    moveIntoPlace(compileAside(digest), directory, digest);
    removeUnusedBuilds();
  }
  fs.utimesSync(directory, new Date(), new Date());
  return join(directory, ENTRY_POINT);
}

/** @returns {string} */
function sourcesDigest() {
  /** @type {{ include: string[] }} */
  const { include } = JSON.parse(fs.readFileSync(join(ROOT, CONFIG), "utf8"));
  return digestOf([CONFIG, "package.json", ...include, ...UI_SOURCES]);
}

/** @param {string[]} paths Of files and folders. */
function digestOf(paths) {
  const sources = paths.flatMap((path) =>
    fs.statSync(join(ROOT, path), { throwIfNoEntry: false })?.isDirectory()
      ? fs.readdirSync(join(ROOT, path), { recursive: true, encoding: "utf8" }).map((name) => join(path, name))
      : [path],
  );
  const hash = createHash("sha256");
  for (const name of [...new Set(sources)].sort()) {
    const path = join(ROOT, name);
    if (fs.statSync(path, { throwIfNoEntry: false })?.isFile())
      hash.update(`\0${name}\0`).update(fs.readFileSync(path));
  }
  return hash.digest("hex").slice(0, 16);
}

/** @param {string} directory */
function stampOf(directory) {
  const path = join(directory, STAMP);
  return fs.existsSync(path) ? fs.readFileSync(path, "utf8") : undefined;
}

/** @param {string} digest */
function compileAside(digest) {
  fs.mkdirSync(join(CACHE, "builds"), { recursive: true });
  const directory = join(CACHE, "builds", `${digest}-${process.pid}`);
  const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
  const options = ["--project", CONFIG, "--noCheck", "--outDir", directory];
  execFileSync(process.execPath, [tsc, ...options], { cwd: ROOT, stdio: ["ignore", 2, 2] });
  fs.chmodSync(join(directory, ENTRY_POINT), 0o755);
  fs.cpSync(join(ROOT, DICTIONARIES), join(directory, DICTIONARIES), { recursive: true });
  fs.cpSync(uiBundle(), join(directory, UI), { recursive: true });
  fs.writeFileSync(join(directory, STAMP), digest);
  return directory;
}

/** It has a digest of its own, so a change to the servers does not bundle it again. */
function uiBundle() {
  const digest = digestOf(UI_SOURCES);
  const directory = join(CACHE, "builds", `ui-${digest}`);
  if (stampOf(directory) !== digest) {
    const fresh = `${directory}-${process.pid}`;
    bundleUi(ROOT, fresh);
    fs.writeFileSync(join(fresh, STAMP), digest);
    moveIntoPlace(fresh, directory, digest);
  }
  fs.utimesSync(directory, new Date(), new Date());
  return directory;
}

/**
 * @param {string} fresh
 * @param {string} target
 * @param {string} digest
 */
function moveIntoPlace(fresh, target, digest) {
  try {
    fs.renameSync(fresh, target);
  } catch (error) {
    fs.rmSync(fresh, { recursive: true, force: true });
    // Another process may have got there first with the same build.
    if (stampOf(target) !== digest) throw error;
  }
}

function removeUnusedBuilds() {
  for (const name of fs.readdirSync(join(CACHE, "builds"))) {
    const path = join(CACHE, "builds", name);
    const usedAtMs = fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Date.now() - usedAtMs > UNUSED_BUILD_LIFETIME_MS) fs.rmSync(path, { recursive: true, force: true });
  }
}
