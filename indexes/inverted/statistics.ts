/** The counts that scores rest on. They are exact, and those of shards add up, so no score depends on sharding. */
import type { Scorer, SearchQuery, SearchStatistics, Variants } from "./query.ts";

/** Whether the answer would depend on sharding, unless the shards are first asked for their statistics. */
export function needsStatistics(query: SearchQuery, scorers: readonly Scorer[]): boolean {
  if (scorers.length > 0) return true;
  if ("operands" in query) return query.operands.some((operand) => needsStatistics(operand, scorers));
  if ("operand" in query) return needsStatistics(query.operand, scorers);
  const patterns = query.kind === "phrase" ? query.parts.map(({ pattern }) => pattern) : [query];
  return patterns.some((pattern) => pattern.kind === "fuzzy" && pattern.maxTerms > 0);
}

export function mergeStatistics(all: Iterable<SearchStatistics>): SearchStatistics {
  const counts: Record<string, number> = {};
  const variants: Record<string, Variants> = {};
  for (const part of all) {
    for (const [name, count] of Object.entries(part.counts)) counts[name] = (counts[name] ?? 0) + count;
    for (const [name, { most, nearest }] of Object.entries(part.variants))
      variants[name] = nearestOf([...(variants[name]?.nearest ?? []), ...nearest], most);
  }
  return { counts, variants };
}

/** A term that is among the nearest of all shards is among those of each shard that has it, so its count is whole. */
export function nearestOf(found: Variants["nearest"], most: number): Variants {
  const byTerm = new Map<string, Variants["nearest"][number]>();
  for (const [term, distance, documents] of found)
    byTerm.set(term, [term, distance, documents + (byTerm.get(term)?.[2] ?? 0)]);
  const nearest = [...byTerm.values()].sort((a, b) => a[1] - b[1] || (a[0] < b[0] ? -1 : 1));
  return { most, nearest: most === 0 ? nearest : nearest.slice(0, most) };
}
