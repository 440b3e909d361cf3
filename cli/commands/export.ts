import { defineTool, switchFlag } from "../data/tool.ts";
import type { Flags, Values } from "../flags/flag.ts";
import { clamped, duration, listOf, oneOf, text, type ValueType, wholeNumber } from "../flags/value-types.ts";

/** In seconds, of which 0 means no limit. */
const runtime: ValueType<number> = {
  placeholder: duration.placeholder,
  parse: (value) => (/^0(\.0*)?$/.test(value) ? 0 : duration.parse(value) / 1000),
  format: String,
};

const FLAGS = {
  directory: { name: "--output-directory", type: text("DIR"), help: "where the files go", default: "export" },
  overwrites: switchFlag("--overwrite", "write into a directory that is not empty"),
  collections: { name: "--collection", type: listOf(text("NAME")), help: "collections to export", default: [] },
  query: {
    name: "--custom-query",
    alias: "--query",
    mayBeEmpty: true,
    type: text("AQL"),
    help: "a query whose results to export, in place of collections",
  },
  queryFile: { name: "--custom-query-file", type: text("FILE"), help: "a file with that query", mayBeEmpty: true },
  bindVars: { name: "--custom-query-bindvars", type: text("JSON"), help: "its bind parameters", mayBeEmpty: true },
  maxRuntime: {
    name: "--custom-query-max-runtime",
    alias: "--query-max-runtime",
    type: runtime,
    help: "how long it may run",
  },
  type: {
    name: "--type",
    type: oneOf("TYPE", ["jsonl", "json", "csv"]),
    help: "jsonl, json or csv",
    default: "jsonl" as const,
  },
  fields: {
    name: "--fields",
    type: listOf(text("NAME")),
    help: "CSV: the attributes that are its columns",
    mayBeEmpty: true,
  },
  escapesFormulas: switchFlag(
    "--escape-csv-formulae",
    "CSV: put ' before text that a spreadsheet would evaluate",
    true,
  ),
  compresses: switchFlag("--compress-output", "gzip the files"),
  batchSize: {
    name: "--documents-per-batch",
    type: clamped(wholeNumber, 1, 1_000_000),
    help: "results to fetch at a time",
    default: 1000,
  },
} satisfies Flags;

export type ExportOptions = Values<typeof FLAGS>;

export const exportCommand = defineTool({
  name: "export",
  summary: "write collections or a query's results as JSON, JSON Lines or CSV",
  description:
    "Writes collections, or the results of a query, as JSON, JSON Lines or CSV. It takes the flags of arangoexport.",
  examples: [
    "zutano export --collection customers --type csv --fields _key,name,email",
    `zutano export --custom-query 'FOR o IN orders FILTER o.total > @least RETURN o' --custom-query-bindvars '{"least":100}'`,
  ],
  flags: FLAGS,
  operand: "directory",
  withoutEffect: "xgmml-label-attribute= xgmml-label-only",
  refused: [{ names: "graph-name=", reason: "there is no export to XGMML; export the graph's collections" }],
  run: async (context, options) => (await import("../data/export/export.ts")).exportData(context, options),
});
