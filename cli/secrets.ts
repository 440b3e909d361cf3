/** The shared secret, and the rule that nothing is exposed to the network without one. */
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { messageOf, StartupError } from "../common/errors.ts";
import { isLoopback } from "./flags/addresses.ts";

/** White space around the secret is not part of it, as in ArangoDB. */
export function readSecret(file: string): string {
  let secret: string;
  try {
    secret = readFileSync(file, "utf8").trim();
  } catch (cause) {
    throw new StartupError(`cannot read --jwt-secret-file: ${messageOf(cause)}`, { cause });
  }
  if (secret === "") throw new StartupError(`the secret in ${file} is empty`);
  return secret;
}

/** Keeps a secret that is already there, so that tokens outlive a restart. */
export function ensureSecretFile(file: string): void {
  if (existsSync(file)) return;
  writeFileSync(`${file}.new`, `${randomBytes(32).toString("hex")}\n`, { mode: 0o600, flush: true });
  renameSync(`${file}.new`, file);
}

/** Refuses to listen beyond loopback unless the flag that protects the server was given. */
export function requireToExpose(host: string, flagName: string, value: string | undefined): void {
  if (value !== undefined || isLoopback(host)) return;
  throw new StartupError(
    `refusing to listen on ${host} without ${flagName}: anyone who could reach it would have full access. ` +
      `Give ${flagName}, or listen on 127.0.0.1.`,
  );
}
