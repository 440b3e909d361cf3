import { type ArangoError, refusal } from "../../common/errors.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { SyntaxTree } from "../syntax/tree.ts";

/** Checks that the query gets the bind parameters that it declares, and no others. It does not walk the query. */
export function checkParameters(tree: SyntaxTree, parameters: Value): asserts parameters is ValueObject {
  if (!isObject(parameters)) {
    throw refusal("QUERY_BIND_PARAMETERS_INVALID", "invalid structure of bind parameters: expecting an object");
  }
  for (const name of tree.parameters) {
    if (!Object.hasOwn(parameters, name)) {
      throw refusal("QUERY_BIND_PARAMETER_MISSING", `no value specified for declared bind parameter '${name}'`);
    }
  }
  const undeclared = Object.keys(parameters).find((name) => !tree.parameters.has(name));
  if (undeclared !== undefined) {
    throw refusal("QUERY_BIND_PARAMETER_UNDECLARED", `bind parameter '${undeclared}' was not declared in the query`);
  }
}

export function badParameter(name: string, expected: string): ArangoError {
  const message = `bind parameter '${name}' has an invalid value or type: expecting ${expected}`;
  return refusal("QUERY_BIND_PARAMETER_TYPE", message);
}

/** The bind parameters, and a record of those whose values have shaped the result of the analysis. */
export class Parameters {
  readonly values: ValueObject;
  readonly builtIn = new Set<string>();

  constructor(values: ValueObject) {
    this.values = values;
  }

  buildIn(name: string): Value {
    this.builtIn.add(name);
    return attribute(this.values, name) ?? null;
  }

  buildInName(parameter: string): string {
    const value = this.buildIn(parameter);
    if (typeof value !== "string" || value === "") throw badParameter(parameter, "a name");
    return value;
  }
}
