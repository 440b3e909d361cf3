import { InvalidArgumentError } from "commander";
import { MiB } from "../../common/limits.ts";
import { assignment, batchSize, defineTool, switchFlag, threadCount } from "../data/tool.ts";
import type { Flags, Values } from "../flags/flag.ts";
import { anyText, oneOf, repeated, text, truth, type ValueType, wholeNumber } from "../flags/value-types.ts";

const separator: ValueType<string> = {
  ...text("TEXT"),
  parse(value) {
    if (value === "" || /[\r\n]/.test(value)) throw new InvalidArgumentError("Expected a character, such as ; or \\t.");
    return value === "\\t" ? "\t" : value;
  },
};

const quote: ValueType<string> = {
  ...text("CHARACTER"),
  parse(value) {
    if (!/^[!-~]?$/.test(value)) throw new InvalidArgumentError("Expected one ASCII character, or none.");
    return value;
  },
};

const template: Pick<ValueType<string>, "parse"> = {
  parse(value) {
    if (/^([^[\]]|\[[^[\]]+\])+$/.test(value)) return value;
    throw new InvalidArgumentError("Expected text with the names of columns in brackets, such as [first]-[last].");
  },
};

const FLAGS = {
  file: { name: "--file", type: text("FILE"), help: "the file to import, or - for standard input" },
  collection: { name: "--collection", type: text("NAME"), help: "the collection to import into", required: true },
  type: {
    name: "--type",
    type: oneOf("TYPE", ["auto", "json", "jsonl", "csv", "tsv"]),
    help: "json, jsonl, csv or tsv",
    default: "auto" as const,
  },
  encoding: {
    name: "--encoding",
    type: text("NAME"),
    help: "the file's encoding, such as windows-1252 (default: that of its byte-order mark, or UTF-8)",
  },
  createsCollection: switchFlag("--create-collection", "make the collection if it is missing"),
  collectionType: {
    name: "--create-collection-type",
    type: oneOf("TYPE", ["document", "edge"]),
    help: "document or edge",
    default: "document" as const,
  },
  createsDatabase: switchFlag("--create-database", "make the database if it is missing"),
  overwrites: switchFlag("--overwrite", "empty the collection first"),
  onDuplicate: {
    name: "--on-duplicate",
    type: oneOf("ACTION", ["error", "update", "replace", "ignore"]),
    help: "what a _key that is taken leads to: error, update, replace or ignore",
    default: "error" as const,
  },
  fromPrefix: {
    name: "--from-collection-prefix",
    mayBeEmpty: true,
    type: text("NAME"),
    help: "the collection of a _from that is only a key",
  },
  toPrefix: {
    name: "--to-collection-prefix",
    mayBeEmpty: true,
    type: text("NAME"),
    help: "the collection of a _to that is only a key",
  },
  overwritesPrefixes: switchFlag("--overwrite-collection-prefix", "put those prefixes on whole ids too"),
  removed: {
    name: "--remove-attribute",
    type: repeated(anyText("NAME")),
    help: "an attribute to leave out",
    default: [],
  },
  maxErrors: {
    name: "--max-errors",
    type: wholeNumber,
    help: "stop once more rows than this were bad",
    default: 20,
  },
  batchBytes: {
    name: "--batch-size",
    type: batchSize,
    help: "the size of one request",
    default: 4 * MiB,
  },
  threads: {
    name: "--threads",
    type: threadCount,
    help: "requests under way at once; with more than one, rows are written in no fixed order",
    default: 1,
  },
  separator: {
    name: "--separator",
    mayBeEmpty: true,
    type: separator,
    help: "tables: what stands between cells (default: detected)",
  },
  quote: { name: "--quote", type: quote, help: `tables: what encloses a cell, or '' for nothing (default: ")` },
  backslashEscapes: switchFlag("--backslash-escape", 'tables: a quote within quotes is written \\", not ""'),
  skippedLines: {
    name: "--skip-lines",
    type: wholeNumber,
    help: "tables: the lines above the header (default: detected)",
  },
  headersFile: {
    name: "--headers-file",
    mayBeEmpty: true,
    type: text("FILE"),
    help: "tables: a file with the header, if the table has none",
  },
  ignoresMissing: switchFlag("--ignore-missing", "tables: accept rows with fewer cells than the header"),
  converts: switchFlag("--convert", "tables: read numbers, true, false and null as such, unless they are quoted", true),
  isExported: {
    name: "--as-exported",
    type: truth,
    help: "tables: read guards ('=text), arrays and objects as 'zutano export' writes them (default: detected)",
  },
  decimalMark: {
    name: "--decimal-separator",
    type: oneOf("MARK", [".", ","]),
    help: "tables: the decimal mark, . or , (default: detected)",
  },
  datatypes: {
    name: "--datatype",
    type: repeated(assignment("COLUMN=TYPE", oneOf("TYPE", ["null", "boolean", "number", "string"]))),
    help: "tables: a column's type: null, boolean, number or string",
    default: [],
  },
  translations: {
    name: "--translate",
    type: repeated(assignment("COLUMN=ATTRIBUTE", text("ATTRIBUTE"))),
    help: "tables: the attribute that a column goes to",
    default: [],
  },
  merges: {
    name: "--merge-attributes",
    type: repeated(assignment("ATTRIBUTE=TEMPLATE", template)),
    help: "tables: a further attribute, such as name=[first]-[last]",
    default: [],
  },
} satisfies Flags;

export type ImportOptions = Values<typeof FLAGS>;

export const importCommand = defineTool({
  name: "import",
  summary: "load JSON, JSON Lines, CSV or TSV into a collection",
  description:
    "Loads JSON, JSON Lines, CSV or TSV, gzipped or not, into a collection. It takes the flags of arangoimport. " +
    "The exit status is 2 if rows were left out, and 1 if it stopped early.",
  examples: [
    "zutano import customers.csv --collection customers --create-collection --translate id=_key",
    "xzcat orders.jsonl.xz | zutano import --file - --collection orders --on-duplicate replace",
  ],
  flags: FLAGS,
  operand: "file",
  withoutEffect: "auto-rate-limit latency",
  refused: [
    { names: "skip-validation", reason: "set the level of the collection's schema to none for the time of the import" },
  ],
  run: async (context, options) => (await import("../data/import/import.ts")).importFile(context, options),
});
