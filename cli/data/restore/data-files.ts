/** Reads the documents of one collection of a dump. */
import { ArangoError } from "../../../common/errors.ts";
import { parseJson, stringifyJson } from "../../../common/values/json.ts";
import { isObject, type ValueObject } from "../../../common/values/value.ts";
import { CommandFailed } from "../../client/connection.ts";
import { DATA_FILE, MARKERS } from "../dump-format.ts";
import { decode } from "../input/decode.ts";
import { type Line, linesOf } from "../input/lines.ts";
import { Source } from "../input/source.ts";
import { excerpt } from "../report.ts";
import { velocyPackLines } from "./velocypack-lines.ts";

export interface StoredDocument extends Line {
  readonly kind: "document";
  readonly document: ValueObject;
}

/** Dumps from before ArangoDB 3.7 can be journals, in which a later line replaces or removes a document. */
export type Entry = StoredDocument | { readonly kind: "removal"; readonly line: number; readonly key: string };

export interface Survey {
  readonly lines: number;
  readonly hasEnvelopes: boolean;
}

export async function* entriesOf(source: Source): AsyncGenerator<Entry[]> {
  try {
    for await (const lines of dataLines(source)) yield lines.map(toEntry);
  } catch (error) {
    throw inFile(source, error);
  }
}

/** For `_graphs` and `_users`, which are small. */
export async function readAll(paths: readonly string[]): Promise<ValueObject[]> {
  const byKey = new Map<unknown, ValueObject>();
  for (const path of paths) {
    for await (const entries of entriesOf(new Source(path))) {
      for (const entry of entries) {
        if (entry.kind === "removal") byKey.delete(entry.key);
        else byKey.set(entry.document._key ?? entry, entry.document);
      }
    }
  }
  return [...byKey.values()];
}

/** Reads a file to its end, which shows whether it is damaged or cut short. Only its first and last lines are parsed. */
export async function survey(source: Source, onChunk: () => void): Promise<Survey> {
  let count = 0;
  let first: Line | undefined;
  let last: Line | undefined;
  try {
    for await (const lines of dataLines(source)) {
      count += lines.length;
      first ??= lines[0];
      last = lines.at(-1) ?? last;
      onChunk();
    }
    if (source.bytesRead === 0 && source.name.endsWith(".gz"))
      throw new CommandFailed("the file is damaged or cut short: it has no bytes");
    if (last !== undefined) toEntry(last);
    return { lines: count, hasEnvelopes: first !== undefined && isEnvelope(parseLine(first)) };
  } catch (error) {
    throw inFile(source, error);
  }
}

export function inFile({ name }: Source, cause: unknown): unknown {
  const lacksName = cause instanceof CommandFailed && !cause.message.startsWith(name);
  return lacksName ? new CommandFailed(`${name}: ${cause.message}`, { cause }) : cause;
}

function dataLines(source: Source): AsyncGenerator<Line[]> {
  const isVelocyPack = DATA_FILE.exec(source.name)?.groups?.format === "vpack";
  return isVelocyPack ? velocyPackLines(source.chunks()) : linesOf(decode(source.chunks()));
}

function toEntry({ line, text }: Line): Entry {
  const parsed = parseLine({ line, text });
  if (!isEnvelope(parsed)) return { kind: "document", line, text, document: parsed };
  const data = isObject(parsed.data) ? parsed.data : {};
  const key = data._key ?? parsed.key;
  if (parsed.type === MARKERS.removal) return { kind: "removal", line, key: String(key) };
  const document = key === undefined ? data : { ...data, _key: key };
  return { kind: "document", line, text: stringifyJson(document), document };
}

/** By the line, since `useEnvelope` is missing from old dumps, and wrong in some that were put together by hand. */
function isEnvelope({ _key, type, data, key }: ValueObject): boolean {
  const isMarker = Object.values(MARKERS).some((marker) => marker === type);
  return _key === undefined && isMarker && (isObject(data) || typeof key === "string");
}

function parseLine({ line, text }: Line): ValueObject {
  try {
    const value = parseJson(text);
    if (isObject(value)) return value;
  } catch (error) {
    if (!(error instanceof ArangoError)) throw error;
  }
  throw new CommandFailed(`line ${line}: the file is damaged or cut short: ${excerpt(text)} is no document`);
}
