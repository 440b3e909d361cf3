/** Functions of ArangoDB that Zutano lacks. They are known by name, so that a query is told what is missing. */
import { notImplemented } from "../../common/errors.ts";
import { define, MANY } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

const BY_FEATURE = {
  "vector indexes": ["APPROX_NEAR_COSINE", "APPROX_NEAR_INNER_PRODUCT", "APPROX_NEAR_L2"],
  "geo indexes": ["NEAR", "WITHIN", "WITHIN_RECTANGLE"],
  "the geometry of shapes": [
    "GEO_AREA",
    "GEO_CONTAINS",
    "GEO_EQUALS",
    "GEO_INTERSECTS",
    "GEO_IN_RANGE",
    "IS_IN_POLYGON",
  ],
};

export const UNBUILT_FUNCTIONS: readonly AqlFunction[] = Object.entries(BY_FEATURE).flatMap(([feature, names]) =>
  names.map((name) => {
    const refuse = (): never => {
      throw notImplemented(`${feature}, which ${name}() needs`);
    };
    return define(name, [0, MANY], refuse, { collectionArgs: [0] });
  }),
);
