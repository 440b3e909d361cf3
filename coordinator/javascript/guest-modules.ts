/** Gives QuickJS the text of `guest.ts` and of what it imports. They are the same files that Node.js runs. */
import { readFileSync } from "node:fs";
import { posix } from "node:path";

export interface GuestModules {
  /** Modules are named by their path within the package, so no stack trace tells where that is installed. */
  readonly entry: string;
  resolve(importer: string, specifier: string): string;
  load(name: string): string;
}

const PACKAGE = new URL("../../", import.meta.url);
/** `.ts` if the coordinator runs from its sources. */
const EXTENSION = posix.extname(import.meta.url);

export async function guestModules(): Promise<GuestModules> {
  const esbuild = EXTENSION === ".ts" ? await import("esbuild") : undefined;
  return {
    entry: `coordinator/javascript/guest${EXTENSION}`,
    resolve: (importer, specifier) => posix.join(posix.dirname(importer), specifier),
    load(name) {
      const text = readFileSync(new URL(name, PACKAGE), "utf8");
      return esbuild?.transformSync(text, { loader: "ts", target: "es2023" }).code ?? text;
    },
  };
}
