/**
 * Goes through a logical plan from its first statement to its last, and makes the choices that depend on the data: the
 * [order](join-order.ts) of each run of loops, and for each loop its [index and join method](joins.ts). It keeps track
 * of how many rows there are, and of whether they are on the DB servers, since both decide what a loop costs.
 */
import { anchorsAfter, anchorsOf } from "../distribute/placement.ts";
import { call, isConstant, isSureList } from "../logical/expressions.ts";
import {
  isLookup,
  isLoop,
  isRowByRow,
  isSteeredByFilters,
  nestedIn,
  type Statements,
  traitsOf,
} from "../logical/statements.ts";
import { planGraph } from "../plan/graphs/plan.ts";
import type { Modify, Upsert, Window } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import { answerAggregates } from "./aggregates.ts";
import { boundSort } from "./bounded-sort.ts";
import { isJoinable, type JoinStatement, type Planned, type PlannedJoin, type WriteStatement } from "./choices.ts";
import type { Flow } from "./cost.ts";
import { JoinOrderer, type RegionOrder } from "./join-order.ts";
import { chooseJoin, gathered, type LazyFlow, lazily, type Position, withEarlyStop } from "./joins.ts";
import { Loop } from "./loop.ts";
import { planSearch } from "./search.ts";

/** Each has its loops planned twice. */
const MOST_BOUNDED_SORTS = 16;

/** How a body is run. */
export interface BodySetting {
  /** Its start. */
  readonly flow: LazyFlow;
  /** It runs once in the query. */
  readonly isOnce?: boolean;
  /** The limit whose incoming rows `fullCount` reports, and which therefore stops nothing. */
  readonly counted?: Statement | undefined;
  /** It sees what the statement itself has written so far, so nothing that it reads may be kept. */
  readonly readsOwnWrites?: boolean;
}

/** `flow` is the start of a body that runs for each row of the write. */
export type WritePlanner = (statement: WriteStatement, flow: LazyFlow) => Modify | Upsert;

export interface OptimizedBody {
  readonly body: Planned[];
  /** The flow after the last step that changes how much is read. */
  readonly reading: LazyFlow;
}

interface Step extends Position {
  readonly planned: Planned;
}

/** One for each query. */
export class Optimizer {
  readonly #planning: Planning;
  readonly #planWrite: WritePlanner;
  readonly #orderer: JoinOrderer;
  /** The variables that are set once in the query, and those that are sure to hold arrays. */
  readonly #invariants = new Set<Variable>();
  readonly #lists = new Set<Variable>();
  #boundedSorts = 0;

  constructor(planning: Planning, planWrite: WritePlanner) {
    this.#planning = planning;
    this.#planWrite = planWrite;
    this.#orderer = new JoinOrderer(planning);
  }

  optimize(statements: Statements, setting: BodySetting): OptimizedBody {
    return this.#body(statements, setting, { flow: setting.flow, anchors: undefined });
  }

  #body(statements: Statements, setting: BodySetting, start: Position): Position & OptimizedBody {
    const orderOf = (run: Statements): RegionOrder => this.#order(run, start, setting, true);
    const answered = answerAggregates(this.#planning, statements);
    const bounded =
      this.#boundedSorts < MOST_BOUNDED_SORTS
        ? boundSort(this.#planning, answered, setting.counted, orderOf)
        : answered;
    if (bounded !== answered) this.#boundedSorts++;
    const rest = [...bounded];
    const body: Planned[] = [];
    let position = start;
    let reading = start.flow;
    let isFirst = true;
    /** An index has done the next sort. */
    let isPresorted = false;
    /** How many of the next statements are in a region that has been put in order. */
    let ordered = 0;
    let mayPresort = true;
    for (; rest.length > 0; ordered--) {
      if (ordered <= 0 && isJoinable(rest[0] as Statement)) {
        const order = this.#order(rest, position, setting, isFirst);
        rest.splice(0, order.region.length, ...order.region);
        [ordered, mayPresort] = [order.region.length, order.mayPresort];
      }
      const statement = rest.shift() as Statement;
      const isOnce = isFirst && setting.isOnce === true;
      const step: Step = isJoinable(statement)
        ? this.#join(statement, rest, position, setting, { isFirst, mayPresort })
        : this.#step(statement, rest, position, setting, { isOnce, isPresorted });
      if (isFirst && "order" in step.planned) isPresorted = step.planned.order !== undefined;
      if (statement.kind === "sort") isPresorted = false;
      if (readsData(statement) || (statement.kind === "limit" && reading !== start.flow)) reading = step.flow;
      this.#remember(statement, rest, isOnce);
      body.push(step.planned);
      position = { flow: step.flow, anchors: step.anchors };
      isFirst &&= !isLoop(statement);
    }
    return { ...position, body, reading };
  }

  /** Of the region that `statements` begin with. */
  #order(statements: Statements, position: Position, setting: BodySetting, isFirst: boolean): RegionOrder {
    const [limit, invariants] = [limitOf(statements.slice(1), setting), this.#invariantsIn(setting)];
    return this.#orderer.order({ ...position, statements, limit, isFirst, invariants, isList: this.#isList });
  }

  #join(
    statement: JoinStatement,
    following: Statements,
    position: Position,
    setting: BodySetting,
    { isFirst, mayPresort }: { isFirst: boolean; mayPresort: boolean },
  ): Step {
    const planning = this.#planning;
    const loop = new Loop(statement.variable, following, planning.allowance);
    const order = isFirst && mayPresort && planning.allows("use-index-for-sort") ? loop.resolvedSortKeys : undefined;
    const isStreaming = loop.sortKeys === undefined || (isFirst ? order !== undefined : mayPresort);
    const limit = isStreaming ? limitOf(following, setting) : undefined;
    const invariants = this.#invariantsIn(setting);
    const request = { ...position, statement, loop, order, limit, isFirst, invariants };
    let join = chooseJoin(planning, request);
    const isLast = following.find((other) => isLoop(other) || !isRowByRow(other))?.kind === "sort";
    const top = isLast && !isFirst && planning.allows("use-index-for-sort") ? limitOf(following, setting) : undefined;
    if (top !== undefined) join = withEarlyStop(planning, request, join, top);
    this.#noteRules(join.planned);
    return join;
  }

  #noteRules(planned: PlannedJoin): void {
    const source = planned.hashTable?.build[0] ?? planned;
    if (planned.hashTable !== undefined) this.#planning.applies("hash-join");
    if (source.kind === "forCollection" && source.access.lookups.length > 0) this.#planning.applies("use-indexes");
  }

  #step(
    statement: Exclude<Statement, JoinStatement>,
    following: Statements,
    position: Position,
    { counted }: BodySetting,
    { isOnce, isPresorted }: { isOnce: boolean; isPresorted: boolean },
  ): Step {
    const planning = this.#planning;
    const { costs } = planning;
    const step = (planned: Planned, after: (flow: Flow) => Flow): Step => {
      const anchors = isRowByRow(statement) ? anchorsAfter(planning, position.anchors, planned) : undefined;
      const before = anchors === undefined ? gathered(planning, position) : position;
      return { planned, anchors, flow: lazily(() => after(before.flow())) };
    };
    const inside = lazily(() => costs.enter(position.flow()));
    switch (statement.kind) {
      case "let":
        return step(statement, (flow) => costs.calculate(flow, statement));
      case "filter":
        return step(statement, (flow) => costs.filter(flow, statement.condition));
      case "sort":
        return step(statement, (flow) => (isPresorted ? flow : costs.sort(flow)));
      case "limit":
        return step(statement, (flow) => costs.limit(statement === counted ? costs.drain(flow) : flow, statement));
      case "collect":
        return step(statement, (flow) => costs.collect(flow, statement.groups));
      case "window":
      case "return":
        return step(statement, (flow) => costs.inspect(flow));
      case "subquery": {
        const inner = this.#body(statement.body, { flow: inside, isOnce }, { flow: inside, anchors: position.anchors });
        return step({ ...statement, body: inner.body }, (flow) => costs.leave(flow, inner.flow(), statement.variable));
      }
      case "search": {
        const planned = planSearch(planning, statement, following, counted);
        const shards = planned.records.reduce((sum, { shards }) => sum + shards.length, 0);
        const flow = lazily(() =>
          costs.search(costs.send(gathered(planning, position).flow(), shards), statement.variable, planned.estimate),
        );
        return { planned, flow, anchors: anchorsOf(planned) };
      }
      case "traversal":
      case "paths": {
        const variable = statement.kind === "traversal" ? statement.vertex : statement.variable;
        const allowance = isSteeredByFilters(statement) ? Number.POSITIVE_INFINITY : planning.allowance;
        const loop = new Loop(variable, following, allowance, traitsOf(statement).sets);
        const ahead = following.find((other) => !isRowByRow(other));
        const wanted = ahead?.kind === "limit" ? { offset: ahead.offset, count: ahead.count } : undefined;
        const operation = planGraph(planning, statement, loop, wanted);
        return step({ ...statement, operation }, (flow) => costs.walk(flow, operation));
      }
      default:
        return step({ ...statement, operation: this.#planWrite(statement, inside) }, (flow) => costs.write(flow));
    }
  }

  #remember(statement: Statement, following: Statements, isOnce: boolean): void {
    if (statement.kind !== "let" && statement.kind !== "subquery") return;
    if (isOnce) this.#invariants.add(statement.variable);
    const { variable } = statement;
    const loopsOver = (other: Statement) => other.kind === "forArray" && traitsOf(other).reads.has(variable);
    const isList =
      statement.kind === "subquery" ||
      ["array", "expansion"].includes(statement.value.kind) ||
      (following.some(loopsOver) && this.#isList(statement.value));
    if (isList) this.#lists.add(variable);
  }

  readonly #isList = (expression: Expression): boolean =>
    isSureList(expression, (part) =>
      part.kind === "variable"
        ? this.#lists.has(part.variable)
        : isConstant(part) && this.#planning.truthOf(call("IS_ARRAY", part)) === true,
    );

  #invariantsIn({ readsOwnWrites }: BodySetting): ReadonlySet<Variable> | undefined {
    return readsOwnWrites ? undefined : this.#invariants;
  }
}

/** The limit that a loop's rows reach next, if need be through a sort. */
function limitOf(following: Statements, { counted }: BodySetting): Window | undefined {
  const across = following.filter((statement) => !isRowByRow(statement));
  const ahead = across[across[0]?.kind === "sort" ? 1 : 0];
  return ahead?.kind === "limit" && ahead !== counted ? ahead : undefined;
}

function readsData(statement: Statement): boolean {
  return (isLoop(statement) && statement.kind !== "forArray") || isLookup(statement) || nestedIn(statement).length > 0;
}
