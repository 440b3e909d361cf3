/** A named graph as the server describes it. */
import type { EdgeDefinition } from "../../common/plan/records.ts";
import { failure } from "../errors.ts";

export interface GraphDefinition {
  readonly name: string;
  readonly edgeDefinitions: readonly EdgeDefinition[];
  readonly orphanCollections: readonly string[];
  readonly isSmart: boolean;
  readonly smartGraphAttribute?: string;
  readonly isSatellite: boolean;
  /** The name and id of the collection that the others are distributed like. */
  readonly initial?: string;
  readonly initialCid?: number;
}

export type Element = "vertex" | "edge";

export function graphPath(...segments: readonly string[]): string {
  return ["/_api/gharial", ...segments.map(encodeURIComponent)].join("/");
}

/** The graph's collections of one kind, or those of them that `restriction` names. */
export function membersOf(graph: GraphDefinition, element: Element, restriction?: unknown): string[] {
  const { edgeDefinitions, orphanCollections } = graph;
  const members =
    element === "edge"
      ? edgeDefinitions.map(({ collection }) => collection)
      : [...new Set([...edgeDefinitions.flatMap(({ from, to }) => [...from, ...to]), ...orphanCollections])].sort();
  const wanted = namesIn(restriction ?? [], `the restriction of ${element} collections`);
  const unknown = wanted.filter((name) => !members.includes(name));
  if (unknown.length > 0) {
    throw failure("BAD_PARAMETER", `${element} collections: ${unknown.join(" and ")} are not known to the graph`);
  }
  return wanted.length === 0 ? members : members.filter((name) => wanted.includes(name));
}

export function namesIn(given: unknown, what: string): string[] {
  const names: unknown[] = [given].flat();
  if (names.every((name): name is string => typeof name === "string" && name !== "")) return names;
  throw failure("BAD_PARAMETER", `${what} must be a name or an array of names`);
}

/** An empty segment would make the path of another route. */
export function checkedName(given: unknown): string {
  if (typeof given === "string" && given !== "") return given;
  throw failure("BAD_PARAMETER", "a name must be a string that is not empty");
}
