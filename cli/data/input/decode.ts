/**
 * Turns bytes into text: by their byte-order mark, else in the encoding that was named, else as UTF-8.
 * Nothing is guessed, since any bytes are valid in some code page, and a wrong guess would store the wrong letters.
 */
import iconv from "iconv-lite";
import { CommandFailed } from "../../client/connection.ts";
import { excerpt } from "../report.ts";
import { countLineBreaks } from "./lines.ts";
import { peek } from "./source.ts";

/** Longer ones first. */
const BYTE_ORDER_MARKS = Object.entries({
  fffe0000: "utf-32le",
  "0000feff": "utf-32be",
  efbbbf: "utf-8",
  fffe: "utf-16le",
  feff: "utf-16be",
});

/** What a decoder gives for bytes that mean nothing to it. */
const REPLACEMENT = "\ufffd";

/** Without bytes, it ends the text. Gives nothing if the bytes are not valid. */
type Decoder = (bytes: Buffer | undefined) => string | undefined;

export async function* decode(chunks: AsyncGenerator<Buffer>, named = "utf-8"): AsyncGenerator<string> {
  const { first, all } = await peek(chunks);
  const start = first?.toString("hex", 0, 4) ?? "";
  const encoding = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1] ?? named;
  const decoder = decoderFor(encoding);
  let [line, held] = [1, ""];
  const next = (bytes: Buffer | undefined): string => {
    const decoded = decoder(bytes);
    if (decoded === undefined) throw undecodable(encoding, line, bytes);
    const text = held + decoded;
    held = bytes !== undefined && text.endsWith("\r") ? "\r" : "";
    const whole = text.slice(0, text.length - held.length);
    line += countLineBreaks(whole);
    return whole;
  };
  for await (const bytes of all) yield next(bytes);
  yield next(undefined);
}

function decoderFor(encoding: string): Decoder {
  if (!iconv.encodingExists(encoding) || /^(base64|hex)$/i.test(encoding))
    throw new CommandFailed(`--encoding: ${excerpt(encoding)} is not known`);
  // Text in these may itself hold the replacement character, and only Node.js can tell that from a bad byte.
  if (/^utf(-?8|-16[lb]e)$/i.test(encoding)) {
    const strict = new TextDecoder(encoding, { fatal: true });
    return (bytes) => {
      try {
        return strict.decode(bytes, { stream: bytes !== undefined });
      } catch {
        return undefined;
      }
    };
  }
  const decoder = iconv.getDecoder(encoding);
  return (bytes) => {
    const text = bytes === undefined ? (decoder.end() ?? "") : decoder.write(bytes);
    return text.includes(REPLACEMENT) ? undefined : text;
  };
}

/** `bytes` start on `firstLine`, perhaps with the last three bytes of a character. */
function undecodable(encoding: string, firstLine: number, bytes: Buffer = Buffer.alloc(0)): CommandFailed {
  const text = iconv.decode(bytes, encoding);
  const line = firstLine + countLineBreaks(text.slice(0, Math.max(0, text.indexOf(REPLACEMENT, 3))));
  const advice = "name the file's encoding with --encoding, such as windows-1252, windows-1250 or shift_jis";
  return new CommandFailed(`line ${line}: this is not valid ${encoding.toUpperCase()}: ${advice}, or mend the line`);
}
