import { refusal } from "../../common/errors.ts";
import { Complexity } from "./complexity.ts";
import { OperationParser } from "./operations.ts";
import { Tokens } from "./tokens.ts";
import type { SyntaxTree } from "./tree.ts";

export interface SyntaxLimits {
  readonly textBytes: number;
  /** It bounds the number of statements, variables and terms too: see complexity.ts. */
  readonly nestingLevels: number;
}

export function parse(text: string, { textBytes, nestingLevels }: SyntaxLimits): SyntaxTree {
  if (Buffer.byteLength(text) > textBytes) {
    throw refusal("RESOURCE_LIMIT", `the query is longer than ${textBytes} bytes (--query.max-text-size)`);
  }
  const tokens = new Tokens(text);
  if (tokens.at("end")) throw refusal("QUERY_EMPTY", "query is empty");

  const complexity = new Complexity(nestingLevels);
  const declared = tokens.accept("WITH") ? tokens.list(() => tokens.sourceName("a collection name")) : [];
  const operations = new OperationParser(tokens, complexity).body("query");
  tokens.expect("end");
  complexity.finish();
  return { declared, operations, parameters: tokens.parameters, nestingLevels };
}
