/** Checksums and hashes. Digests are in lower case; CRC32 and FNV64 are in upper case without leading zeros. */
import { createHash } from "node:crypto";
import { valueKey } from "../../../common/values/order.ts";
import { expectNumber } from "../arguments.ts";
import { spendOnWalk } from "../cost.ts";
import { BAD_ARGUMENT, define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { ofUtf8 } from "./encodings.ts";

/** Castagnoli's polynomial, with its bits reversed. The `crc32` of node:zlib has another. */
const POLYNOMIAL = 0x82f63b78;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
  return crc;
});

export const HASH_FUNCTIONS: readonly AqlFunction[] = [
  ...["MD5", "SHA1", "SHA256", "SHA512"].map((name) =>
    ofUtf8(name, (bytes) => createHash(name).update(bytes).digest("hex")),
  ),
  ofUtf8("CRC32", (bytes) => crc32c(bytes).toString(16).toUpperCase()),
  ofUtf8("FNV64", (bytes) => fnv1a(bytes).toString(16).toUpperCase()),
  define("HASH", [1, 1], ([value], context) => {
    spendOnWalk(context, value);
    const key = valueKey(value);
    return createHash("sha1").update(key).digest().readUIntBE(0, 6);
  }),
  define("MINHASH_COUNT", [1, 1], ([value]) => {
    const error = expectNumber(value);
    if (error <= 0 || error >= 1) throw BAD_ARGUMENT;
    return Math.ceil((1 / error) ** 2);
  }),
  define("MINHASH_ERROR", [1, 1], ([value]) => {
    const hashes = Math.trunc(expectNumber(value));
    if (hashes < 1) throw BAD_ARGUMENT;
    return 1 / Math.sqrt(hashes);
  }),
];

function crc32c(bytes: Buffer): number {
  return ~bytes.reduce((crc, byte) => (crc >>> 8) ^ (CRC_TABLE[(crc ^ byte) & 255] as number), ~0) >>> 0;
}

/** In 32-bit halves, to make no bigint for each byte. The multiplier is 2^40 + 0x1b3. */
function fnv1a(bytes: Buffer): bigint {
  let [high, low] = [0xcbf29ce4, 0x84222325];
  for (const byte of bytes) {
    const mixed = (low ^ byte) >>> 0;
    const product = mixed * 0x1b3;
    high = (Math.imul(high, 0x1b3) + (mixed << 8) + Math.floor(product / 2 ** 32)) >>> 0;
    low = product >>> 0;
  }
  return (BigInt(high) << 32n) | BigInt(low);
}
