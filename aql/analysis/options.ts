import { refusal } from "../../common/errors.ts";
import { assign, isObject, type ValueObject } from "../../common/values/value.ts";
import type { Term } from "../syntax/tree.ts";
import type { Analysis } from "./analysis.ts";
import { lower } from "./expressions.ts";

const INDEX_OPTIONS = ["indexHint", "forceIndexHint", "disableIndex", "useCache"];
const WEIGHT_OPTIONS = ["weightAttribute", "defaultWeight"];
const PATH_OPTIONS = ["useCache", "indexHint"];
const WRITE_OPTIONS = [
  "exclusive",
  "ignoreErrors",
  "ignoreRevs",
  "keepNull",
  "mergeObjects",
  "overwrite",
  "overwriteMode",
  "refillIndexCaches",
  "skipDocumentValidation",
  "versionAttribute",
  "waitForSync",
];

const KNOWN_OPTIONS = {
  FOR: [...INDEX_OPTIONS, "maxProjections", "lookahead", "waitForSync"],
  SEARCH: [
    "collections",
    "conditionOptimization",
    "countApproximate",
    "parallelism",
    "waitForSync",
    "noMaterialization",
    "filterOptimization",
  ],
  COLLECT: ["method", "disableIndex", "aggregateIntoExpressionOnDBServers"],
  WINDOW: ["preceding", "following"],
  INSERT: WRITE_OPTIONS,
  UPDATE: WRITE_OPTIONS,
  REPLACE: WRITE_OPTIONS,
  REMOVE: WRITE_OPTIONS,
  UPSERT: [...WRITE_OPTIONS, ...INDEX_OPTIONS, "readOwnWrites"],
  TRAVERSAL: [
    ...PATH_OPTIONS,
    ...WEIGHT_OPTIONS,
    "order",
    "bfs",
    "uniqueVertices",
    "uniqueEdges",
    "edgeCollections",
    "vertexCollections",
    "parallelism",
    "maxProjections",
  ],
  SHORTEST_PATH: [...PATH_OPTIONS, ...WEIGHT_OPTIONS],
  K_SHORTEST_PATHS: [...PATH_OPTIONS, ...WEIGHT_OPTIONS],
  ALL_SHORTEST_PATHS: PATH_OPTIONS,
  K_PATHS: PATH_OPTIONS,
} satisfies Record<string, readonly string[]>;

/** The options that a statement knows, with a warning for each of the others. Their values are not checked here. */
export function optionsOf(analysis: Analysis, statement: keyof typeof KNOWN_OPTIONS, term?: Term): ValueObject {
  const options: ValueObject = {};
  if (term === undefined) return options;
  const given = analysis.constants.valueOf(lower(analysis, term, { takesCollectionNames: true }));
  if (!isObject(given)) {
    const message = `the options of ${statement} must be an object that is known at query compile time`;
    throw refusal("QUERY_COMPILE_TIME_OPTIONS", message);
  }
  for (const [name, value] of Object.entries(given)) {
    if (KNOWN_OPTIONS[statement].includes(name)) assign(options, name, value);
    else analysis.warn("QUERY_INVALID_OPTIONS_ATTRIBUTE", `unknown OPTIONS attribute '${name}' in ${statement}`);
  }
  return options;
}
