/**
 * Checks a parsed query against its bind parameters and the database's collections, and reduces it to the few forms of
 * query.ts. It is one pass in the order of the text, which is also the order of evaluation.
 */
import type { ValueObject } from "../../common/values/value.ts";
import type { Query } from "../query.ts";
import type { SyntaxTree } from "../syntax/tree.ts";
import { Analysis } from "./analysis.ts";
import { Collections, type GraphLookup, type Searchable } from "./collections.ts";
import { checkParameters } from "./parameters.ts";
import { lowerBody } from "./statements.ts";

export { checkParameters };

export function analyze(
  tree: SyntaxTree,
  parameters: ValueObject,
  isCollection: (name: string) => boolean,
  graphNamed: GraphLookup = () => undefined,
  searchable?: Searchable,
): Query {
  checkParameters(tree, parameters);
  const analysis = new Analysis(tree.nestingLevels, parameters, new Collections(isCollection, graphNamed, searchable));
  const { collections } = analysis;
  const declared = new Set(
    tree.declared
      .map((source) => analysis.nameOf(source))
      .flatMap((name) => (collections.view(name) ? [] : collections.mention(name))),
  );
  const statements = lowerBody(analysis, tree.operations);
  return {
    statements,
    variableNames: analysis.scope.variableNames,
    declaredCollections: [...declared],
    collections: [...collections.named],
    graphs: [...collections.graphs],
    views: [...collections.views],
    builtInParameters: [...analysis.parameters.builtIn],
    warnings: analysis.warnings,
  };
}
