/**
 * Compiles an expression to a JavaScript function. `doc.age >= 18` becomes about this:
 *
 *     r0 = row[k[0]];
 *     r0 = typeof r0 === "object" && r0 !== null ? r0[k[1]] ?? null : null;
 *     r0 = (typeof r0 === "number" && typeof k[2] === "number" ? r0 >= k[2] : op.compare(r0, k[2], context) >= 0);
 *
 * Registers are used as a stack: a part that is compiled at a `slot` leaves those below it alone. So their number grows
 * with the depth of the expression, not with its size. AQL's truth is JavaScript's, so conditions need no cast.
 */
import { invariant } from "../../common/errors.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";
import { ELEMENT_BYTES } from "../functions/cost.ts";
import { findFunction } from "../functions/registry.ts";
import type { Arithmetic, Comparison, Expression, Quantifier, Variable } from "../query.ts";
import { equalsOnlyItself, LONG_ARRAY } from "./membership.ts";
import { isPosition } from "./operators.ts";
import { type Code, type Evaluator, invoke, type Operator, Program } from "./program.ts";
import { endsOfRange, isVolatile, pathFrom, variablesOf } from "./walk.ts";

export type { Evaluator };

type ExpressionOf<Kind extends Expression["kind"]> = Expression & { readonly kind: Kind };

const ARITHMETIC: Readonly<Record<Arithmetic, Operator>> = {
  "+": "add",
  "-": "subtract",
  "*": "multiply",
  "/": "divide",
  "%": "remainder",
};

/** An array or an object that would take registers beyond this one is built a part at a time. */
const LAST_REGISTER_FOR_PARTS = 64;

/** The expression must have passed analysis. */
export function compileExpression(expression: Expression): Evaluator {
  if (expression.kind === "literal") return () => expression.value;
  if (expression.kind === "variable") return (row) => row[expression.variable] ?? null;
  const program = new Program();
  return program.finish(new Compiler(program).value(expression, 0));
}

/**
 * For a list that is to be searched, as in `doc.tag IN SPLIT(@tags, ",")`. If it is long, it is built once for all the
 * rows in which its variables stay the same. Building it for each would also keep it from ever getting a hash table.
 */
export function compileList(expression: Expression): Evaluator {
  const evaluate = compileExpression(expression);
  if (!isWorthKeeping(expression)) return evaluate;
  const variables = [...variablesOf(expression)];
  // Its text, since the scan and the filter on each shard have copies of their own.
  const text = stringifyJson(expression as unknown as Value);
  return (row, context) => {
    const kept = context.kept?.(variables.length === 0 ? "query" : "run");
    const inputs = variables.map((variable) => row[variable] ?? null);
    const known = kept?.recall(text, inputs);
    if (known !== undefined) return known;
    const list = evaluate(row, context);
    if (Array.isArray(list) && list.length >= LONG_ARRAY) kept?.keep(text, inputs, list);
    return list;
  };
}

/** Whether it builds a list that may be long, and the same one each time. */
function isWorthKeeping(expression: Expression): boolean {
  const builds =
    expression.kind === "array"
      ? expression.items.length >= LONG_ARRAY
      : ["call", "expansion", "binary", "ternary"].includes(expression.kind);
  return builds && !isVolatile(expression);
}

class Compiler {
  readonly #program: Program;
  /** The register that holds the current element of each expansion that we are in. */
  readonly #elements = new Map<Variable, Code>();

  constructor(program: Program) {
    this.#program = program;
  }

  /** Returns a register or a constant, which may be read many times. */
  value(expression: Expression, slot: number): Code {
    const program = this.#program;
    switch (expression.kind) {
      case "literal":
        return program.constant(expression.value);
      case "variable": {
        const { variable } = expression;
        return this.#elements.get(variable) ?? program.set(slot, `row[${program.constant(variable)}]`);
      }
      case "parameter":
        return this.#attribute("context.parameters", expression.name, slot);
      case "array":
        return this.#array(expression.items, slot, "paid for");
      case "object":
        return this.#object(expression, slot);
      case "attribute":
        return this.#attribute(this.value(expression.of, slot), expression.name, slot);
      case "index":
        return program.set(slot, invoke("indexed", ...this.#values([expression.of, expression.index], slot)));
      case "unary": {
        const operand = this.value(expression.operand, slot);
        if (expression.operator === "!") return program.set(slot, `!${operand}`);
        return program.set(slot, invoke(expression.operator === "-" ? "negative" : "positive", operand));
      }
      case "binary":
        return this.#binary(expression, slot);
      case "ternary":
        return this.#choice(expression.condition, expression.ifTrue, expression.ifFalse, slot);
      case "call": {
        const callee = findFunction(expression.name);
        invariant(callee !== undefined, "analysis refuses unknown functions");
        const args = this.#array(expression.args, slot, "free");
        return program.set(slot, `${program.constant(callee)}.call(context, ${args})`);
      }
      case "expansion":
        return this.#expansion(expression, slot);
      case "quantified":
        return this.#quantified(expression, slot);
      case "arrayTest": {
        const { of, element, quantifier, filter } = expression;
        const test = (current: Code, free: number): Code =>
          filter ? this.#with(element, current, filter, free) : "true";
        return program.set(slot, this.#quantify(this.value(of, slot), quantifier, slot + 1, test));
      }
    }
  }

  #values(expressions: readonly Expression[], slot: number): Code[] {
    return expressions.map((expression, index) => this.value(expression, slot + index));
  }

  #with(element: Variable, register: Code, expression: Expression, slot: number): Code {
    // The planner may have put a copy of an expansion inside of itself.
    const shadowed = this.#elements.get(element);
    this.#elements.set(element, register);
    const result = this.value(expression, slot);
    if (shadowed !== undefined) this.#elements.set(element, shadowed);
    return result;
  }

  #attribute(of: Code, name: string, slot: number): Code {
    const key = this.#program.constant(name);
    // A plain read would find what arrays and objects inherit, and the elements of an array.
    if (name in Array.prototype || isPosition(name)) return this.#program.set(slot, invoke("attributeOf", of, key));
    return this.#program.set(slot, `typeof ${of} === "object" && ${of} !== null ? ${of}[${key}] ?? null : null`);
  }

  /** A function's arguments are free: it pays for what it does with them. */
  #array(items: readonly Expression[], slot: number, cost: "paid for" | "free"): Code {
    const program = this.#program;
    const fits = slot + items.length <= LAST_REGISTER_FOR_PARTS;
    const parts = fits ? this.#values(items, slot + 1) : undefined;
    const array = program.set(slot, `[${parts?.join(", ") ?? ""}]`);
    if (!fits) for (const item of items) program.line(`${array}.push(${this.value(item, slot + 1)});`);
    if (cost === "paid for") this.#payFor(array, parts);
    return array;
  }

  #object({ members }: ExpressionOf<"object">, slot: number): Code {
    const program = this.#program;
    const names = new Set(
      members.flatMap(({ name }) => (name.kind === "literal" && typeof name.value === "string" ? name.value : [])),
    );
    // In JavaScript's literal, the last of two attributes with one name would count.
    const mayRepeat = members.length > 1 && names.size < members.length;
    if (mayRepeat || slot + 2 * members.length > LAST_REGISTER_FOR_PARTS) {
      const object = program.set(slot, "{}");
      for (const { name, value } of members) {
        program.line(`${invoke("assignIfAbsent", object, this.#name(name, slot + 1), this.value(value, slot + 2))};`);
      }
      this.#payFor(object, undefined);
      return object;
    }
    const parts = members.map(({ name, value }, index) => ({
      name: this.#name(name, slot + 1 + 2 * index),
      value: this.value(value, slot + 2 + 2 * index),
    }));
    // A name in brackets always makes an attribute, `__proto__` too.
    const object = program.set(slot, `{ ${parts.map(({ name, value }) => `[${name}]: ${value}`).join(", ")} }`);
    const values = parts.map(({ value }) => value);
    this.#payFor(object, values);
    return object;
  }

  #name(name: Expression, slot: number): Code {
    const value = this.value(name, slot);
    const isText = name.kind === "literal" && typeof name.value === "string";
    return isText ? value : this.#program.set(slot, invoke("nameOf", value, "context"));
  }

  /** See cost.ts. A few scalars cannot multiply, so they are not weighed. */
  #payFor(built: Code, parts: readonly Code[] | undefined): void {
    const isNested = parts?.map((part) => `typeof ${part} === "object"`).join(" || ") ?? "true";
    if (isNested !== "") this.#program.line(`if (${isNested}) ${invoke("payFor", built, "context")};`);
  }

  #binary({ operator, left, right }: ExpressionOf<"binary">, slot: number): Code {
    const program = this.#program;
    if (operator === "&&") return this.#choice(left, right, undefined, slot);
    if (operator === "||") return this.#choice(left, undefined, right, slot);
    const a = this.value(left, slot);
    if (operator === "IN" || operator === "NOT IN")
      return program.set(slot, this.#search(operator, right, slot + 1)(a));
    const b = this.value(right, slot + 1);
    if (operator === "..") return program.set(slot, invoke("range", a, b, "context"));
    if (isArithmetic(operator)) return program.set(slot, invoke(ARITHMETIC[operator], a, b, "context"));
    return program.set(slot, comparison(operator, a, b, right));
  }

  /** Works out the list, in two registers from `slot` on, and returns the test for one value. A range is not built. */
  #search(operator: "IN" | "NOT IN", list: Expression, slot: number): (value: Code) => Code {
    const not = operator === "IN" ? "" : "!";
    const ends = endsOfRange(list);
    const args = ends === undefined ? [this.#list(list, slot), "context"] : this.#values(ends, slot);
    return (value) => not + invoke(ends === undefined ? "isIn" : "isInRange", value, ...args);
  }

  #list(list: Expression, slot: number): Code {
    const isKept = isWorthKeeping(list) && ![...variablesOf(list)].some((variable) => this.#elements.has(variable));
    if (!isKept) return this.value(list, slot);
    return this.#program.set(slot, `${this.#program.constant(compileList(list))}(row, context)`);
  }

  #quantified({ left, quantifier, operator, right }: ExpressionOf<"quantified">, slot: number): Code {
    const program = this.#program;
    const form = `${quantifier.kind} ${operator}`;
    const asksForNone = ["NONE ==", "ALL !=", "NONE IN", "ALL NOT IN"].includes(form);
    if (asksForNone || form === "ANY ==" || form === "ANY IN") {
      const { isArray, isAny } = this.#anyMatch(left, operator.endsWith("IN") ? "IN" : "==", right, slot + 1);
      return program.set(slot, asksForNone ? `${isArray} && !${isAny}` : isAny);
    }
    const array = this.value(left, slot + 1);
    if (operator === "IN" || operator === "NOT IN")
      return program.set(slot, this.#quantify(array, quantifier, slot + 4, this.#search(operator, right, slot + 2)));
    const other = this.value(right, slot + 2);
    const test = (element: Code): Code => comparison(operator, element, other, right);
    return program.set(slot, this.#quantify(array, quantifier, slot + 3, test));
  }

  /** `left ANY == right` and `left ANY IN right` are searches, which need not go through a long list on the left. */
  #anyMatch(left: Expression, operator: "==" | "IN", right: Expression, slot: number): { isArray: Code; isAny: Code } {
    if (endsOfRange(left) !== undefined) {
      const isInLeft = this.#search("IN", left, slot);
      const other = this.value(right, slot + 2);
      const isAny = operator === "==" ? isInLeft(other) : this.#quantify(other, { kind: "ANY" }, slot + 3, isInLeft);
      return { isArray: "true", isAny };
    }
    const array = this.#list(left, slot);
    const isArray = `Array.isArray(${array})`;
    if (operator === "==") return { isArray, isAny: invoke("isIn", this.value(right, slot + 1), array, "context") };
    if (endsOfRange(right) === undefined)
      return { isArray, isAny: invoke("overlaps", array, this.#list(right, slot + 1), "context") };
    return { isArray, isAny: this.#quantify(array, { kind: "ANY" }, slot + 3, this.#search("IN", right, slot + 1)) };
  }

  /** A branch that is absent gives the value of the condition. */
  #choice(condition: Expression, ifTrue: Expression | undefined, ifFalse: Expression | undefined, slot: number): Code {
    const program = this.#program;
    const result = program.set(slot, this.value(condition, slot));
    program.line(`if (${result}) {`);
    if (ifTrue) program.set(slot, this.value(ifTrue, slot));
    program.line("} else {");
    if (ifFalse) program.set(slot, this.value(ifFalse, slot));
    program.line("}");
    return result;
  }

  #expansion({ of, flatten, element, filter, offset, count, result }: ExpressionOf<"expansion">, slot: number): Code {
    const program = this.#program;
    const source = invoke("elementsOf", this.value(of, slot), program.constant(flatten), "context");
    const elements = program.set(slot + 1, source);
    const toSkip = program.set(slot + 2, offset ? invoke("toInteger", this.value(offset, slot + 2)) : "0");
    const most = program.set(slot + 3, invoke("allowance", toSkip, count ? this.value(count, slot + 3) : "null"));
    const results = program.set(slot, "[]");
    const index = program.register(slot + 4);

    program.line(`for (${index} = 0; ${index} < ${elements}.length && ${results}.length < ${most}; ${index}++) {`);
    const current = this.#nextElement(elements, index, slot + 5);
    if (filter) program.line(`if (!${this.#with(element, current, filter, slot + 6)}) continue;`);
    if (offset) program.line(`if (${toSkip}-- > 0) continue;`);
    const projected = this.#with(element, current, result, slot + 6);
    // Parts of the elements cannot outweigh the array that they came from.
    if (pathFrom(element, result) === undefined) program.line(`${invoke("payFor", projected, "context")};`);
    program.line(`${results}.push(${projected});`);
    program.line("}");
    return results;
  }

  /** Counts the elements that pass `test` until the answer is certain. What is no array meets no quantifier. */
  #quantify(array: Code, quantifier: Quantifier, slot: number, test: (element: Code, slot: number) => Code): Code {
    const program = this.#program;
    const answer = program.set(slot, `Array.isArray(${array})`);
    program.line(`if (${answer}) {`);
    const [least, most] = this.#bounds(quantifier, array, slot + 1);
    const matches = program.set(slot + 3, "0");
    const index = program.register(slot + 4);
    const isUndecided = invoke("isUndecided", matches, `${array}.length - ${index}`, least, most);
    program.line(`for (${index} = 0; ${isUndecided}; ${index}++) {`);
    program.line(`if (${test(this.#nextElement(array, index, slot + 5), slot + 6)}) ${matches}++;`);
    program.line("}");
    program.set(slot, `${matches} >= ${least} && ${matches} <= ${most}`);
    program.line("}");
    return answer;
  }

  #bounds(quantifier: Quantifier, array: Code, slot: number): readonly [least: Code, most: Code] {
    const integer = (bound: Expression, at: number): Code =>
      this.#program.set(at, invoke("toInteger", this.value(bound, at)));
    switch (quantifier.kind) {
      case "ALL":
        return [`${array}.length`, "Infinity"];
      case "ANY":
        return ["1", "Infinity"];
      case "NONE":
        return ["0", "0"];
      case "AT LEAST":
        return [integer(quantifier.count, slot), "Infinity"];
      case "BETWEEN": {
        const least = integer(quantifier.low, slot);
        return [least, quantifier.high ? integer(quantifier.high, slot + 1) : least];
      }
    }
  }

  #nextElement(array: Code, index: Code, slot: number): Code {
    this.#program.line(`context.spend(${ELEMENT_BYTES});`);
    return this.#program.set(slot, `${array}[${index}]`);
  }
}

function isArithmetic(operator: string): operator is Arithmetic {
  return Object.hasOwn(ARITHMETIC, operator);
}

function comparison(operator: Exclude<Comparison, "IN" | "NOT IN">, a: Code, b: Code, right: Expression): Code {
  switch (operator) {
    case "==":
      return equality(a, b, right);
    case "!=":
      return `!${equality(a, b, right)}`;
    case "<":
    case "<=":
    case ">":
    case ">=": {
      const areNumbers = `typeof ${a} === "number" && typeof ${b} === "number"`;
      return `(${areNumbers} ? ${a} ${operator} ${b} : ${invoke("compare", a, b, "context")} ${operator} 0)`;
    }
  }
}

function equality(a: Code, b: Code, right: Expression): Code {
  if (right.kind === "literal" && equalsOnlyItself(right.value)) return `(${a} === ${b})`;
  const needsMore = `typeof ${a} === "object" || typeof ${a} === "bigint" || typeof ${b} === "bigint"`;
  return `(${a} === ${b} || ((${needsMore}) && ${invoke("equal", a, b, "context")}))`;
}
