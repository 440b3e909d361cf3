import type { ValueObject } from "../../common/values/value.ts";
import type { Query } from "../query.ts";
import type { SyntaxTree } from "../syntax/tree.ts";

export declare function analyze(
  tree: SyntaxTree,
  parameters: ValueObject,
  isCollection: (name: string) => boolean,
): Query;
