/** Reads an expression as the [tree](tree.ts) of a search. */
import { endsOfRange, operandsOf, pathFrom, variablesOf } from "../compile/walk.ts";
import type { Comparison, Expression, Quantifier, Variable } from "../query.ts";
import { literal } from "../syntax/tree.ts";
import {
  FIELD_FUNCTIONS,
  type Operand,
  type PathStep,
  type Relation,
  type SearchCondition,
  type Share,
} from "./tree.ts";

type ExpressionOf<Kind extends Expression["kind"]> = Extract<Expression, { readonly kind: Kind }>;

/** Says that an index cannot answer this part of a condition. It is no `Error`, since a filter then just stays a filter. */
export class Unsearchable {
  readonly part: Expression;

  constructor(part: Expression) {
    this.part = part;
  }
}

/** With the sides swapped. An indexed array stands for each of its elements, so `IN` asks no more than `==` does. */
const MIRRORED: Readonly<Record<Comparison, Relation>> = {
  "==": "==",
  "!=": "!=",
  "<": ">",
  "<=": ">=",
  ">": "<",
  ">=": "<=",
  IN: "==",
  "NOT IN": "!=",
};

export class ConditionReader {
  readonly operands: Expression[] = [];
  /** The document, and then the element of each nested field that the reader is in. */
  readonly #subjects: Variable[];

  constructor(document: Variable) {
    this.#subjects = [document];
  }

  /** Throws `Unsearchable`, after which the reader is of no use. */
  read(expression: Expression): SearchCondition {
    if (!this.#readsSubject(expression)) return { kind: "constant", value: this.operand(expression) };
    switch (expression.kind) {
      case "unary":
        if (expression.operator !== "!") break;
        return { kind: "not", part: this.read(expression.operand) };
      case "binary":
        return this.#binary(expression);
      case "quantified":
        return this.#quantified(expression);
      case "ternary": {
        const { condition, ifTrue, ifFalse } = expression;
        const chooses: SearchCondition = { kind: "constant", value: this.operand(condition) };
        const first: SearchCondition = { kind: "and", parts: [chooses, this.read(ifTrue ?? condition)] };
        return {
          kind: "or",
          parts: [first, { kind: "and", parts: [{ kind: "not", part: chooses }, this.read(ifFalse)] }],
        };
      }
      case "call":
        return this.#call(expression);
      case "arrayTest": {
        const [path, share] = [this.#path(expression.of), this.#share(expression.quantifier)];
        this.#subjects.push(expression.element);
        const part = this.read(expression.filter ?? literal(true));
        this.#subjects.pop();
        return { kind: "nested", path, share, part };
      }
    }
    throw new Unsearchable(expression);
  }

  operand(expression: Expression): Operand {
    if (this.#readsSubject(expression)) throw new Unsearchable(expression);
    return this.operands.push(expression) - 1;
  }

  #binary(expression: ExpressionOf<"binary">): SearchCondition {
    const { left, operator, right } = expression;
    if (operator === "&&" || operator === "||") {
      const parts = operandsOf(operator, expression).map((part) => this.read(part));
      return { kind: operator === "&&" ? "and" : "or", parts };
    }
    if (!(operator in MIRRORED)) throw new Unsearchable(expression);
    const mirrored = MIRRORED[operator as Comparison];
    if (!this.#readsSubject(left)) return this.#compare(right, mirrored, left);
    if (operator !== "IN" && operator !== "NOT IN") return this.#compare(left, MIRRORED[mirrored], right);
    const ends = endsOfRange(right);
    const part = ends
      ? this.#call({ kind: "call", name: "IN_RANGE", args: [left, ...ends, literal(true), literal(true)] })
      : this.#compare(left, "==", right, { kind: "ANY" });
    return operator === "IN" ? part : { kind: "not", part };
  }

  /** `tokens ALL == d.text`; or `d.tags[*] ANY == "x"`, which is what `d.tags[*] == "x"` means here anyway. */
  #quantified(expression: ExpressionOf<"quantified">): SearchCondition {
    const { left, quantifier, operator, right } = expression;
    if (!this.#readsSubject(left)) return this.#compare(right, MIRRORED[operator], left, this.#share(quantifier));
    const isNegative = operator === "!=" || operator === "NOT IN";
    if (isNegative || (quantifier.kind !== "ANY" && quantifier.kind !== "NONE")) throw new Unsearchable(expression);
    const part = this.#binary({ kind: "binary", left, operator, right });
    return quantifier.kind === "ANY" ? part : { kind: "not", part };
  }

  #compare(attribute: Expression, relation: Relation, value: Expression, share?: Share): SearchCondition {
    return { kind: "compare", path: this.#path(attribute), relation, value: this.operand(value), share };
  }

  #call(call: ExpressionOf<"call">): SearchCondition {
    const { name, args } = call;
    const [first, ...rest] = args as [Expression, ...Expression[]];
    if (name === "ANALYZER" || name === "BOOST") {
      return { kind: name, part: this.read(first), value: this.operand(rest[0] as Expression) };
    }
    if (name === "MIN_MATCH") {
      const parts = args.slice(0, -1).map((part) => this.read(part));
      return { kind: name, parts, least: this.operand(args.at(-1) as Expression) };
    }
    const known = FIELD_FUNCTIONS.find((other) => other === name);
    // An index has no way to ignore case but its analyzer.
    if (known === undefined || (known === "LIKE" && rest.length > 1)) throw new Unsearchable(call);
    return { kind: "call", name: known, path: this.#path(first), args: rest.map((arg) => this.operand(arg)) };
  }

  #share(quantifier: Quantifier): Share {
    if (quantifier.kind === "AT LEAST") return { kind: "AT LEAST", low: this.operand(quantifier.count) };
    if (quantifier.kind !== "BETWEEN") return quantifier;
    const low = this.operand(quantifier.low);
    return { kind: "BETWEEN", low, high: quantifier.high ? this.operand(quantifier.high) : low };
  }

  #path(expression: Expression): PathStep[] {
    const steps = this.#steps(expression, expression);
    if (steps.length === 0) throw new Unsearchable(expression);
    return steps;
  }

  #steps(part: Expression, whole: Expression): PathStep[] {
    if (part.kind === "variable" && part.variable === this.#subjects.at(-1)) return [];
    if (part.kind === "attribute") return [...this.#steps(part.of, whole), part.name];
    if (part.kind === "index") return [...this.#steps(part.of, whole), this.operand(part.index)];
    const isPlain = part.kind === "expansion" && part.flatten === 0 && !part.filter && !part.count;
    const inner = isPlain ? pathFrom(part.element, part.result) : undefined;
    if (!isPlain || inner === undefined) throw new Unsearchable(whole);
    return [...this.#steps(part.of, whole), null, ...inner];
  }

  #readsSubject(expression: Expression): boolean {
    const read = variablesOf(expression);
    return this.#subjects.some((subject) => read.has(subject));
  }
}

export function partsOf(condition: SearchCondition): readonly SearchCondition[] {
  return "parts" in condition ? condition.parts : "part" in condition ? [condition.part] : [];
}
