/**
 * Gives documents the keys that a SmartGraph needs, where they were dumped from a graph that was not smart.
 *
 * A vertex `ann` with the smart value `eu` becomes `eu:ann`, and every edge that is restored with it follows. There can
 * be more vertices than fit in memory, so the new key of each is kept in a collection of its own until the end.
 *
 * In an EnterpriseGraph only the keys of edges change. ArangoDB's own do too, since it has another hash.
 */
import { randomUUID } from "node:crypto";
import { smartValueIn, smartValueOf, targetValueOf } from "../../../common/sharding/smart-keys.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { attribute, type ValueObject } from "../../../common/values/value.ts";
import { type Database, EDGE_COLLECTION, pathOf } from "../../client/database.ts";
import type { Parameters } from "../dump-format.ts";
import type { StoredDocument } from "./data-files.ts";

const ENDS = ["_from", "_to"] as const;

export class SmartKeys {
  readonly #database: Database;
  readonly #collections: ReadonlyMap<string, Parameters>;
  /** For each vertex collection in which keys have changed, the collection that says how. */
  readonly #ledgers = new Map<string, string>();

  /** `collections` are as they are in the cluster. */
  constructor(database: Database, collections: ReadonlyMap<string, Parameters>) {
    this.#database = database;
    this.#collections = collections;
  }

  /** Those that need no change are given back as they came. Vertices must come before their edges. */
  async adapt(collection: Parameters, entries: readonly StoredDocument[]): Promise<readonly StoredDocument[]> {
    const { name, type, isSmart, smartGraphAttribute } = collection;
    if (smartGraphAttribute !== undefined) return this.#adaptVertices(name, smartGraphAttribute, entries);
    if (type !== EDGE_COLLECTION || (!isSmart && this.#ledgers.size === 0)) return entries;
    const moved = await this.#movedEnds(entries);
    return entries.map((entry) => {
      const [_from, _to] = ENDS.map((end) => moved.get(entry.document[end]) ?? entry.document[end] ?? null);
      const { _key } = entry.document;
      const ends = { _from: _from ?? null, _to: _to ?? null };
      return changed(
        entry,
        isSmart && typeof _key === "string" ? { ...ends, _key: this.#edgeKey(collection, _key, ends) } : ends,
      );
    });
  }

  async close(): Promise<void> {
    for (const ledger of this.#ledgers.values())
      await this.#database.request("DELETE", pathOf("/_api/collection", ledger));
  }

  async #adaptVertices(
    name: string,
    smartAttribute: string,
    entries: readonly StoredDocument[],
  ): Promise<StoredDocument[]> {
    const moves: ValueObject[] = [];
    const adapted = entries.map((entry) => {
      const [{ _key }, value] = [entry.document, attribute(entry.document, smartAttribute)];
      // The cluster says what is wrong with a vertex that has no smart value.
      if (typeof _key !== "string" || typeof value !== "string" || smartValueOf(_key) === value) return entry;
      moves.push({ _key, to: `${value}:${_key}` });
      return changed(entry, { _key: `${value}:${_key}` });
    });
    if (moves.length > 0) {
      const path = `${pathOf("/_api/document", await this.#ledgerOf(name))}?silent=true&overwriteMode=replace`;
      await this.#database.request("POST", path, moves);
    }
    return adapted;
  }

  async #ledgerOf(vertices: string): Promise<string> {
    const name = this.#ledgers.get(vertices) ?? `restoring-${randomUUID()}`;
    if (!this.#ledgers.has(vertices)) await this.#database.request("POST", "/_api/collection", { name });
    this.#ledgers.set(vertices, name);
    return name;
  }

  /** New ids by old. */
  async #movedEnds(edges: readonly StoredDocument[]): Promise<Map<unknown, string>> {
    const ids = [...new Set(edges.flatMap(({ document }) => ENDS.map((end) => String(document[end]))))];
    const moved = new Map<unknown, string>();
    for (const [vertices, ledger] of this.#ledgers) {
      const prefix = `${vertices}/`;
      const keys = ids.filter((id) => id.startsWith(prefix)).map((id) => id.slice(prefix.length));
      const path = `${pathOf("/_api/document", ledger)}?onlyget=true`;
      const moves = await this.#database.request<{ _key?: string; to?: string }[]>("PUT", path, keys);
      for (const { _key, to } of moves) if (to !== undefined) moved.set(prefix + _key, prefix + to);
    }
    return moved;
  }

  /** An end in a satellite takes the smart value of the other. */
  #edgeKey(edges: Parameters, key: string, edge: ValueObject): string {
    const values = ENDS.flatMap((end) => {
      const [vertices = "", vertex = ""] = String(edge[end]).split("/");
      return this.#collections.get(vertices)?.replicationFactor === "satellite"
        ? []
        : (smartValueIn(edges, vertex) ?? []);
    });
    const [source, target] = [values[0], values.at(-1)];
    const fits =
      smartValueOf(key) === source && targetValueOf(key) === target && key.indexOf(":") < key.lastIndexOf(":");
    return fits || source === undefined ? key : `${source}:${key}:${target}`;
  }
}

function changed(entry: StoredDocument, changes: ValueObject): StoredDocument {
  if (Object.entries(changes).every(([name, value]) => entry.document[name] === value)) return entry;
  const document = { ...entry.document, ...changes };
  return { ...entry, document, text: stringifyJson(document) };
}
