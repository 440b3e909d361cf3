/** Access tokens: `v1.`, then in hexadecimal the user's name and 32 random bytes. Only a hash of one is stored. */
import { createHash, randomBytes } from "node:crypto";

const SECRET_BYTES = 32;
const TOKEN = new RegExp(`^v1\\.((?:[0-9a-f]{2})+)[0-9a-f]{${2 * SECRET_BYTES}}$`);

export function newAccessToken(userName: string): string {
  return `v1.${Buffer.concat([Buffer.from(userName), randomBytes(SECRET_BYTES)]).toString("hex")}`;
}

/** The user that the text names, if it has the form of a token. It may still be a forgery. */
export function userOfAccessToken(text: string): string | undefined {
  const name = TOKEN.exec(text)?.[1];
  return name === undefined ? undefined : Buffer.from(name, "hex").toString();
}

/** A token cannot be guessed as a password can, so a fast hash will do. */
export function hashAccessToken(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

export function fingerprintOf(token: string): string {
  return `v1...${token.slice(-6)}`;
}
