import { ARRAY_FUNCTIONS } from "./arrays.ts";
import { BIT_FUNCTIONS } from "./bits.ts";
import { CONTROL_FUNCTIONS, callingFunctions } from "./control.ts";
import { DATABASE_FUNCTIONS } from "./database.ts";
import { DATE_ARITHMETIC_FUNCTIONS } from "./dates/arithmetic.ts";
import { DATE_CONVERSION_FUNCTIONS } from "./dates/conversions.ts";
import type { AqlFunction } from "./definition.ts";
import { GEO_FUNCTIONS } from "./geo.ts";
import { NUMBER_FUNCTIONS } from "./numbers.ts";
import { OBJECT_FUNCTIONS } from "./objects.ts";
import { SCORING_FUNCTIONS } from "./scoring.ts";
import { SEARCHING_FUNCTIONS } from "./searching.ts";
import { SET_FUNCTIONS } from "./sets.ts";
import { STATISTICS_FUNCTIONS } from "./statistics.ts";
import { ENCODING_FUNCTIONS } from "./text/encodings.ts";
import { HASH_FUNCTIONS } from "./text/hashes.ts";
import { LIKE } from "./text/like.ts";
import { REGEX_FUNCTIONS } from "./text/regex.ts";
import { SEARCH_FUNCTIONS } from "./text/search.ts";
import { SIMILARITY_FUNCTIONS } from "./text/similarity.ts";
import { STRING_FUNCTIONS } from "./text/strings.ts";
import { ANALYZER_FUNCTIONS } from "./text/tokens.ts";
import { NEST_BY_DEPTH } from "./trees.ts";
import { TYPE_FUNCTIONS } from "./types.ts";
import { UNBUILT_FUNCTIONS } from "./unbuilt.ts";
import { BUILT_IN_NAMESPACE, isUserFunction, userFunction } from "./user-defined.ts";

export const ALL_FUNCTIONS: readonly AqlFunction[] = [
  ...ARRAY_FUNCTIONS,
  ...SET_FUNCTIONS,
  ...BIT_FUNCTIONS,
  ...NUMBER_FUNCTIONS,
  ...STATISTICS_FUNCTIONS,
  ...SCORING_FUNCTIONS,
  ...OBJECT_FUNCTIONS,
  ...TYPE_FUNCTIONS,
  ...STRING_FUNCTIONS,
  ...SEARCH_FUNCTIONS,
  ...SEARCHING_FUNCTIONS,
  LIKE,
  ...ANALYZER_FUNCTIONS,
  ...REGEX_FUNCTIONS,
  ...SIMILARITY_FUNCTIONS,
  ...ENCODING_FUNCTIONS,
  ...HASH_FUNCTIONS,
  ...DATE_CONVERSION_FUNCTIONS,
  ...DATE_ARITHMETIC_FUNCTIONS,
  ...GEO_FUNCTIONS,
  NEST_BY_DEPTH,
  ...DATABASE_FUNCTIONS,
  ...CONTROL_FUNCTIONS,
  ...callingFunctions(findFunction),
  ...UNBUILT_FUNCTIONS,
];

const BY_NAME = new Map(
  ALL_FUNCTIONS.flatMap((found) => [found.name, ...(found.aliases ?? [])].map((name) => [name, found] as const)),
);

/** In any case, and by an alias too. */
export function findFunction(name: string): AqlFunction | undefined {
  const upper = name.toUpperCase();
  if (upper.startsWith(BUILT_IN_NAMESPACE)) return BY_NAME.get(upper.slice(BUILT_IN_NAMESPACE.length));
  return BY_NAME.get(upper) ?? (isUserFunction(upper) ? userFunction(upper) : undefined);
}
