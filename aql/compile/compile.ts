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
import { ELEMENT_BYTES } from "../functions/cost.ts";
import { findFunction } from "../functions/registry.ts";
import type { Arithmetic, Comparison, Expression, Quantifier, Variable } from "../query.ts";
import { equalsOnlyItself } from "./membership.ts";
import { isPosition } from "./operators.ts";
import { type Code, type Evaluator, invoke, type Operator, Program } from "./program.ts";
import { pathFrom } from "./walk.ts";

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
      case "quantified": {
        const left = this.value(expression.left, slot + 1);
        const right = this.value(expression.right, slot + 2);
        const test = (element: Code): Code => comparison(expression.operator, element, right, expression.right);
        return program.set(slot, this.#quantify(left, expression.quantifier, slot + 3, test));
      }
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
    if (slot + 2 * members.length > LAST_REGISTER_FOR_PARTS) {
      const object = program.set(slot, "{}");
      for (const { name, value } of members) {
        program.line(`${invoke("assign", object, this.#name(name, slot + 1), this.value(value, slot + 2))};`);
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
    if ((operator === "IN" || operator === "NOT IN") && right.kind === "binary" && right.operator === "..") {
      const test = invoke("isInRange", ...this.#values([left, right.left, right.right], slot));
      return program.set(slot, operator === "IN" ? test : `!${test}`);
    }
    const a = this.value(left, slot);
    const b = this.value(right, slot + 1);
    if (operator === "..") return program.set(slot, invoke("range", a, b, "context"));
    if (isArithmetic(operator)) return program.set(slot, invoke(ARITHMETIC[operator], a, b, "context"));
    return program.set(slot, comparison(operator, a, b, right));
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

function comparison(operator: Comparison, a: Code, b: Code, right: Expression): Code {
  switch (operator) {
    case "==":
      return equality(a, b, right);
    case "!=":
      return `!${equality(a, b, right)}`;
    case "IN":
      return invoke("isIn", a, b, "context");
    case "NOT IN":
      return `!${invoke("isIn", a, b, "context")}`;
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
