import { MiB } from "../../common/limits.ts";
import { batchSize, defineTool, switchFlag, threadCount } from "../data/tool.ts";
import type { Flag, Flags, Values } from "../flags/flag.ts";
import { count, integer, listOf, text } from "../flags/value-types.ts";

/** A number for one collection, or else for all. */
export interface Override {
  readonly collection?: string;
  readonly value: number;
}

function overrides(name: string, most: number, help: string): Flag<readonly Override[]> & { default: Override[] } {
  const number = integer("N", 1, most);
  const type = listOf<Override>({
    placeholder: "[COLLECTION=]N",
    parse(given) {
      const at = given.lastIndexOf("=");
      return { collection: at === -1 ? undefined : given.slice(0, at), value: number.parse(given.slice(at + 1)) };
    },
    format: ({ collection, value }) => (collection === undefined ? `${value}` : `${collection}=${value}`),
  });
  return { name, type, help, default: [] };
}

const FLAGS = {
  directory: { name: "--input-directory", type: text("DIR"), help: "the dump", default: "dump" },
  allDatabases: switchFlag("--all-databases", "restore a dump of all databases, each under its own name"),
  createsDatabase: switchFlag("--create-database", "make the database if it is missing"),
  forcesSameDatabase: switchFlag("--force-same-database", "refuse the dump of a database with another name"),
  collections: { name: "--collection", type: listOf(text("NAME")), help: "restore only these", default: [] },
  views: { name: "--view", type: listOf(text("NAME")), help: "restore only these views", default: [] },
  includesSystem: switchFlag(
    "--include-system-collections",
    "restore system collections too, and in _system the users",
  ),
  createsCollections: switchFlag(
    "--create-collection",
    "make the collections, with their indexes, graphs and views",
    true,
  ),
  overwrites: switchFlag("--overwrite", "replace collections that exist; otherwise, add to them", true),
  importsData: switchFlag("--import-data", "load the documents", true),
  shards: overrides("--number-of-shards", 1_000_000, "shards, in place of the dump's"),
  copies: overrides("--replication-factor", 10, "copies of each shard, in place of the dump's"),
  defaultShards: { name: "--default-number-of-shards", type: count, help: "shards, where the dump does not say" },
  defaultCopies: {
    name: "--default-replication-factor",
    type: integer("N", 1, 10),
    help: "copies, where the dump does not say",
  },
  writeConcerns: overrides("--write-concern", 10, "the least copies in sync for a write, in place of the dump's"),
  ignoresPrototypes: switchFlag(
    "--ignore-distribute-shards-like-errors",
    "restore a collection without the one that it is distributed like",
  ),
  forces: switchFlag("--force", "go on without documents, files or unique indexes that would stop the restore"),
  batchBytes: {
    name: "--batch-size",
    type: batchSize,
    help: "the size of one request",
    default: 4 * MiB,
  },
  threads: { name: "--threads", type: threadCount, help: "requests under way at once", default: 2 },
} satisfies Flags;

export type RestoreOptions = Values<typeof FLAGS>;

export const restoreCommand = defineTool({
  name: "restore",
  summary: "load a dump of Zutano or ArangoDB",
  description:
    "Loads a dump of 'zutano dump' or of arangodump, in place of the collections that it has. It needs an " +
    "administrator, and takes the flags of arangorestore. The exit status is 2 if something was left out, and 1 if " +
    "it stopped early.",
  examples: [
    "zutano restore --input-directory backups/shop --server.database shop --create-database",
    "zutano restore --number-of-shards 6 --number-of-shards countries=1 --replication-factor 3",
  ],
  flags: FLAGS,
  operand: "directory",
  withoutEffect: "enable-revision-trees initial-connect-retries= max-unused-buffers-capacity= envelope",
  refused: [
    { names: "continue", reason: "run the restore again, or name the collections that are left with --collection" },
    {
      names: "cleanup-duplicate-attributes",
      reason: "a document that has a name twice is refused: keep the right value in the dump",
    },
  ],
  run: async (context, options) => (await import("../data/restore/restore.ts")).restore(context, options),
});
