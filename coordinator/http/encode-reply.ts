/**
 * Gives a reply the form that its request asks for: VelocyPack in place of JSON, and compressed.
 *
 * A reply that is sent as it comes stays as it is. If it is another coordinator's, that one has seen the same headers.
 */
import type { IncomingHttpHeaders } from "node:http";
import { promisify } from "node:util";
import { constants, deflate, gzip } from "node:zlib";
import type { Clock } from "../../common/runtime/runtime.ts";
import { VELOCYPACK_TYPE } from "../../common/velocypack/format.ts";
import { jsonToVelocyPack } from "../../common/velocypack/from-json.ts";
import { runInTurns } from "../data/in-turns.ts";
import type { Reply } from "./reply.ts";

export interface EncodedReply extends Omit<Reply, "body"> {
  readonly body?: string | Buffer;
}

/** In the order of our preference. They run on the thread pool. */
const COMPRESSORS = Object.entries({ gzip: promisify(gzip), deflate: promisify(deflate) });

/** A quick test, which most requests fail. `compressFromBytes` is 0 if nothing is to be compressed. */
export function mayNeedEncoding(headers: IncomingHttpHeaders, compressFromBytes: number): boolean {
  return (
    headers.accept?.includes(VELOCYPACK_TYPE) === true ||
    (compressFromBytes > 0 && headers["accept-encoding"] !== undefined)
  );
}

export async function encodeReply(
  reply: Reply,
  headers: IncomingHttpHeaders,
  compressFromBytes: number,
  clock: Clock,
): Promise<EncodedReply> {
  if (!reply.body) return reply;
  const wish = weightOf(VELOCYPACK_TYPE, headers.accept);
  const isPacked = reply.type === undefined && wish > 0 && wish >= weightOf("application/json", headers.accept);
  const body = isPacked ? await runInTurns(clock, jsonToVelocyPack(reply.body)) : reply.body;
  const encoded = { ...reply, body, type: isPacked ? VELOCYPACK_TYPE : reply.type };

  const compressor = COMPRESSORS.find(([name]) => weightOf(name, headers["accept-encoding"]?.toString()) > 0);
  if (compressor === undefined || compressFromBytes === 0 || Buffer.byteLength(body) < compressFromBytes)
    return encoded;
  const [name, compress] = compressor;
  const compressed = await compress(body, { level: constants.Z_BEST_SPEED });
  return { ...encoded, body: compressed, headers: { ...reply.headers, "content-encoding": name } };
}

/** The `q` that a header such as `gzip;q=0.5, deflate` gives to `choice`, or 0 if it does not name it. */
function weightOf(choice: string, header = ""): number {
  for (const entry of header.toLowerCase().split(",")) {
    const [name, ...parameters] = entry.split(";").map((part) => part.trim());
    if (name === choice) return Number(parameters.find((each) => each.startsWith("q="))?.slice(2) ?? 1);
  }
  return 0;
}
