/** The analyzers that every database has. They are apart from the [registry](registry.ts), which needs AQL, as AQL needs them. */
import { BUILT_IN_ANALYZERS } from "../common/plan/analyzers.ts";
import { type Analyzer, newAnalyzer } from "./analyzer.ts";
import { identity } from "./pipeline.ts";
import { type TextProperties, textTokenizer } from "./text.ts";

const built = new Map<string, Analyzer>();

export function builtInAnalyzer(name: string): Analyzer | undefined {
  const definition = BUILT_IN_ANALYZERS.get(name);
  if (definition === undefined || built.has(name)) return built.get(name);
  const tokenizer = definition.type === "text" ? textTokenizer(definition.properties as TextProperties) : identity;
  built.set(name, newAnalyzer(definition, tokenizer, "string"));
  return built.get(name);
}
