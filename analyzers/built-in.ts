/** The analyzers that every database has. They are apart from the [registry](registry.ts), which needs AQL, as AQL needs them. */
import type { AnalyzerDefinition } from "../common/plan/records.ts";
import { type Analyzer, newAnalyzer } from "./analyzer.ts";
import { identity } from "./pipeline.ts";
import { type TextProperties, textTokenizer } from "./text.ts";

const TEXT_LOCALES = ["de", "en", "es", "fi", "fr", "it", "nl", "no", "pt", "ru", "sv", "zh"];

export const BUILT_IN_ANALYZERS: ReadonlyMap<string, AnalyzerDefinition> = new Map(
  [
    {
      name: "identity",
      type: "identity",
      properties: {},
      features: ["frequency", "norm"],
    } satisfies AnalyzerDefinition,
    ...TEXT_LOCALES.map(textDefinition),
  ].map((definition) => [definition.name, definition]),
);

function textDefinition(locale: string): AnalyzerDefinition {
  const properties: TextProperties = { locale, case: "lower", stopwords: [], accent: false, stemming: true };
  return { name: `text_${locale}`, type: "text", properties, features: ["frequency", "position", "norm"] };
}

const built = new Map<string, Analyzer>();

export function builtInAnalyzer(name: string): Analyzer | undefined {
  const definition = BUILT_IN_ANALYZERS.get(name);
  if (definition === undefined || built.has(name)) return built.get(name);
  const tokenizer = definition.type === "text" ? textTokenizer(definition.properties as TextProperties) : identity;
  built.set(name, newAnalyzer(definition, tokenizer, "string"));
  return built.get(name);
}
