/** The analyzer whose tokens are the results of a query. */
import { compileAnalyzerQuery } from "../aql/analyzer-query.ts";
import { toBool, toNumber, toText } from "../aql/casts.ts";
import { ArangoError } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import type { TokenType } from "./analyzer.ts";
import type { AnalyzerType } from "./type.ts";

const CASTS = { string: toText, number: toNumber, bool: toBool };

type AqlProperties = {
  queryString: string;
  collapsePositions: boolean;
  keepNull: boolean;
  /** It is only reported. */
  batchSize: number;
  memoryLimit: number;
  returnType: TokenType;
};

export const AQL: AnalyzerType<AqlProperties> = {
  parse(given) {
    const queryString = given.string("queryString");
    try {
      compileAnalyzerQuery(queryString);
    } catch (error) {
      throw error instanceof ArangoError ? given.invalid("queryString", `cannot be used: ${error.message}`) : error;
    }
    return {
      queryString,
      collapsePositions: given.boolean("collapsePositions", false),
      keepNull: given.boolean("keepNull", true),
      batchSize: given.integer("batchSize", [1, 1000], 1),
      memoryLimit: given.integer("memoryLimit", [1, 32 * MiB], MiB),
      returnType: given.oneOf("returnType", ["string", "number", "bool"], "string"),
    };
  },
  build({ queryString, collapsePositions, keepNull, memoryLimit, returnType }) {
    const resultsFor = compileAnalyzerQuery(queryString);
    const cast = CASTS[returnType];
    return (text, emit, spend) => {
      let position = 0;
      for (const result of resultsFor(text, memoryLimit, spend))
        if (result !== null || keepNull) emit(cast(result), collapsePositions ? 0 : position++, 0, text.length);
    };
  },
  returns: ({ returnType }) => returnType,
};
