/**
 * The collections that a query names, and the rule that it must not come back to one that it has changed. Rows stream
 * through the statements, so a later read would see a part of the changes that depends on the size of a batch.
 */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { catalogIsReadOnly, isCatalogName } from "../../common/plan/catalog.ts";
import { collectionsOf } from "../../common/plan/graphs.ts";
import type { GraphRecord, IndexRecord } from "../../common/plan/records.ts";
import type { View } from "../../common/plan/views.ts";

type GraphMembers = Pick<GraphRecord, "edgeDefinitions" | "orphans">;

export type GraphLookup = (name: string) => GraphMembers | undefined;

/** What the database has that can be searched. */
export interface Searchable {
  viewNamed(name: string): View | undefined;
  indexesOf(collection: string): readonly IndexRecord[];
}

const NOTHING_TO_SEARCH: Searchable = { viewNamed: () => undefined, indexesOf: () => [] };

export class Collections {
  readonly named = new Set<string>();
  readonly graphs = new Set<string>();
  readonly views = new Set<string>();
  readonly searchable: Searchable;
  readonly exists: (name: string) => boolean;
  readonly #graphNamed: GraphLookup;
  readonly #modified = new Set<string>();

  constructor(exists: (name: string) => boolean, graphNamed: GraphLookup, searchable = NOTHING_TO_SEARCH) {
    this.searchable = searchable;
    this.exists = exists;
    this.#graphNamed = graphNamed;
  }

  get modifications(): number {
    return this.#modified.size;
  }

  /** Each of these three returns the name. */
  mention(name: string): string {
    if (!this.named.has(name) && !this.exists(name)) throw notFound(name, this.view(name) && ONLY_IN_FOR);
    this.named.add(name);
    return name;
  }

  read(name: string): string {
    if (this.#modified.has(name)) throw accessAfterModification(`collection '${name}'`);
    return this.mention(name);
  }

  modify(name: string): string {
    if (isCatalogName(name)) throw catalogIsReadOnly(name);
    this.#modified.add(this.read(name));
    return name;
  }

  /** Returns the graph's members. */
  mentionGraph(name: string): GraphMembers {
    const graph = this.#graphNamed(name);
    if (graph === undefined) throw refusal("GRAPH_NOT_FOUND", `graph '${name}' not found`);
    this.graphs.add(name);
    for (const collection of collectionsOf(graph)) this.mention(collection);
    return graph;
  }

  /** Nothing if there is none of that name. */
  view(name: string): View | undefined {
    const view = this.searchable.viewNamed(name);
    if (view !== undefined) this.views.add(name);
    return view;
  }

  /** For a reader that learns its collections only as it runs. */
  readAny(reader: string): void {
    if (this.#modified.size > 0) throw accessAfterModification(reader);
  }
}

export const ONLY_IN_FOR = "it is a view, which only FOR can read";

export function notFound(name: string, hint?: string): ArangoError {
  return refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `collection or view not found: ${name}${hint ? ` (${hint})` : ""}`);
}

function accessAfterModification(reader: string): ArangoError {
  return refusal("QUERY_ACCESS_AFTER_MODIFICATION", `access after data-modification by ${reader}`);
}
