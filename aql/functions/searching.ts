/** The functions of a [search](../search), as far as they can be called outside one. */
import { refusal } from "../../common/errors.ts";
import { define, MANY } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

/** Analysis makes something else of every call of these. */
export const REWRITTEN = { BM25: [1, 3], TFIDF: [1, 2], OFFSET_INFO: [2, 2], FULLTEXT: [3, 4] } as const;

export const SEARCHING_FUNCTIONS: readonly AqlFunction[] = [
  define("ANALYZER", [2, 2], ([value]) => value),
  define("BOOST", [2, 2], ([value]) => value),
  needsIndex("EXISTS", [1, 3]),
  needsIndex("PHRASE", [2, MANY]),
  ...Object.entries(REWRITTEN).map(([name, counts]) => needsIndex(name, counts)),
];

function needsIndex(name: string, counts: readonly [number, number]): AqlFunction {
  const refuse = (): never => {
    const places = "in SEARCH, or in a FILTER on a field of the inverted index that the loop has a hint for";
    throw refusal("NOT_IMPLEMENTED", `${name}() needs an index: use it ${places}`);
  };
  return define(name, counts, refuse, name === "FULLTEXT" ? { collectionArgs: [0] } : {});
}
