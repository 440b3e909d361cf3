/** Checks the JSON files of a dump, which people edit, for as much as a restore relies on. The cluster checks the rest. */
import { readFile } from "node:fs/promises";
import { Ajv, type SchemaObject } from "ajv";
import { messageOf } from "../../../common/errors.ts";
import { parseJson } from "../../../common/values/json.ts";
import { CommandFailed } from "../../client/connection.ts";
import type {
  DatabaseList,
  DumpedAnalyzer,
  GraphDefinition,
  Manifest,
  Structure,
  ViewDefinition,
} from "../dump-format.ts";

export type Shape<T> = (value: unknown, place: string) => T;

const ajv = new Ajv({ allowUnionTypes: true });

const TEXT = { type: "string" };
const COUNT = { type: "integer", minimum: 0 };
const NAMES = arrayOf(TEXT);

export const MANIFEST = shape<Manifest>(
  object({
    database: TEXT,
    properties: object({}),
    zutano: object({ format: COUNT, collections: NAMES, views: NAMES }, ["format"]),
  }),
);

export const DATABASE_LIST = shape<DatabaseList>(
  object({ zutano: object({ format: COUNT, databases: NAMES }, ["format", "databases"]) }, ["zutano"]),
);

export const STRUCTURE = shape<Structure>(
  object(
    {
      parameters: object(
        {
          name: TEXT,
          type: { enum: [2, 3] },
          keyOptions: object({}),
          numberOfShards: COUNT,
          shards: object({}),
          shardKeys: NAMES,
          distributeShardsLike: TEXT,
          replicationFactor: { anyOf: [COUNT, { const: "satellite" }] },
          writeConcern: COUNT,
        },
        ["name"],
      ),
      indexes: arrayOf(object({ type: TEXT, fields: { type: "array" } }, ["type"])),
      zutano: object({ documents: COUNT }),
    },
    ["parameters"],
  ),
);

export const GRAPH = shape<GraphDefinition>(
  object(
    {
      _key: TEXT,
      edgeDefinitions: arrayOf(object({ collection: TEXT, from: NAMES, to: NAMES }, ["collection", "from", "to"])),
      orphanCollections: NAMES,
    },
    ["_key"],
  ),
);

export const ANALYZER = shape<DumpedAnalyzer>(object({ name: TEXT }, ["name"]));

export const VIEW = shape<ViewDefinition>(
  object(
    { name: TEXT, type: TEXT, links: object({}), indexes: arrayOf(object({ collection: TEXT }, ["collection"])) },
    ["name", "type"],
  ),
);

export async function readJson<T>(path: string, check: Shape<T>): Promise<T> {
  const text = await readFile(path, "utf8");
  let value: unknown;
  try {
    value = parseJson(text.replace(/^\ufeff/, ""));
  } catch (cause) {
    throw new CommandFailed(`${path} is damaged or cut short: ${messageOf(cause)}`, { cause });
  }
  return check(value, path);
}

function shape<T>(schema: SchemaObject): Shape<T> {
  const isValid = ajv.compile<T>(schema);
  return (value, place) => {
    if (isValid(value)) return value;
    throw new CommandFailed(`${place} is not as a dump has it: ${ajv.errorsText(isValid.errors, { dataVar: "" })}`);
  };
}

function object(properties: Record<string, SchemaObject>, required: readonly string[] = []): SchemaObject {
  return { type: "object", properties, required };
}

function arrayOf(items: SchemaObject): SchemaObject {
  return { type: "array", items };
}
