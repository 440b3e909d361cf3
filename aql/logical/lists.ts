/**
 * A subquery and an `INTO` each gather a list with an element for every row. These rules keep less than that, by what
 * the rest of the query does with the list:
 *
 *     COLLECT q = t.queue INTO g RETURN MAX(g[*].t.due)     becomes     COLLECT q = t.queue AGGREGATE m = MAX(t.due) RETURN m
 *     COLLECT q = t.queue INTO g RETURN g[*].t.due          becomes     COLLECT q = t.queue INTO g = { t: { due: t.due } } …
 *
 * An aggregate takes the same memory for any number of rows, and each shard works out its own part of it.
 */
import type { Value } from "../../common/values/value.ts";
import { isVolatile, variablesOf } from "../compile/walk.ts";
import type { Aggregate, Expression, Statement, StatementOf, Variable } from "../query.ts";
import {
  areSame,
  attributeOf,
  binary,
  call,
  type ExpressionOf,
  isPath,
  isQuiet,
  isSelection,
  isSmall,
  literal,
  membersOf,
  objectOf,
  type Path,
  reading,
  substitute,
  ternary,
} from "./expressions.ts";
import {
  areIdentical,
  expansionOf,
  mapBodies,
  ORDERED_AGGREGATES,
  type RuleContext,
  returning,
  type Statements,
  setsAny,
  withReplaced,
} from "./statements.ts";
import { isFirstOperand, type Site, Uses } from "./uses.ts";

/** Functions that warn and give null if they meet anything but numbers and nulls. As aggregates they do not warn. */
const STATISTICS = ["SUM", "AVERAGE", "VARIANCE_POPULATION", "VARIANCE_SAMPLE", "STDDEV_POPULATION", "STDDEV_SAMPLE"];
/** These see nulls too, so they cannot be told to pass over a row. Each comes with what it makes of no rows. */
const OF_ALL_ROWS: Readonly<Record<string, Value>> = { FIRST: null, COUNT_DISTINCT: 0, UNIQUE: [], SORTED_UNIQUE: [] };
const SUMMARIES = ["LENGTH", "MIN", "MAX", ...STATISTICS];
/** Bounds what is copied into each aggregate, and how many aggregates one list turns into. */
const MOST_PARTS = 100;
const MOST_SUMMARIES = 32;

/** A list, told row by row: it has `value` for each row that meets `condition`. */
interface Column {
  readonly value: Expression;
  readonly condition?: Expression | undefined;
}

/** A call such as `SUM(list[*].price)`. */
interface Summary extends Column {
  readonly call: Expression;
  readonly name: string;
}

/** `LENGTH(FOR … RETURN …)` and its kin count the rows as they come, in the subquery. */
export function optimizeCount(statements: Statements, context: RuleContext): Statements {
  const summarizer = new Summarizer(statements, context);
  return summarizer.rewrite((statement) => {
    const last = statement.kind === "subquery" ? statement.body.at(-1) : undefined;
    if (statement.kind !== "subquery" || last?.kind !== "return" || isVolatile(last.value)) return [statement];
    const { variable, body, guard } = statement;
    // A limit is the better way to the first row alone.
    if (summarizer.isOnlyFirstRead(variable)) return [statement];
    const results = summarizer.summarize(variable, last, guard !== undefined);
    if (results === undefined) return [statement];
    const { before, aggregates } = results;
    const row: Expression = { kind: "index", of: reading(variable), index: literal(0) };
    // The subquery's own variables end with it, so each total is handed out under a new one.
    const inner = aggregates.map((aggregate) => ({ ...aggregate, variable: context.newVariable() }));
    const handedOut = objectOf(inner.map((aggregate, i) => [`${i}`, reading(aggregate.variable)]));
    const collect: Statement = { kind: "collect", groups: [], aggregates: inner, options: {} };
    return [
      { ...statement, body: [...body.slice(0, -1), ...before, collect, returning(handedOut)] },
      ...aggregates.map(
        (aggregate, i): Statement => ({ kind: "let", variable: aggregate.variable, value: attributeOf(row, `${i}`) }),
      ),
    ];
  });
}

/** An `INTO` that is only counted, added up, or searched for its first, extreme or distinct values becomes those aggregates. */
export function aggregateInto(statements: Statements, context: RuleContext): Statements {
  const summarizer = new Summarizer(statements, context);
  return summarizer.rewrite((statement) => {
    if (statement.kind !== "collect") return [statement];
    const before: Statement[] = [];
    const aggregates = statement.aggregates.flatMap((aggregate) => {
      const { variable, name, argument } = aggregate;
      if (name !== "PUSH" || isVolatile(argument)) return aggregate;
      const results = summarizer.summarize(variable, { value: argument, distinct: false }, false);
      before.push(...(results?.before ?? []));
      return results?.aggregates ?? aggregate;
    });
    return areIdentical(aggregates, statement.aggregates) ? [statement] : [...before, { ...statement, aggregates }];
  });
}

class Summarizer {
  readonly #statements: Statements;
  readonly #context: RuleContext;
  readonly #uses: Uses;
  /** What takes the place of each call that has become an aggregate. */
  readonly #replacements = new Map<Expression, Expression>();
  /** The variables of the statements that only passed such a list on. */
  readonly #dropped = new Set<Variable>();

  constructor(statements: Statements, context: RuleContext) {
    this.#statements = statements;
    this.#context = context;
    this.#uses = Uses.in(statements);
  }

  /** `rewrite` sees each statement that may gather a list. The lists' readers are rewritten afterwards. */
  rewrite(rewrite: (statement: Statement) => Statements): Statements {
    const isDropped = (statement: Statement): boolean => setsAny(statement, this.#dropped);
    const gathered = mapBodies(this.#statements, (body) =>
      body.flatMap((statement) => (isDropped(statement) ? [] : rewrite(statement))),
    );
    if (this.#replacements.size === 0) return this.#statements;
    const kept = mapBodies(gathered, (body) => body.filter((statement) => !isDropped(statement)));
    return withReplaced(kept, this.#replacements);
  }

  /**
   * The aggregates that can stand in for a list, and the statements that must come before their COLLECT. `undefined` if
   * anything needs the list itself. If the list `mayBeSkipped`, the aggregates' variables may all be null.
   */
  summarize(
    list: Variable,
    { value, distinct }: Pick<StatementOf<"return">, "value" | "distinct">,
    mayBeSkipped: boolean,
  ): { before: Statement[]; aggregates: Aggregate[] } | undefined {
    // Copied into the aggregates, it might be evaluated twice, or replaced in only one of its copies.
    const isCopied = !distinct && isSelection(value) && isSmall(value, MOST_PARTS);
    const element = isCopied ? undefined : this.#context.newVariable();
    const passing: Variable[] = [];
    const summaries = this.#summariesOf(list, { value: element === undefined ? value : reading(element) }, passing);
    if (summaries === undefined || summaries.length === 0) return undefined;
    // DISTINCT keeps the order of its rows, and the COLLECT that stands in for it does not.
    if (distinct && summaries.some(({ name }) => ORDERED_AGGREGATES.includes(name))) return undefined;

    const aggregates: Aggregate[] = [];
    const aggregated = (name: string, argument: Expression): Expression => {
      const known = aggregates.find((other) => other.name === name && areSame(other.argument, argument));
      if (known !== undefined) return reading(known.variable);
      const variable = this.#context.newVariable();
      aggregates.push({ variable, name, argument });
      return reading(variable);
    };
    for (const summary of summaries) this.#replacements.set(summary.call, resultOf(summary, aggregated, mayBeSkipped));
    for (const variable of passing) this.#dropped.add(variable);

    if (element === undefined) return { before: [], aggregates };
    if (!distinct) return { before: [{ kind: "let", variable: element, value }], aggregates };
    const groups = [{ variable: element, value }];
    const unsorted: Statement = { kind: "sort", keys: [{ value: literal(null), descending: false }] };
    return { before: [{ kind: "collect", groups, aggregates: [], options: {} }, unsorted], aggregates };
  }

  isOnlyFirstRead(list: Variable): boolean {
    return this.#summariesOf(list, { value: literal(null) }, [])?.every(({ name }) => name === "FIRST") ?? false;
  }

  /** `passing` gains the variables through which the list goes on its way to the calls. */
  #summariesOf(list: Variable, column: Column, passing: Variable[]): Summary[] | undefined {
    const all: Summary[] = [];
    for (const site of this.#uses.of(list)) {
      const summaries = this.#summariesAt(site, column, passing);
      if (summaries === undefined) return undefined;
      all.push(...summaries);
      if (all.length > MOST_SUMMARIES) return undefined;
    }
    return all;
  }

  #summariesAt(list: Site, column: Column, passing: Variable[]): Summary[] | undefined {
    const { parent, statement, owner } = list;
    const through = (variable: Variable, next: Column | undefined): Summary[] | undefined => {
      passing.push(variable);
      return next && this.#summariesOf(variable, next, passing);
    };
    if (parent === undefined) {
      if (statement.kind === "let") return through(statement.variable, column);
      const isOnlyLoop = owner?.kind === "subquery" && owner.guard === undefined && owner.body[0] === statement;
      const expansion = isOnlyLoop ? expansionOf(owner.body) : undefined;
      return isOnlyLoop && expansion ? through(owner.variable, mappedColumn(column, expansion)) : undefined;
    }
    const outer = parent.expression;
    if (!isFirstOperand(list)) return undefined;
    const isFirst = outer.kind === "index" && outer.index.kind === "literal" && outer.index.value === 0;
    const name = isFirst ? "FIRST" : outer.kind === "call" ? outer.name : undefined;
    if (name !== undefined) {
      const fits = SUMMARIES.includes(name) || (Object.hasOwn(OF_ALL_ROWS, name) && column.condition === undefined);
      return fits ? [{ ...column, call: outer, name }] : undefined;
    }
    if (outer.kind !== "expansion" || outer.flatten > 0 || outer.offset || outer.count) return undefined;
    const mapped = mappedColumn(column, outer);
    return mapped && this.#summariesAt(parent, mapped, passing);
  }
}

/** It will be evaluated for every row, also where the list would never have been read. So it must not warn. */
function mappedColumn(column: Column, { element, filter, result }: ExpressionOf<"expansion">): Column | undefined {
  const filters = filter === undefined ? [] : [filter];
  const isMovable = (part: Expression): boolean =>
    isQuiet(part) && [...variablesOf(part)].every((variable) => variable === element);
  if (![result, ...filters].every(isMovable)) return undefined;
  const forRow = (part: Expression) =>
    substitute(part, (variable) => (variable === element ? column.value : undefined));
  const conditions = [...(column.condition ? [column.condition] : []), ...filters.map(forRow)];
  const condition = conditions.length === 0 ? undefined : conditions.reduce((a, b) => binary(a, "&&", b));
  const value = forRow(result);
  return isSmall(value, MOST_PARTS) && (!condition || isSmall(condition, MOST_PARTS))
    ? { value, condition }
    : undefined;
}

/** The call's result, in terms of aggregates. */
function resultOf(
  { name, value, condition }: Summary,
  aggregated: (name: string, argument: Expression) => Expression,
  mayBeSkipped: boolean,
): Expression {
  const orZero = (count: Expression): Expression => binary(count, "||", literal(0));
  if (name === "LENGTH") {
    if (condition !== undefined) return orZero(aggregated("SUM", ternary(condition, literal(1), literal(0))));
    return mayBeSkipped ? orZero(aggregated(name, literal(1))) : aggregated(name, literal(1));
  }
  const ofNoRows = OF_ALL_ROWS[name];
  if (ofNoRows !== undefined) {
    const result = aggregated(name, value);
    return mayBeSkipped && ofNoRows !== null ? binary(result, "||", literal(ofNoRows)) : result;
  }
  // All the others pass over nulls.
  const argument = condition === undefined ? value : ternary(condition, value, literal(null));
  if (!STATISTICS.includes(name)) return aggregated(name, argument);
  // Every other type sorts below or above the numbers. So if there is one, or no number at all, the function makes the
  // same of the two extremes as it would of the whole list, and that includes its warning.
  const [least, greatest] = [aggregated("MIN", argument), aggregated("MAX", argument)];
  const areNumbers = binary(call("IS_NUMBER", least), "&&", call("IS_NUMBER", greatest));
  return ternary(areNumbers, aggregated(name, argument), call(name, { kind: "array", items: [least, greatest] }));
}

/** The elements of a subquery or an `INTO` keep only the attributes that are read of them. */
export function projectLists(statements: Statements): Statements {
  const uses = Uses.in(statements);
  const projectedFor = (paths: readonly Path[], element: Expression): Expression =>
    isVolatile(element) ? element : projected(element, paths);
  return mapBodies(statements, (body) =>
    body.map((statement) => {
      if (statement.kind === "collect") {
        const aggregates = statement.aggregates.map((aggregate) => {
          const { variable, name, argument } = aggregate;
          if (name !== "PUSH" && name !== "FIRST") return aggregate;
          const kept = projectedFor(name === "PUSH" ? uses.elementPathsOf(variable) : uses.pathsOf(variable), argument);
          return kept === argument ? aggregate : { ...aggregate, argument: kept };
        });
        return areIdentical(aggregates, statement.aggregates) ? statement : { ...statement, aggregates };
      }
      const last = statement.kind === "subquery" ? statement.body.at(-1) : undefined;
      if (statement.kind !== "subquery" || last?.kind !== "return" || last.distinct) return statement;
      const kept = projectedFor(uses.elementPathsOf(statement.variable), last.value);
      return kept === last.value ? statement : { ...statement, body: statement.body.with(-1, returning(kept)) };
    }),
  );
}

/** An expression that gives the same at each of the paths, and as little else as it can. */
function projected(value: Expression, paths: readonly Path[]): Expression {
  if (paths.some((path) => path.length === 0) || value.kind === "literal") return value;
  if (paths.length === 0) return literal(true);
  const members = membersOf(value);
  if (members === undefined && !isPath(value)) return value;
  const within = new Map<string, Path[]>();
  for (const [name = "", ...rest] of paths) within.get(name)?.push(rest) ?? within.set(name, [rest]);
  if (members === undefined) {
    // Below the first level, it is cheaper to share a value than to copy parts of it.
    if (value.kind !== "variable" || within.size > MOST_PARTS) return value;
    return objectOf([...within.keys()].map((name) => [name, attributeOf(value, name)]));
  }
  const kept = [...members].flatMap(([name, member]) => {
    const rest = within.get(name);
    return rest === undefined ? [] : [[name, projected(member, rest)] as const];
  });
  const isSame = kept.length === members.size && kept.every(([name, member]) => member === members.get(name));
  return isSame ? value : objectOf(kept);
}
