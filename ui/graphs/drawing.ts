/** The part of a graph that is on the screen. */
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Database } from "../api/client.ts";
import { rowsOf } from "../api/queries.ts";

/** Beyond these, the picture is a blur and the layout is slow. */
export const MAX_VERTICES = 500;
export const MAX_EDGES = 2000;

export type Edge = ValueObject & { _from: string; _to: string };

export interface Drawing {
  /** By id. The document is `undefined` if only an edge has named the vertex. */
  readonly vertices: ReadonlyMap<string, ValueObject | undefined>;
  readonly edges: ReadonlyMap<string, Edge>;
  /** Whether something was left out for lack of room. */
  readonly isCut: boolean;
}

const BLANK: Drawing = { vertices: new Map(), edges: new Map(), isCut: false };

/** Adds the vertices and edges found at any depth of `values`, as in the paths of a traversal. */
export function drawingOf(values: readonly Value[], base = BLANK): Drawing {
  const vertices = new Map(base.vertices);
  const edges = new Map(base.edges);
  let { isCut } = base;
  const admit = (...ids: string[]): boolean => {
    const fresh = new Set(ids.filter((id) => !vertices.has(id)));
    if (vertices.size + fresh.size > MAX_VERTICES) return false;
    for (const id of fresh) vertices.set(id, undefined);
    return true;
  };
  const visit = (value: Value): void => {
    if (typeof value !== "object" || value === null) return;
    if (isEdge(value)) {
      const id = typeof value._id === "string" ? value._id : `${value._from} → ${value._to}`;
      if (edges.has(id) || (edges.size < MAX_EDGES && admit(value._from, value._to))) edges.set(id, value);
      else isCut = true;
    } else if (isObject(value) && typeof value._id === "string") {
      if (admit(value._id)) vertices.set(value._id, value);
      else isCut = true;
    } else {
      for (const item of Object.values(value)) visit(item);
    }
  };
  for (const value of values) visit(value);
  return { vertices, edges, isCut };
}

/** Fetches the vertices that only edges have named. Those that do not exist stay as they are. */
export async function withDocuments(db: Database, drawing: Drawing): Promise<Drawing> {
  const ids = [...drawing.vertices].filter(([, document]) => document === undefined).map(([id]) => id);
  if (ids.length === 0) return drawing;
  const query = "FOR vertex IN DOCUMENT(@ids) RETURN vertex";
  const found = await rowsOf<ValueObject>(db, { query, bindVars: { ids } });
  return {
    ...drawing,
    vertices: new Map([...drawing.vertices, ...found.map((each) => [String(each._id), each] as const)]),
  };
}

export function collectionOf(id: string): string {
  return id.split("/", 1)[0] ?? id;
}

export function labelOf(id: string, document: ValueObject | undefined): string {
  const names = [document?.name, document?.label, document?.title];
  return names.find((name) => typeof name === "string") || id.slice(id.indexOf("/") + 1);
}

function isEdge(value: Value): value is Edge {
  return isObject(value) && typeof value._from === "string" && typeof value._to === "string";
}
