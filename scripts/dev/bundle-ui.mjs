/** Bundles the web UI into the few files that a coordinator serves. */
import fs from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

export const UI = "ui";
/** All that the bundle is made from. The UI shares the server's JSON code, and AQL's keywords. */
export const UI_SOURCES = [
  UI,
  "common/values",
  "common/errors.ts",
  "common/error-numbers.ts",
  "common/limits.ts",
  "aql/syntax/vocabulary.ts",
  "scripts/dev/bundle-ui.mjs",
  "package-lock.json",
];

const COPIED = ["index.html", "icon.svg"];
const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;

/**
 * @param {string} root
 * @param {string} target
 */
export function bundleUi(root, target) {
  // Not imported, because this file is loaded before the dependencies are installed.
  /** @type {typeof import("esbuild")} */
  const esbuild = createRequire(import.meta.url)("esbuild");
  const { metafile } = esbuild.buildSync({
    absWorkingDir: root,
    entryPoints: [`${UI}/main.tsx`, `${UI}/main.css`],
    entryNames: "app",
    outdir: target,
    bundle: true,
    minify: true,
    format: "esm",
    target: ["chrome123", "firefox121", "safari17.5"],
    banner: { js: "/* Zutano, under Apache-2.0. The libraries in this file are credited in licences.txt. */" },
    legalComments: "none",
    metafile: true,
    logLevel: "warning",
  });
  for (const name of COPIED) fs.copyFileSync(join(root, UI, name), join(target, name));
  const packages = new Set(Object.keys(metafile.inputs).flatMap((input) => PACKAGE_FOLDER.exec(input)?.[0] ?? []));
  const credits = [...packages].sort().map((folder) => creditFor(join(root, folder)));
  fs.writeFileSync(join(target, "licences.txt"), credits.join(`\n${"-".repeat(80)}\n\n`));
}

/** @param {string} folder */
function creditFor(folder) {
  const { name, version } = JSON.parse(fs.readFileSync(join(folder, "package.json"), "utf8"));
  const licence = fs.readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  if (licence === undefined) throw new Error(`${name} comes with no licence, so it cannot be bundled`);
  return `${name} ${version}\n\n${fs.readFileSync(join(folder, licence), "utf8").trim()}\n`;
}
