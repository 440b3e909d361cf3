/** The `fulltext` index: an inverted index of the words in one attribute, in lower case, which only `FULLTEXT()` reads. */
import { refusal } from "../../common/errors.ts";
import type { AnalyzerDefinition } from "../../common/plan/records.ts";
import { parseFields } from "../fields.ts";
import type { FieldRule, Path } from "../inverted/definition.ts";
import type { SearchQuery } from "../inverted/query.ts";
import { isPlainPath, segmentsOf } from "../inverted/settings.ts";
import type { IndexKind } from "../kind.ts";

const WORDS: AnalyzerDefinition = {
  name: "fulltext",
  type: "segmentation",
  properties: { break: "alpha", case: "lower" },
  features: [],
};

const DEFAULT_MIN_LENGTH = 2;
const MAX_WORDS = 32;
const WORD = /^(?<sign>[-+|]?)(?:(?<qualifier>[^:]*):)?(?<word>.+)$/;

export const FULLTEXT: IndexKind = {
  types: ["fulltext"],

  parse(body) {
    const fields = parseFields(body);
    const [field = ""] = fields;
    if (fields.length > 1 || !isPlainPath(field)) throw body.invalid("fields", "one path, without [*]");
    if (body.boolean("global")) throw body.invalid("global", "false for a fulltext index");
    const minLength = Math.max(1, Math.trunc(body.amount("minLength") ?? DEFAULT_MIN_LENGTH));
    const bare = { analyzers: [], fields: [], includeAllFields: false, tracksPresence: false };
    let root: FieldRule = { ...bare, analyzers: [{ name: WORDS.name, features: [], minLength }], arrays: "members" };
    for (const name of field.split(".").reverse()) root = { ...bare, arrays: "ignore", fields: [{ name, ...root }] };
    const search = { analyzers: [WORDS], root, primarySort: [], storedValues: [] };
    return { fields, storedValues: [], unique: false, sparse: true, settings: { minLength }, search };
  },

  identityOf: ({ fields, settings = {} }) => [[...fields], settings],

  describe: ({ settings = {} }) => settings,

  segmentsOf,
};

/** Reads a text such as `banana,|prefix:app,-pear`, whose operators apply from left to right. */
export function fulltextQuery(path: Path, text: string): SearchQuery {
  const invalid = (reason: string): Error => refusal("BAD_PARAMETER", `invalid fulltext query: ${reason}`);
  const parts = text.split(/[\s,]+/, MAX_WORDS + 2).filter((part) => part !== "");
  if (parts.length === 0 || parts.length > MAX_WORDS) throw invalid(`it must have 1 to ${MAX_WORDS} words`);
  const field = { path, analyzer: WORDS.name };
  let query: SearchQuery | undefined;
  for (const part of parts) {
    const { sign, qualifier = "complete", word = "" } = WORD.exec(part)?.groups ?? {};
    if (qualifier !== "complete" && qualifier !== "prefix") throw invalid(`'${qualifier}:' is no qualifier`);
    const term = word.toLowerCase();
    const leaf: SearchQuery =
      qualifier === "prefix" ? { kind: "prefix", field, prefix: term } : { kind: "term", field, term };
    if (query === undefined) query = sign === "-" ? { kind: "or", operands: [] } : leaf;
    else if (sign === "|") query = { kind: "or", operands: [query, leaf] };
    else query = { kind: "and", operands: [query, sign === "-" ? { kind: "not", operand: leaf } : leaf] };
  }
  return query as SearchQuery;
}
