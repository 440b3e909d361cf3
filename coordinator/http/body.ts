/** Gets a request's body off the socket, as JSON text. Clients send JSON under any content type but VelocyPack's. */
import { isUtf8 } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { promisify } from "node:util";
import { unzip } from "node:zlib";
import { type ArangoError, messageOf, notImplemented, refusal } from "../../common/errors.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { SLICE_BYTES, VELOCYPACK_TYPE } from "../../common/velocypack/format.ts";
import { velocyPackToJson } from "../../common/velocypack/to-json.ts";

export interface BodyLimit {
  readonly bytes: number;
  /** What sets it, for the refusal. */
  readonly source: string;
}

const BYTE_ORDER_MARK = 0xfeff;

export function hasBody({ headers }: IncomingMessage): boolean {
  const length = headers["content-length"];
  return length === undefined ? headers["transfer-encoding"] !== undefined : length !== "0";
}

/** `hold` hears the size as it grows, and may throw. A length that is only announced takes no room from others. */
export async function readBody(
  message: IncomingMessage,
  limit: BodyLimit,
  hold: (bytes: number) => void,
  clock: Clock,
): Promise<string> {
  const { "content-type": type, "content-length": length, "content-encoding": encoding } = message.headers;
  if (Number(length) > limit.bytes) throw tooLarge(limit);

  let bytes = await collect(message, limit, hold);
  if (encoding !== undefined && encoding !== "identity") bytes = await decompress(bytes, encoding, limit);
  hold(bytes.length);
  if (type?.includes(VELOCYPACK_TYPE) && bytes.length > 0) bytes = await unpack(bytes, limit, hold, clock);
  // Decoding would put U+FFFD in place of each bad byte, and we would store something that the client never sent.
  if (!isUtf8(bytes)) throw refusal("HTTP_CORRUPTED_JSON", "invalid JSON: the body is not UTF-8");
  const text = bytes.toString();
  return text.charCodeAt(0) === BYTE_ORDER_MARK ? text.slice(1) : text;
}

function collect(message: IncomingMessage, limit: BodyLimit, hold: (bytes: number) => void): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const cutShort = (): void => reject(refusal("HTTP_BAD_PARAMETER", "the connection closed within the request body"));
    if (message.destroyed) return cutShort();
    const chunks: Buffer[] = [];
    let bytes = 0;
    const take = (chunk: Buffer): void => {
      bytes += chunk.length;
      try {
        if (bytes > limit.bytes) throw tooLarge(limit);
        hold(bytes);
        chunks.push(chunk);
      } catch (error) {
        // The rest is read and dropped. Closing the socket instead could keep the refusal from the client.
        message.off("data", take).resume();
        chunks.length = 0;
        reject(error);
      }
    };
    message.on("data", take);
    message.on("end", () => resolve(chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks.splice(0))));
    message.on("error", cutShort);
  });
}

async function decompress(bytes: Buffer, encoding: string, limit: BodyLimit): Promise<Buffer> {
  if (encoding !== "gzip" && encoding !== "deflate") throw notImplemented(`the content encoding '${encoding}'`);
  try {
    return await promisify(unzip)(bytes, { maxOutputLength: limit.bytes });
  } catch (cause) {
    if (cause instanceof RangeError) throw tooLarge(limit);
    throw refusal("HTTP_BAD_PARAMETER", `cannot decompress the request body: ${messageOf(cause)}`, { cause });
  }
}

/** The limit binds the JSON too, which can be six times as long. */
async function unpack(bytes: Buffer, limit: BodyLimit, hold: (bytes: number) => void, clock: Clock): Promise<Buffer> {
  const slices = velocyPackToJson(bytes);
  for (let step = slices.next(); ; step = slices.next()) {
    if (step.done) return step.value;
    if (step.value > limit.bytes) throw tooLarge(limit);
    hold(step.value);
    if (bytes.length > SLICE_BYTES) await nextTurn(clock);
  }
}

export function tooLarge(limit: BodyLimit): ArangoError {
  const message = `the request body is larger than ${limit.bytes} bytes (${limit.source})`;
  return refusal("RESOURCE_LIMIT", message, { code: 413 });
}
