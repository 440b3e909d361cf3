/** A plan as `/_api/explain` gives it. These are types, not interfaces, so that they count as JSON values. */
import type { ValueObject } from "../../common/values/value.ts";

export type Site = "coordinator" | "dbserver";

export type VariableDescription = { id: number; name: string };

/** For a node's `expression` or `condition`. Typed drivers expect a tree there, so the text is the one leaf of one. */
export type ExpressionDescription = { type: "aql"; value: string };

export function asTree(text: string): ExpressionDescription {
  return { type: "aql", value: text };
}

/** What a node says of itself, before it has its place in the list. */
export type Node = ValueObject & { type: string; summary: string };

/** What each kind of node adds, such as `outVariable` or `indexes`, has ArangoDB's name. Expressions are AQL text. */
export type NodeDescription = ValueObject & {
  type: string;
  id: number;
  /** The nodes that it takes rows from. They come before it in the list. */
  dependencies: number[];
  site: Site;
  /** How many subqueries it is inside. */
  depth: number;
  /** The node in one line, for people. */
  summary: string;
  /** The rows that it passes on, over all shards and outer rows. */
  estimatedNrItems: number;
  /** Of the plan up to here, in about microseconds. A limit lowers it, if it can stop the nodes before it. */
  estimatedCost: number;
};

export type PlanDescription = {
  nodes: NodeDescription[];
  rules: string[];
  collections: { name: string; type: "read" | "write" | "exclusive" }[];
  variables: VariableDescription[];
  estimatedCost: number;
  estimatedNrItems: number;
  isModificationQuery: boolean;
};
