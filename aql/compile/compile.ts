import type { Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";
import type { Expression, Row } from "../query.ts";

export type Evaluator = (row: Row, context: Context) => Value;

export declare function compileExpression(expression: Expression): Evaluator;
