/** Secrets from files, and the rule that nothing is exposed to the network without them. */
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { messageOf, StartupError } from "../common/errors.ts";
import { isLoopback } from "./flags/addresses.ts";

export function readFlagFile(flagName: string, file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch (cause) {
    throw new StartupError(`cannot read ${flagName}: ${messageOf(cause)}`, { cause });
  }
}

/** White space around the secret is not part of it, as in ArangoDB. */
export function readSecret(file: string, flagName = "--jwt-secret-file"): string {
  const secret = readFlagFile(flagName, file).trim();
  if (secret === "") throw new StartupError(`the secret in ${file} is empty`);
  return secret;
}

/** The value of `flagName`, or of its twin that ends in `-file`. */
export function choosePassword(flagName: string, given?: string, file?: string): string | undefined {
  if (file === undefined) return given;
  if (given !== undefined) throw new StartupError(`give either ${flagName} or ${flagName}-file, not both`);
  return readPassword(`${flagName}-file`, file);
}

/** A password may end in a space, but not in a line end. */
export function readPassword(flagName: string, file: string): string {
  const password = readFlagFile(flagName, file).replace(/[\r\n]+$/, "");
  if (password === "") throw new StartupError(`the password in ${file} is empty`);
  return password;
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
