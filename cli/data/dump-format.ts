/**
 * The files of a dump. The layout is arangodump's, so these shapes are a storage format: add optional fields freely, and
 * raise `DUMP_FORMAT` for anything else.
 *
 *     dump.json, ENCRYPTION
 *     <collection>_<MD5 of its name>.structure.json
 *     <view>_<MD5 of its name>.view.json
 *     <collection>_<MD5 of its name>[.<part>].data.json[.gz]     one document on each line
 *
 * A dump of all databases has such a directory for each. What we add is under the attribute `zutano`, and lets a
 * restore tell that no file and no document is missing.
 */
import { createHash } from "node:crypto";
import type { EdgeDefinition } from "../../common/plan/records.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";

export const DUMP_FORMAT = 1;

export const MANIFEST_FILE = "dump.json";
export const ENCRYPTION_FILE = "ENCRYPTION";
/** Beside the directories of a dump of all databases. */
export const DATABASES_FILE = "databases.json";
/** A directory that has this file is no whole dump, whatever else it has. */
export const INCOMPLETE_FILE = "INCOMPLETE";
/** Starts the name of the directory in which a dump is made. */
export const STAGING_PREFIX = ".partial-";

export const STRUCTURE_SUFFIX = ".structure.json";
export const VIEW_SUFFIX = ".view.json";
export const DATA_FILE = /^(?<stem>.+?)(?:\.(?<part>\d+))?\.data\.(?<format>json|vpack)(?<gz>\.gz)?$/;

export const GRAPHS = "_graphs";
export const ANALYZERS = "_analyzers";
export const USERS = "_users";

/** In the envelopes that arangodump used to put around each document. */
export const MARKERS = { document: 2300, edge: 2301, removal: 2302 } as const;

export interface DatabaseProperties {
  readonly sharding?: string;
  readonly replicationFactor?: number | "satellite";
  readonly writeConcern?: number;
}

export interface Manifest {
  readonly database?: string;
  readonly createdAt?: string;
  readonly useEnvelope?: boolean;
  readonly useVPack?: boolean;
  readonly properties?: DatabaseProperties;
  readonly zutano?: {
    readonly format: number;
    readonly version: string;
    readonly collections: readonly string[];
    readonly views?: readonly string[];
  };
}

export interface DatabaseList {
  readonly zutano: { readonly format: number; readonly databases: readonly string[] };
}

/** A collection's properties. Old dumps, and those of a single server, lack many. */
export interface Parameters {
  readonly name: string;
  readonly type?: number;
  readonly deleted?: boolean;
  readonly waitForSync?: boolean;
  readonly cacheEnabled?: boolean;
  readonly schema?: Value;
  readonly computedValues?: Value;
  readonly keyOptions?: ValueObject;
  readonly numberOfShards?: number;
  /** In ArangoDB's dumps: the servers of each shard. */
  readonly shards?: ValueObject;
  readonly shardKeys?: readonly string[];
  readonly shardingStrategy?: string;
  readonly distributeShardsLike?: string;
  readonly replicationFactor?: number | "satellite";
  readonly writeConcern?: number;
  readonly minReplicationFactor?: number;
  readonly isSmart?: boolean;
  /** ArangoDB does not say it. */
  readonly isEnterprise?: boolean;
  /** One of the hidden collections in which ArangoDB keeps smart edges. */
  readonly isSmartChild?: boolean;
  readonly isDisjoint?: boolean;
  readonly smartGraphAttribute?: string;
  readonly smartJoinAttribute?: string;
}

export interface IndexDefinition {
  readonly type: string;
  readonly name?: string;
  readonly fields?: readonly Value[];
  readonly unique?: boolean;
}

export interface Structure {
  readonly parameters: Parameters;
  readonly indexes?: readonly IndexDefinition[];
  /** Without `documents`, the dump was taken without data. */
  readonly zutano?: { readonly documents?: number };
}

/** A document of `_analyzers`. The cluster checks the rest. */
export interface DumpedAnalyzer {
  readonly name: string;
}

/** A document of `_graphs`. */
export interface GraphDefinition
  extends Pick<
    Parameters,
    "numberOfShards" | "replicationFactor" | "writeConcern" | "smartGraphAttribute" | "isDisjoint"
  > {
  readonly _key: string;
  readonly edgeDefinitions?: readonly EdgeDefinition[];
  readonly orphanCollections?: readonly string[];
  readonly isSmart?: boolean;
  /** The collection that the others are distributed like. */
  readonly initial?: string;
}

/** A view's properties. */
export interface ViewDefinition {
  readonly name: string;
  readonly type: string;
  readonly links?: ValueObject;
  readonly indexes?: readonly { readonly collection: string; readonly index: string }[];
}

/** Leaves room in a file's name for the hash and the suffix. */
const MAX_STEM_LENGTH = 200;

/** The hash keeps names apart that differ only in case, or in characters that not every file system takes. */
export function stemOf(collection: string): string {
  return `${collection.replace(/[^\w-]/gu, "+").slice(0, MAX_STEM_LENGTH)}_${hashOf(collection)}`;
}

/** In a dump of all databases. Where it is not the database's name, the manifest within has that. */
export function directoryOf(database: string): string {
  const isPlain = /^[A-Za-z_][\w-]{0,63}$/.test(database) && database !== INCOMPLETE_FILE;
  return isPlain ? database : `+${stemOf(database)}`;
}

export function hashOf(collection: string): string {
  return createHash("md5").update(collection).digest("hex");
}

export function isDumpFile(name: string): boolean {
  const isFixed = [MANIFEST_FILE, ENCRYPTION_FILE, DATABASES_FILE].includes(name);
  return isFixed || name.endsWith(STRUCTURE_SUFFIX) || name.endsWith(VIEW_SUFFIX) || DATA_FILE.test(name);
}

export function collectionsOfView({ links = {}, indexes = [] }: ViewDefinition): string[] {
  return [...Object.keys(links), ...indexes.map(({ collection }) => collection)];
}

export function membersOf({ edgeDefinitions = [], orphanCollections = [] }: GraphDefinition): string[] {
  const connected = edgeDefinitions.flatMap(({ collection, from, to }) => [collection, ...from, ...to]);
  return [...new Set([...connected, ...orphanCollections])];
}
