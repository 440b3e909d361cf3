import type { AqlFunction } from "./definition.ts";
import { TYPE_FUNCTIONS } from "./types.ts";

export const ALL_FUNCTIONS: readonly AqlFunction[] = [...TYPE_FUNCTIONS];

const BY_NAME = new Map(
  ALL_FUNCTIONS.flatMap((found) => [found.name, ...(found.aliases ?? [])].map((name) => [name, found] as const)),
);

/** In any case, and by an alias too. */
export function findFunction(name: string): AqlFunction | undefined {
  return BY_NAME.get(name.toUpperCase());
}
