/**
 * Takes out of a loop what does not depend on it: look-ups, and the calculations that filters and look-ups wait for.
 * In `FILTER d.plan == DOCUMENT(@plan).no` that is the right side, and what is left can go to an index.
 *
 * Invariant: what may warn or fail runs only if a row would have reached it. Outside the loop, a *probe* tells that: a
 * copy of the statements that it has passed, cut short at their first row.
 *
 *     FOR u IN users                       LET any = (FOR u IN users FILTER u.admin LIMIT 1 RETURN true)
 *       FILTER u.admin                     LET all = (FOR x IN @list RETURN x), if LENGTH(any) > 0
 *       LET all = (FOR x IN @list …)       FOR u IN users FILTER u.admin
 *
 * The copies set the same variables as their originals, which come after them and outside of them.
 */
import { isVolatile, needsDatabase, variablesOf } from "../compile/walk.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import { binary, call, literal, reading, rewriteChildren, ternary } from "./expressions.ts";
import {
  filter,
  isCalculation,
  isHarmless,
  isLookup,
  isLoop,
  isRowByRow,
  isSteeredByFilters,
  limitTo,
  mapInputs,
  orSame,
  type RuleContext,
  returning,
  type Statements,
  setsAny,
  sizeOf,
  traitsOf,
  withNested,
} from "./statements.ts";

type Calculation = StatementOf<"let" | "subquery">;

/** These keep the plan, and the time to make it, in proportion to the query. */
const MOST_TRIES = 300;
const MOST_PROBED_PARTS = 5000;

export function moveCalculationsUp(statements: Statements, context: RuleContext): Statements {
  return new Hoister(context).body(statements);
}

/** In each method, `placed` is the body so far, and gains what is hoisted. */
class Hoister {
  readonly #context: RuleContext;
  #tries = MOST_TRIES;
  #probedParts = MOST_PROBED_PARTS;

  constructor(context: RuleContext) {
    this.#context = context;
  }

  body(statements: Statements): Statements {
    const awaited = awaitedIn(statements);
    const placed: Statement[] = [];
    const inside = (statement: Statement): Statement => withNested(statement, (nested) => this.body(nested));
    for (const original of statements) {
      const isWanted = isCalculation(original) && (isLookup(original) || awaited.has(original.variable));
      if (isWanted && this.#hoist(placed, [], original, inside)) continue;
      // Its look-ups try the outer loops first, where they run least often. Then come those that rose from deeper in it.
      const statement = this.#emptied(placed, inside(this.#emptied(placed, original)));
      placed.push(statement.kind === "filter" ? mapInputs(statement, (part) => this.#lifted(placed, part)) : statement);
    }
    return orSame(statements, placed);
  }

  /** `within` is what lies between the end of `placed` and the calculation. Says whether it has left a loop. */
  #hoist(placed: Statement[], within: Statements, original: Calculation, finish = (one: Statement) => one): boolean {
    if (this.#tries <= 0 || !placed.some(isLoop)) return false;
    const guard = original.kind === "subquery" ? original.guard : undefined;
    const bare = guard === undefined ? original : { ...original, guard: undefined };
    const { reads } = traitsOf(bare);
    if (within.some((other) => setsAny(other, reads))) return false;
    const earliest = earliestPlace(placed, reads);
    const place = placed.findIndex((other, i) => i >= earliest && isLoop(other));
    if (place < 0) return false;
    this.#tries--;

    const passed = [...placed.slice(place), ...within];
    const isGuardKnown = guard === undefined || !passed.some((other) => setsAny(other, variablesOf(guard)));
    if (isGuardKnown && isHarmless(original, this.#context)) {
      placed.splice(place, 0, finish(original));
      return true;
    }
    const probe = this.#probe(guard === undefined ? passed : [...passed, filter(guard)]);
    if (probe === undefined) return false;
    const isReached = binary(call("LENGTH", reading(probe.variable)), ">", literal(0));
    const guarded: Calculation =
      original.kind === "let"
        ? { ...original, value: ternary(isReached, original.value, literal(null)) }
        : { ...original, guard: isReached };
    placed.splice(place, 0, probe, finish(guarded));
    return true;
  }

  #probe(passed: Statements): StatementOf<"subquery"> | undefined {
    const size = sizeOf(passed);
    if (size > this.#probedParts || passed.some(isSteeredByFilters)) return undefined;
    this.#probedParts -= size;
    // The filter that a hinted index is for may be among those that follow.
    const copies = passed.map((one) =>
      one.kind === "forCollection" && one.options.forceIndexHint
        ? { ...one, options: { ...one.options, forceIndexHint: false } }
        : one,
    );
    const body = [...copies, limitTo(literal(1)), returning(literal(true))];
    return { kind: "subquery", variable: this.#context.newVariable(), body };
  }

  /** A subquery, without the look-ups that could leave the loops around it. */
  #emptied(placed: Statement[], statement: Statement): Statement {
    if (statement.kind !== "subquery" || statement.guard !== undefined) return statement;
    const kept: Statement[] = [];
    let isReachedByRows = true;
    for (const inner of statement.body) {
      isReachedByRows &&= isRowByRow(inner);
      const mayLeave = isReachedByRows && isCalculation(inner) && isLookup(inner);
      if (!mayLeave || !this.#hoist(placed, kept, inner)) kept.push(inner);
    }
    return kept.length === statement.body.length ? statement : { ...statement, body: kept };
  }

  /** A condition, without the parts that would keep it from the DB servers although they are the same for each row. */
  #lifted(placed: Statement[], expression: Expression): Expression {
    if (this.#tries <= 0 || !needsDatabase(expression)) return expression;
    if (expression.kind === "call" && !isVolatile(expression)) {
      const variable = this.#context.newVariable();
      if (this.#hoist(placed, [], { kind: "let", variable, value: expression })) return reading(variable);
      this.#tries--;
    }
    // The parts of these are evaluated only sometimes, or with a variable of their own.
    const isShortCircuit = expression.kind === "binary" && ["&&", "||"].includes(expression.operator);
    const isConditional = ["ternary", "expansion", "arrayTest"].includes(expression.kind);
    if (isConditional) return expression;
    let count = 0;
    return rewriteChildren(expression, (child) =>
      isShortCircuit && count++ > 0 ? child : this.#lifted(placed, child),
    );
  }
}

/** The variables that filters and look-ups read, themselves or through calculations. */
function awaitedIn(body: Statements): Set<Variable> {
  const awaited = new Set<Variable>();
  for (const statement of body.toReversed()) {
    const waits =
      statement.kind === "filter" ||
      isLookup(statement) ||
      (statement.kind === "let" && awaited.has(statement.variable));
    if (waits) for (const variable of traitsOf(statement).reads) awaited.add(variable);
  }
  return awaited;
}

/** The earliest place to which a statement can move. */
function earliestPlace(placed: Statements, reads: ReadonlySet<Variable>): number {
  return placed.findLastIndex((other) => !isRowByRow(other) || setsAny(other, reads)) + 1;
}
