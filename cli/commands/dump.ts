import { MiB } from "../../common/limits.ts";
import { batchSize, defineTool, switchFlag } from "../data/tool.ts";
import type { Flags, Values } from "../flags/flag.ts";
import { clamped, listOf, text, wholeNumber } from "../flags/value-types.ts";

const FLAGS = {
  directory: { name: "--output-directory", type: text("DIR"), help: "where the dump goes", default: "dump" },
  overwrites: switchFlag("--overwrite", "replace a dump in that directory, once the new one is whole"),
  allDatabases: switchFlag("--all-databases", "dump every database, each into a directory of its own"),
  collections: { name: "--collection", type: listOf(text("NAME")), help: "dump only these", default: [] },
  ignored: { name: "--ignore-collection", type: listOf(text("NAME")), help: "leave these out", default: [] },
  includesSystem: switchFlag("--include-system-collections", "dump system collections too, and in _system the users"),
  ignoresPrototypes: switchFlag(
    "--ignore-distribute-shards-like-errors",
    "dump a collection without the one that it is distributed like",
  ),
  dumpsViews: switchFlag("--dump-views", "write the definitions of views", true),
  dumpsData: switchFlag("--dump-data", "dump the documents, and not only the structure", true),
  compresses: switchFlag("--compress-output", "gzip the data files", true),
  splitsFiles: switchFlag("--split-files", "start a new data file after each 256 MiB of documents"),
  usesEnvelope: switchFlag("--envelope", "wrap each document as arangodump did before 3.8"),
  batchDocuments: {
    name: "--docs-per-batch",
    type: clamped(wholeNumber, 1, 25_000),
    help: "the most documents to read at a time",
    default: 10_000,
  },
  batchBytes: { name: "--batch-size", type: batchSize, help: "about how much to read at a time", default: 4 * MiB },
} satisfies Flags;

export type DumpOptions = Values<typeof FLAGS>;

export const dumpCommand = defineTool({
  name: "dump",
  summary: "write one snapshot of a database to a directory",
  description:
    "Writes a database to a directory, as it was at one instant on all its shards. Writers are not held up. " +
    "It takes the flags of arangodump, and writes its layout.",
  examples: [
    "zutano dump --server.database shop --output-directory backups/shop",
    "zutano dump --all-databases --include-system-collections --output-directory backups/monday --overwrite",
  ],
  flags: FLAGS,
  operand: "directory",
  withoutEffect: `threads= initial-batch-size= parallel-dump dbserver-prefetch-batches= dbserver-worker-threads=
    local-network-threads= local-writer-threads=`,
  refused: [
    { names: "dump-vpack", reason: "dumps are JSON" },
    { names: "maskings=", reason: "export a --custom-query that leaves the sensitive attributes out" },
    { names: "shard= tick-start= tick-end=", reason: "a dump holds whole collections", unless: /^0?$/ },
    { names: "force", reason: "a dump is whole, or there is none" },
  ],
  run: async (context, options) => (await import("../data/dump/dump.ts")).dump(context, options),
});
