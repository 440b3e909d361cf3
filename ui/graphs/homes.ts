/** Finds the shard that holds each vertex, and the server that leads it. */
import { attribute, type ValueObject } from "../../common/values/value.ts";
import type { Distribution } from "../../coordinator/api/cluster/replies.ts";
import { type Database, hasStatus, path } from "../api/client.ts";
import { loadProperties } from "../api/collections.ts";
import { collectionOf, type Drawing } from "./drawing.ts";

export interface Home {
  readonly collection: string;
  readonly shard: string;
  readonly server: string;
}

type Vertex = readonly [id: string, document: ValueObject];

/** By the id of the vertex. One whose collection is gone or hidden from the user has none. */
export async function loadHomes(db: Database, { vertices }: Drawing): Promise<Map<string, Home>> {
  const known = [...vertices].filter((vertex): vertex is [string, ValueObject] => vertex[1] !== undefined);
  const collections = new Set(known.map(([id]) => collectionOf(id)));
  const homes = [...collections].map((name) =>
    homesIn(
      db,
      name,
      known.filter(([id]) => collectionOf(id) === name),
    ).catch((error: unknown) => {
      if ([400, 403, 404].some((status) => hasStatus(error, status))) return [];
      throw error;
    }),
  );
  return new Map((await Promise.all(homes)).flat());
}

async function homesIn(db: Database, collection: string, vertices: readonly Vertex[]): Promise<[string, Home][]> {
  const [{ shardKeys }, { results }] = await Promise.all([
    loadProperties(db, collection),
    db.get<Distribution>(path`/_admin/cluster/collectionShardDistribution?collection=${collection}`),
  ]);
  // A colon at either end says which part of the value is hashed.
  const names = shardKeys.map((key) => key.replace(/^:|:$/, ""));
  const keysOf = ([id, document]: Vertex): ValueObject => ({
    ...Object.fromEntries(names.map((name) => [name, attribute(document, name) ?? null])),
    _key: id.slice(collection.length + 1),
  });
  const url = path`/_api/collection/${collection}/responsibleShard?many=true`;
  const { shardIds } = await db.send<{ shardIds: string[] }>("PUT", url, vertices.map(keysOf));
  return vertices.map(([id], index) => {
    const shard = shardIds[index] ?? "";
    return [id, { collection, shard, server: results[collection]?.Plan[shard]?.leader ?? "" }];
  });
}
