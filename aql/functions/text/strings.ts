/** Joining, cutting and trimming strings. Arguments are cast. */
import { MiB } from "../../../common/limits.ts";
import type { Value } from "../../../common/values/value.ts";
import type { Context } from "../../context.ts";
import { asInteger, asText, expectString, isNumber, spreadSoleArray } from "../arguments.ts";
import { CHARACTER_BYTES, copied } from "../cost.ts";
import { BAD_ARGUMENT, define, MANY, Objection } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { characterCount, charactersOf, sliceCharacters, unitsAt } from "./characters.ts";

const WHITESPACE: ReadonlySet<string> = new Set("\r\n \t");
const REPEAT_LIMIT_BYTES = 16 * MiB;
const TOO_MANY_REPEATS = new Objection("RESOURCE_LIMIT", "the result would exceed 16 MiB");
const TOKEN_ALPHABET = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
const LONGEST_TOKEN = 65_536;

export const STRING_FUNCTIONS: readonly AqlFunction[] = [
  define("CHAR_LENGTH", [1, 1], ([text], context) => characterCount(asText(context, text))),
  define("LOWER", [1, 1], ([text], context) => asText(context, text).toLowerCase()),
  define("UPPER", [1, 1], ([text], context) => asText(context, text).toUpperCase()),

  define("CONCAT", [1, MANY], (args, context) => concatenate(context, args, "")),
  define("CONCAT_SEPARATOR", [2, MANY], ([separator, ...args], context) =>
    concatenate(context, args, asText(context, separator)),
  ),
  define("REPEAT", [2, 3], ([text, count, separator = ""], context) =>
    repeat(context, asText(context, text), asInteger(count), asText(context, separator)),
  ),

  define("LEFT", [2, 2], ([text, count], context) =>
    sliceCharacters(asText(context, text), 0, Math.max(0, asInteger(count))),
  ),
  define("RIGHT", [2, 2], ([value, count], context) => {
    const text = asText(context, value);
    return sliceCharacters(text, Math.max(0, characterCount(text) - asInteger(count)));
  }),
  define("SUBSTRING", [2, 3], ([value, offset, length], context) => {
    const text = asText(context, value);
    const start = asInteger(offset) < 0 ? Math.max(0, characterCount(text) + asInteger(offset)) : asInteger(offset);
    return sliceCharacters(text, start, length === undefined ? undefined : start + Math.max(0, asInteger(length)));
  }),
  define("SUBSTRING_BYTES", [2, 5], ([text, offset, length, left = 0, right = left], context) => {
    const bytes = Buffer.from(asText(context, expectString(text)));
    const start = Math.min(bytes.length, Math.max(0, asInteger(offset) + (asInteger(offset) < 0 ? bytes.length : 0)));
    const end = length === undefined ? bytes.length : Math.min(bytes.length, start + Math.max(0, asInteger(length)));
    if (isContinuation(bytes, start) || isContinuation(bytes, end)) throw BAD_ARGUMENT;
    return bytes.toString("utf8", widen(bytes, start, -1, asInteger(left)), widen(bytes, end, 1, asInteger(right)));
  }),

  define("LTRIM", [1, 2], ([text, chars], context) => trimStart(asText(context, text), unwanted(context, chars))),
  define("RTRIM", [1, 2], ([text, chars], context) => trimEnd(asText(context, text), unwanted(context, chars))),
  define("TRIM", [1, 2], ([value, option], context) => {
    const text = asText(context, value);
    if (option === 1) return trimStart(text, WHITESPACE);
    if (option === 2) return trimEnd(text, WHITESPACE);
    const chars = isNumber(option) ? WHITESPACE : unwanted(context, option);
    return trimEnd(trimStart(text, chars), chars);
  }),

  define("UUID", [0, 0], (_args, context) => context.uuid(), { volatile: true }),
  define("RANDOM_TOKEN", [1, 1], ([length], context) => randomToken(context, asInteger(length)), { volatile: true }),
];

function concatenate(context: Context, args: readonly Value[], separator: string): string {
  const pieces = copied(context, spreadSoleArray(args)).filter((piece) => piece !== null);
  context.spend(pieces.length * separator.length * CHARACTER_BYTES);
  return pieces.map((piece) => asText(context, piece)).join(separator);
}

function repeat(context: Context, text: string, count: number, separator: string): string {
  if (count < 0) throw BAD_ARGUMENT;
  if (count === 0 || text + separator === "") return "";
  const bytes = count * Buffer.byteLength(text) + (count - 1) * Buffer.byteLength(separator);
  if (bytes > REPEAT_LIMIT_BYTES) throw TOO_MANY_REPEATS;
  context.spend(bytes * CHARACTER_BYTES);
  return (text + separator).repeat(count - 1) + text;
}

function isContinuation(utf8: Buffer, at: number): boolean {
  return ((utf8[at] ?? 0) & 0xc0) === 0x80;
}

/** Moves a boundary in UTF-8 by whole characters. */
function widen(utf8: Buffer, boundary: number, direction: 1 | -1, characters: number): number {
  const limit = direction === 1 ? utf8.length : 0;
  let at = boundary;
  for (let left = characters; left > 0 && at !== limit; ) {
    at += direction;
    if (!isContinuation(utf8, at)) left--;
  }
  return at;
}

function unwanted(context: Context, chars: Value | undefined): ReadonlySet<string> {
  return chars === undefined || chars === null ? WHITESPACE : new Set(charactersOf(context, asText(context, chars)));
}

function trimStart(text: string, chars: ReadonlySet<string>): string {
  let start = 0;
  for (const char of text) {
    if (!chars.has(char)) break;
    start += char.length;
  }
  return text.slice(start);
}

function trimEnd(text: string, chars: ReadonlySet<string>): string {
  for (let end = text.length; end > 0; ) {
    const start = end - unitsAt(text, end - 2);
    if (!chars.has(text.slice(start, end))) return text.slice(0, end);
    end = start;
  }
  return "";
}

function randomToken(context: Context, length: number): string {
  if (length < 0 || length > LONGEST_TOKEN) throw BAD_ARGUMENT;
  context.spend(length * CHARACTER_BYTES);
  return Array.from({ length }, () => TOKEN_ALPHABET[Math.floor(context.random() * TOKEN_ALPHABET.length)]).join("");
}
