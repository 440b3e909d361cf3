/** The rules that bring filters into the form that indexes, routing and estimates can read: `doc.path <op> value`. */
import { isObject } from "../../common/values/value.ts";
import { childrenOf, isVolatile, operandsOf, pathFrom, variablesOf } from "../compile/walk.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import {
  areSame,
  attributeOf,
  binary,
  type ExpressionOf,
  isConstant,
  isPath,
  isPortable,
  isQuiet,
  isSelection,
  isSmall,
  literal,
  membersOf,
  not,
  type Rewrite,
  replaceParts,
  rewriteChildren,
  substitute,
} from "./expressions.ts";
import {
  allIn,
  areIdentical,
  filter,
  isLoop,
  isRowByRow,
  isSteeredByFilters,
  mapBodies,
  mapExpressions,
  orSame,
  type RuleContext,
  type Statements,
  withNested,
} from "./statements.ts";
import { Uses } from "./uses.ts";

/** No larger expression is copied. This also keeps a chain of definitions from growing exponentially. */
const MOST_PARTS = 100;

/** Some rules compare each statement with every other, so filters are split only up to this many statements. */
const MOST_STATEMENTS = 1500;

/** `FILTER a && b` becomes two filters, which can then go their own ways. */
export function splitFilters(statements: Statements): Statements {
  let count = allIn(statements).length;
  return mapBodies(statements, (body) =>
    body.flatMap((statement) => {
      const parts = statement.kind === "filter" ? operandsOf("&&", statement.condition) : [];
      if (parts.length < 2 || count + parts.length > MOST_STATEMENTS) return statement;
      count += parts.length - 1;
      return parts.map(filter);
    }),
  );
}

export function removeUnnecessaryFilters(statements: Statements): Statements {
  const passesAll = (statement: Statement): boolean =>
    statement.kind === "filter" && statement.condition.kind === "literal" && Boolean(statement.condition.value);
  return mapBodies(statements, (body) => body.filter((statement) => !passesAll(statement)));
}

/**
 * Carries a constant across a join, so that either side can be read through an index and asked of one shard:
 *
 *     FILTER t.owner == s.no FILTER s.no == 7     gains     FILTER t.owner == 7
 */
export function propagateConstants(statements: Statements): Statements {
  const documents = new Set(allIn(statements).flatMap((one) => (one.kind === "forCollection" ? one.variable : [])));
  return mapBodies(statements, (body) => {
    if (body.some(isSteeredByFilters)) return body;
    let equalities = new Equalities(documents);
    return body.flatMap((statement) => {
      if (!isRowByRow(statement)) equalities = new Equalities(documents);
      return statement.kind === "filter" ? [statement, ...equalities.add(statement.condition).map(filter)] : statement;
    });
  });
}

/** What the filters so far say about the attributes of documents. Each attribute goes by its variable and path. */
class Equalities {
  readonly #documents: ReadonlySet<Variable>;
  readonly #constants = new Map<string, { operator: "==" | "IN"; constant: Expression }>();
  readonly #partners = new Map<string, Expression[]>();

  constructor(documents: ReadonlySet<Variable>) {
    this.#documents = documents;
  }

  /** Returns the conditions that are now implied. */
  add(condition: Expression): Expression[] {
    if (condition.kind !== "binary" || (condition.operator !== "==" && condition.operator !== "IN")) return [];
    const { left, operator, right } = condition;
    const [leftName, rightName] = [this.#nameOf(left), this.#nameOf(right)];
    if (leftName !== undefined && rightName !== undefined && operator === "==") {
      this.#partners.set(leftName, [...(this.#partners.get(leftName) ?? []), right]);
      this.#partners.set(rightName, [...(this.#partners.get(rightName) ?? []), left]);
      return [...this.#spreadFrom(leftName), ...this.#spreadFrom(rightName)];
    }
    const [name, constant] = leftName === undefined && operator === "==" ? [rightName, left] : [leftName, right];
    if (name === undefined || this.#constants.has(name) || !isCheapToCopy(constant)) return [];
    this.#constants.set(name, { operator, constant });
    return this.#spreadFrom(name);
  }

  #spreadFrom(name: string): Expression[] {
    const known = this.#constants.get(name);
    return (this.#partners.get(name) ?? []).flatMap((partner) => {
      const partnerName = this.#nameOf(partner) as string;
      if (known === undefined || this.#constants.has(partnerName)) return [];
      this.#constants.set(partnerName, known);
      return [binary(partner, known.operator, known.constant), ...this.#spreadFrom(partnerName)];
    });
  }

  #nameOf(expression: Expression): string | undefined {
    const [variable = -1] = expression.kind === "attribute" ? variablesOf(expression) : [];
    const path = this.#documents.has(variable) ? pathFrom(variable, expression) : undefined;
    return path && JSON.stringify([variable, path]);
  }
}

function isCheapToCopy(expression: Expression): boolean {
  if (expression.kind === "literal" && Array.isArray(expression.value)) return expression.value.length <= MOST_PARTS;
  return isSmall(expression, MOST_PARTS) && isConstant(expression) && isQuiet(expression);
}

/**
 * Settles the choices in filters and sort keys that depend on bind values alone. With `@owner` set,
 *
 *     FILTER @owner == null || t.owner == @owner     becomes     FILTER t.owner == @owner
 */
export function simplifyConditions(statements: Statements, context: RuleContext): Statements {
  const simplifier = new Simplifier(statements, context);
  return mapBodies(statements, (body) => {
    const steered = body.findIndex(isSteeredByFilters);
    return body.map((statement, i) => (steered >= 0 && i > steered ? statement : simplifier.statement(statement)));
  });
}

class Simplifier {
  readonly #context: RuleContext;
  /** The variables that are made of bind parameters alone, each in terms of those. */
  readonly #constants = new Map<Variable, Expression>();

  constructor(statements: Statements, context: RuleContext) {
    this.#context = context;
    for (const statement of allIn(statements)) {
      if (statement.kind !== "let") continue;
      const constant = this.#asConstant(statement.value);
      if (constant !== undefined) this.#constants.set(statement.variable, constant);
    }
  }

  statement(statement: Statement): Statement {
    if (statement.kind === "sort") {
      // Arrays compare element by element, so `SORT [a, b]` is `SORT a, b`.
      const keys = statement.keys.flatMap((key) =>
        key.value.kind === "array" ? key.value.items.map((value) => ({ ...key, value })) : key,
      );
      const sort = areIdentical(keys, statement.keys) ? statement : { ...statement, keys };
      return mapExpressions(sort, (key) => this.#value(key));
    }
    // A filter that is all constant goes before the loops as it is, and one plan serves whatever it turns out to be.
    if (statement.kind !== "filter" || this.#asConstant(statement.condition) !== undefined) return statement;
    return mapExpressions(statement, (condition) => this.#condition(condition));
  }

  /** Keeps only whether it is true. */
  #condition(expression: Expression): Expression {
    const truth = this.#truthOf(expression);
    if (truth !== undefined) return literal(truth);
    if (expression.kind === "binary" && (expression.operator === "&&" || expression.operator === "||")) {
      const decisive = expression.operator === "||";
      const left = this.#condition(expression.left);
      if (left.kind === "literal") return Boolean(left.value) === decisive ? left : this.#condition(expression.right);
      const right = this.#condition(expression.right);
      if (right.kind === "literal" && Boolean(right.value) !== decisive) return left;
      if (right.kind === "literal" && !isVolatile(left)) return right;
      const isSame = left === expression.left && right === expression.right;
      return isSame ? expression : binary(left, expression.operator, right);
    }
    const restated = withJunctionOutermost(expression);
    if (restated !== undefined) return this.#condition(restated);
    const chosen = this.#chosenBranch(expression);
    if (chosen !== undefined) return this.#condition(chosen);
    const value = this.#value(expression);
    // What is left of `t.owner == NOT_NULL(@owner, t.owner)` without an owner.
    const isTautology =
      value.kind === "binary" && value.operator === "==" && isPath(value.left) && areSame(value.left, value.right);
    return isTautology ? literal(true) : value;
  }

  #value(expression: Expression): Expression {
    const chosen = this.#chosenBranch(expression);
    return chosen === undefined ? rewriteChildren(expression, (child) => this.#value(child)) : this.#value(chosen);
  }

  #chosenBranch(expression: Expression): Expression | undefined {
    const choice = choiceIn(expression);
    if (choice === undefined || this.#asConstant(expression) !== undefined) return undefined;
    const truth = this.#truthOf(choice.condition);
    return truth === undefined ? undefined : truth ? choice.ifTrue : choice.ifFalse;
  }

  #truthOf(expression: Expression): boolean | undefined {
    const constant = this.#asConstant(expression);
    return constant && this.#context.truthOf(constant);
  }

  #asConstant(expression: Expression): Expression | undefined {
    if (!isSmall(expression, MOST_PARTS)) return undefined;
    const resolved = substitute(expression, (variable) => this.#constants.get(variable));
    return isSmall(resolved, MOST_PARTS) && isConstant(resolved) ? resolved : undefined;
  }
}

/**
 * The same condition with `&&` or `||` outermost, where indexes and the other rules can see its parts:
 *
 *     !(a && b)                becomes     !a || !b
 *     x IN [d.a, d.b]                      x == d.a || x == d.b
 *     [d.a, d.b] == [x, y]                 d.a == x && d.b == y
 */
function withJunctionOutermost(condition: Expression): Expression | undefined {
  if (!isSmall(condition, MOST_PARTS)) return undefined;
  if (condition.kind === "unary" && condition.operator === "!") {
    const { operand } = condition;
    if (operand.kind === "unary") return operand.operator === "!" ? operand.operand : undefined;
    if (operand.kind !== "binary" || (operand.operator !== "&&" && operand.operator !== "||")) return undefined;
    return binary(not(operand.left), operand.operator === "&&" ? "||" : "&&", not(operand.right));
  }
  if (condition.kind !== "binary" || !isSelection(condition)) return undefined;
  const { left, operator, right } = condition;
  if (operator === "IN" && right.kind === "array" && isAtom(left) && right.items.some(isPath))
    return right.items.map((item) => binary(left, "==", item)).reduce((a, b) => binary(a, "||", b));
  const [ours, theirs] = operator === "==" ? [itemsOf(left), itemsOf(right)] : [];
  if (!ours?.length || ours.length !== theirs?.length) return undefined;
  return ours.map((item, i) => binary(item, "==", theirs[i] as Expression)).reduce((a, b) => binary(a, "&&", b));
}

function itemsOf(expression: Expression): readonly Expression[] | undefined {
  if (expression.kind === "array") return expression.items;
  const value = expression.kind === "literal" ? expression.value : undefined;
  return Array.isArray(value) && value.length <= MOST_PARTS ? value.map(literal) : undefined;
}

/** The expression as `condition ? ifTrue : ifFalse`, if it is any kind of choice. */
function choiceIn(expression: Expression): Record<"condition" | "ifTrue" | "ifFalse", Expression> | undefined {
  if (expression.kind === "ternary") return { ...expression, ifTrue: expression.ifTrue ?? expression.condition };
  if (expression.kind === "binary") {
    const { left, operator, right } = expression;
    if (operator === "||") return { condition: left, ifTrue: left, ifFalse: right };
    return operator === "&&" ? { condition: left, ifTrue: right, ifFalse: left } : undefined;
  }
  if (expression.kind !== "call" || expression.name !== "NOT_NULL" || !expression.args.every(isSelection))
    return undefined;
  const [first, second, ...rest] = expression.args as [Expression, ...Expression[]];
  if (second === undefined || rest.length > 0) return undefined;
  return { condition: binary(first, "!=", literal(null)), ifTrue: first, ifFalse: second };
}

/**
 * Restates filters, sort keys and aggregates in terms of the loops' own variables:
 *
 *     LET x = { o: t.owner } FILTER x.o == 7     becomes     LET x = { o: t.owner } FILTER t.owner == 7
 *
 * The `LET` stays, for another rule to remove or move. Nothing that takes work is copied into a loop that it was
 * outside of, nor into an expansion.
 */
export function inlineCalculations(statements: Statements): Statements {
  return new Inliner(statements).body(statements, {});
}

/** Stands for a stretch of statements that all see the same number of rows, or fewer. */
type Stretch = object;

interface Definition {
  readonly value: Expression;
  readonly stretch: Stretch;
}

class Inliner {
  readonly #uses: Uses;
  readonly #definitions = new Map<Variable, Definition>();
  readonly #documents = new Set<Variable>();

  constructor(statements: Statements) {
    this.#uses = Uses.in(statements);
  }

  body(statements: Statements, first: Stretch): Statements {
    let stretch = first;
    let isSteered = false;
    const rewritten = statements.map((original) => {
      const nested = withNested(original, (body) => this.body(body, {}));
      const statement = isSteered && nested.kind === "filter" ? nested : this.#statement(nested, stretch);
      if (statement.kind === "let") this.#define(statement.variable, statement.value, stretch);
      if (statement.kind === "forCollection") this.#documents.add(statement.variable);
      if (isLoop(statement) || statement.kind === "collect") stretch = {};
      isSteered ||= isSteeredByFilters(statement);
      return statement;
    });
    return orSame(statements, rewritten);
  }

  #define(variable: Variable, value: Expression, stretch: Stretch): void {
    const resolved = this.#inlined(value, (part) => isPath(part) || isAtom(part));
    if (!isVolatile(resolved)) this.#definitions.set(variable, { value: resolved, stretch });
  }

  #statement(statement: Statement, stretch: Stretch): Statement {
    const inlining = (accepts: (part: Expression, definition: Definition) => boolean): Statement =>
      mapExpressions(statement, (expression) => this.#inlined(expression, accepts));
    switch (statement.kind) {
      case "filter":
        return mapExpressions(statement, (condition) => this.#inFilter(condition, stretch));
      case "sort":
        // With a member picked out, the rest of its object can wait until a limit has chosen the rows.
        return inlining((part, whole) => isPath(part) || (part !== whole.value && whole.stretch === stretch));
      case "collect":
        return inlining(isPath);
      case "forArray":
      case "traversal":
      case "paths":
        return inlining((part) => isPath(part) || isAtom(part));
      default:
        return inlining((part, { value }) => part.kind === "variable" || value.kind === "variable");
    }
  }

  /** A definition may itself read others, so this goes on until nothing is left to inline, or the filter is large. */
  #inFilter(condition: Expression, stretch: Stretch): Expression {
    const once: Rewrite = (expression) =>
      this.#inlined(
        expression,
        (part, definition) =>
          isPath(part) || isAtom(part) || (definition.stretch === stretch && isSmall(part, MOST_PARTS)),
      );
    let inlined = once(condition);
    for (let before = condition; inlined !== before && isSmall(inlined, MOST_PARTS); inlined = once(inlined))
      before = inlined;
    return inlined;
  }

  #inlined(expression: Expression, accepts: (part: Expression, definition: Definition) => boolean): Expression {
    let perElement: ReadonlySet<Variable> | undefined;
    return replaceParts(expression, (part) => {
      if (!isPath(part)) return undefined;
      const names: string[] = [];
      let base = part;
      for (; base.kind === "attribute"; base = base.of) names.push(base.name);
      const { variable } = base as ExpressionOf<"variable">;
      const definition = this.#definitions.get(variable);
      if (definition === undefined) return part;
      const value = names.reduceRight((of, name) => this.#attributeOf(of, name), definition.value);
      // Work is repeated only for a member that was picked out, or for a whole condition, which analysis makes a
      // variable of when a subquery follows it. Either may then narrow a scan, and a join's key may fill a hash table.
      const isWhole = part === expression && value.kind === "binary";
      const mayNarrow = names.length > 0 ? value.kind !== "attribute" : isWhole || isJoinKey(part, value, expression);
      if (!isSmall(value, MOST_PARTS) || !isPortable(value) || !accepts(value, definition)) return part;
      perElement ??= readPerElement(expression);
      if (perElement.has(variable) && !isPath(value) && !isAtom(value)) return part;
      const isFree = this.#uses.of(variable).length === 1 || (isSelection(value) && value.kind !== "object");
      return isFree || (mayNarrow && isQuiet(value)) ? value : part;
    });
  }

  /** Also sees through `MERGE`, `KEEP` and `UNSET` of a document, with names that are written out. */
  #attributeOf(of: Expression, name: string): Expression {
    const isDocument = (part: Expression | undefined): part is Expression =>
      part?.kind === "variable" && this.#documents.has(part.variable);
    if (of.kind !== "call") return attributeOf(of, name);
    const [first, ...rest] = of.args;
    if (!isDocument(first)) return attributeOf(of, name);
    if (of.name === "MERGE" && rest.every((object) => membersOf(object) || isObjectLiteral(object))) {
      const overrides = rest.findLast((object) =>
        object.kind === "literal" ? Object.hasOwn(object.value as object, name) : membersOf(object)?.has(name),
      );
      return attributeOf(overrides ?? first, name);
    }
    const names = rest.flatMap((part) => (part.kind === "literal" ? part.value : null));
    const isFiltering = (of.name === "KEEP" || of.name === "UNSET") && names.every((one) => typeof one === "string");
    return attributeOf(isFiltering && names.includes(name) === (of.name === "KEEP") ? first : of, name);
  }
}

/** The variables that an expression reads again for each element of some array. */
function readPerElement(expression: Expression, found = new Set<Variable>()): Set<Variable> {
  const isOverArray = expression.kind === "expansion" || expression.kind === "arrayTest";
  for (const [i, child] of childrenOf(expression).entries()) {
    if (isOverArray && i > 0) for (const variable of variablesOf(child)) found.add(variable);
    else readPerElement(child, found);
  }
  return found;
}

/** Whether `part` stands for a function of one variable, and the condition equates it with one of others. */
function isJoinKey(part: Expression, value: Expression, condition: Expression): boolean {
  if (condition.kind !== "binary" || condition.operator !== "==" || value.kind === "object") return false;
  const other = part === condition.left ? condition.right : part === condition.right ? condition.left : undefined;
  return (
    other !== undefined && variablesOf(other).size > 0 && isSmall(value, MOST_PARTS) && variablesOf(value).size === 1
  );
}

/** A literal that holds an array or an object is left out, since each copy would be sent with the plan. */
function isAtom(expression: Expression): boolean {
  if (expression.kind !== "literal") return expression.kind === "parameter";
  return expression.value === null || typeof expression.value !== "object";
}

function isObjectLiteral(expression: Expression): boolean {
  return expression.kind === "literal" && isObject(expression.value);
}
