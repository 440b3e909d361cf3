/**
 * Lets `npm start`, `npm test` or `npm pack` be the first command in a fresh clone: installs whatever is missing or
 * stale and, with `--build`, brings `dist/` up to date. It runs before any dependency exists, hence plain JavaScript.
 */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ensureRocksDbBinding, OWN_NPM_SETTINGS } from "../../cli/rocksdb-binding.mjs";
import { buildDist, ROOT } from "./compile.mjs";

/**
 * @param {string} lockFile
 * @returns {Record<string, { version: string, optional?: boolean }>}
 */
function packagesIn(lockFile) {
  const path = join(ROOT, lockFile);
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")).packages : {};
}

function dependenciesAreCurrent() {
  const installed = packagesIn("node_modules/.package-lock.json");
  return Object.entries(packagesIn("package-lock.json")).every(
    ([path, wanted]) => path === "" || wanted.optional || installed[path]?.version === wanted.version,
  );
}

if (!dependenciesAreCurrent()) {
  console.error("Installing dependencies...");
  const settings = [
    "--include=dev",
    // No dependency needs its install script, and ours would only run this file again.
    "--ignore-scripts",
    // npm would warn that the RocksDB binding declares a later Node.js. It works on ours.
    "--loglevel=error",
    ...OWN_NPM_SETTINGS,
  ];
  const install = spawnSync("npm", ["ci", ...settings], { cwd: ROOT, stdio: ["ignore", 2, 2] });
  if (install.status !== 0) process.exit(1);
}
ensureRocksDbBinding();
if (process.argv.includes("--build")) buildDist();
