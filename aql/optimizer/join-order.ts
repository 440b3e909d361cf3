/**
 * Chooses the order of the loops in a *region*: a run of loops, filters and calculations that take each row by itself.
 *
 * Invariant: another order gives the same rows, keeps every order that AQL promises, and raises nothing new.
 *
 * - The rows that enter a region stay in their order, since all its loops are nested within them.
 * - A collection has no order, but an array has. So what is written inside a loop over an array stays inside it,
 *   unless a sort or an aggregate comes next and hides the order.
 * - What may warn or fail stays behind all the loops and filters that are written before it, which may be its guard.
 *
 * A loop that no filter ties to those before it is put off while another is tied: if both sides have more rows than
 * the statistics say, the errors multiply.
 *
 * The search goes level by level, and keeps the cheapest order of each set of loops. That is exact for up to six loops.
 * Beyond, only the most promising sets are kept, and a budget for the whole query bounds the time.
 */
import { isSelection } from "../logical/expressions.ts";
import {
  hasEffects,
  ignoresOrder,
  isCalculation,
  isHarmless,
  isLoop,
  isPortableStatement,
  isRowByRow,
  type Statements,
  sizeOf,
  traitsOf,
  varyingKeys,
} from "../logical/statements.ts";
import type { Window } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import { isJoinable } from "./choices.ts";
import { type Flow, PRICES } from "./cost.ts";
import { chooseJoin, gathered, type JoinRequest, type Position } from "./joins.ts";
import { Loop } from "./loop.ts";

/** A set of loops is a bit mask. A longer run of them is taken as several regions. */
const MOST_LOOPS = 24;
const MOST_CANDIDATES = 24;
/** The budget is in parts of expressions that are looked at. Weighing a loop counts for this many besides. */
const BUDGET = 100_000;
const PARTS_PER_WEIGHING = 50;
/** Estimates are rough, so the written order stays unless another is this many times cheaper, and saves this much. */
const LEAST_GAIN = 1.3;
const LEAST_SAVING = 5 * PRICES.call;
/** After rows that are sure to be this few, any loop may come. */
const FEW_ROWS = 10;
/** What a row is taken to cost in a subquery that has not been planned yet, and in the loops still to be placed. */
const SUBQUERY_COST = 10 * PRICES.seek;
const FUTURE_COST = PRICES.seek;

export interface RegionRequest extends Position, Pick<JoinRequest, "isFirst" | "invariants"> {
  /** From the region's first loop to the end of the body. */
  readonly statements: Statements;
  /** The limit that can stop the loops early, provided that an index does any sort before it. */
  readonly limit: Window | undefined;
  /** Whether a loop over it is sure to raise nothing. */
  readonly isList: (expression: Expression) => boolean;
}

export interface RegionOrder {
  readonly region: Statements;
  /** Whether the first loop should look for an index in the order of the sort. */
  readonly mayPresort: boolean;
}

interface Member {
  readonly statement: Statement;
  /** Its own bit, if it is a loop. */
  readonly bit: number;
  /** The loops that must come before it. */
  readonly after: number;
}

/** Some of the loops in an order, each with the filters and calculations that can follow it. */
interface Candidate extends Position {
  readonly loops: number;
  readonly placed: readonly Member[];
  readonly isPresorted: boolean;
  /** The rows that are left before each loop and after the last, with the place in `placed`. */
  readonly stops: readonly { readonly at: number; readonly loops: number; readonly rows: number }[];
}

/** One for each query. */
export class JoinOrderer {
  readonly #planning: Planning;
  #budget = BUDGET;

  constructor(planning: Planning) {
    this.#planning = planning;
  }

  order(request: RegionRequest): RegionOrder {
    const region = regionAt(request.statements);
    const asWritten = { region, mayPresort: true };
    const loops = region.filter(isJoinable).length;
    if (loops < 2 || !this.#planning.allows("interchange-adjacent-enumerations")) return asWritten;

    const search = new Search(this.#planning, request, region);
    const priceOfWidth = ((loops * (loops + 3)) / 2) * (PARTS_PER_WEIGHING + search.parts);
    const width = Math.min(MOST_CANDIDATES, 2 ** (loops - 1), Math.floor(this.#budget / priceOfWidth));
    if (width === 0 || !search.hasChoice) return asWritten;
    this.#budget -= width * priceOfWidth;

    const [written, best] = [search.cheapest(2, true), search.cheapest(width, false)];
    const isCheaper = Math.max(LEAST_GAIN * best.cost, best.cost + LEAST_SAVING) < written.cost;
    const isBetter = isCheaper && this.#planning.applies("interchange-adjacent-enumerations");
    const { candidate } = isBetter ? best : written;
    return { region: isBetter ? search.statementsOf(candidate) : region, mayPresort: candidate.isPresorted };
  }
}

function regionAt(statements: Statements): Statements {
  let loops = 0;
  const end = statements.findIndex(
    (statement) => !isRowByRow(statement) || (isLoop(statement) && (!isJoinable(statement) || ++loops > MOST_LOOPS)),
  );
  // A loop with effects is a region by itself.
  return end < 0 ? statements : statements.slice(0, Math.max(1, end));
}

class Search {
  /** The size of all that is read to weigh one loop. */
  readonly parts: number;
  readonly hasChoice: boolean;
  readonly #planning: Planning;
  readonly #request: RegionRequest;
  /** The loops, the filters, and the calculations that those read. */
  readonly #members: readonly Member[];
  readonly #loops: readonly Member[];
  /** The other calculations. They can go wherever the rows are fewest. */
  readonly #spare: readonly Member[];
  /** What follows the region, up to the first statement that works across rows. */
  readonly #tail: Statements;
  readonly #isSorted: boolean;

  constructor(planning: Planning, request: RegionRequest, region: Statements) {
    this.#planning = planning;
    this.#request = request;
    const following = request.statements.slice(region.length);
    const across = following.find((statement) => !isRowByRow(statement));
    this.#tail = across === undefined ? following : following.slice(0, following.indexOf(across) + 1);
    this.#isSorted = across?.kind === "sort" && !hasEffects(across) && varyingKeys(across.keys).length > 0;

    const all = membersOf(region, this.#isSorted || ignoresOrder(across), (statement) => {
      // A hint names an index for the conditions that are there.
      if (statement.kind === "forCollection") return statement.options.indexHint !== undefined;
      return statement.kind === "forArray" ? !request.isList(statement.array) : !isHarmless(statement, planning);
    });
    const awaited = awaitedIn(region);
    const isSpare = ({ statement }: Member): boolean => isCalculation(statement) && !awaited.has(statement.variable);
    this.#members = all.filter((member) => !isSpare(member));
    this.#loops = all.filter(({ bit }) => bit > 0);
    this.#spare = all.filter(isSpare);
    this.hasChoice = all.some(({ bit, after }) => bit > 0 && after !== bit - 1);

    this.parts = sizeOf(region) + sizeOf(this.#tail);
  }

  /** Keeps `width` candidates at each level. */
  cheapest(width: number, keepsOrder: boolean): { candidate: Candidate; cost: number } {
    const { flow, anchors } = this.#request;
    let level = [this.#withReady({ flow, anchors, loops: 0, placed: [], isPresorted: false, stops: [] })];
    for (const written of this.#loops) {
      const next = new Map<number, Candidate>();
      for (const candidate of level) {
        for (const loop of keepsOrder ? [written] : this.#nextLoops(candidate)) {
          for (const extended of this.#extended(candidate, loop)) {
            const key = extended.isPresorted ? -extended.loops : extended.loops;
            const rival = next.get(key);
            if (rival === undefined || this.#promiseOf(extended) < this.#promiseOf(rival)) next.set(key, extended);
          }
        }
      }
      const ranked = [...next.values()].sort((a, b) => this.#promiseOf(a) - this.#promiseOf(b));
      // One that spares the sort pays off only at the end, so it does not compete with the others before then.
      level = [false, true].flatMap((wanted) => ranked.filter((one) => one.isPresorted === wanted).slice(0, width));
    }
    const finished = level.map((candidate) => ({ candidate, cost: this.#costOf(candidate) }));
    return finished.reduce((best, other) => (other.cost < best.cost ? other : best));
  }

  statementsOf({ placed, stops }: Candidate): Statement[] {
    const added = new Map<number, Statement[]>();
    const placeOf = new Map<Variable, number>();
    for (const { statement, after } of this.#spare) {
      const earliest = Math.max(0, ...Array.from(traitsOf(statement).reads, (variable) => placeOf.get(variable) ?? 0));
      const possible = stops.filter(({ at, loops }) => at >= earliest && loops > 0 && (after & ~loops) === 0);
      const { at } = possible.reduce((best, stop) => (stop.rows <= best.rows ? stop : best));
      if (isCalculation(statement)) placeOf.set(statement.variable, at);
      added.set(at, [...(added.get(at) ?? []), statement]);
    }
    return placed.flatMap(({ statement }, i) => [statement, ...(added.get(i + 1) ?? [])]);
  }

  #nextLoops({ loops, flow }: Candidate): readonly Member[] {
    const possible = this.#loops.filter(({ bit, after }) => (loops & bit) === 0 && (after & ~loops) === 0);
    if (loops === 0 || flow().mostRows <= FEW_ROWS) return possible;
    const ties = ({ bit }: Member, member: Member): boolean => {
      const involved = member.bit | member.after;
      return (involved & bit) !== 0 && (involved & loops) !== 0 && (involved & ~(loops | bit)) === 0;
    };
    const tied = possible.filter((loop) => this.#members.some((member) => ties(loop, member)));
    return tied.length > 0 ? tied : possible;
  }

  /** The first loop is tried both with and without an index that spares the sort. */
  #extended(candidate: Candidate, member: Member): Candidate[] {
    const { statement, bit } = member;
    if (!isJoinable(statement)) return [];
    const { invariants, limit } = this.#request;
    const placed = [...candidate.placed, member];
    const done = new Set(placed);
    const following = [...this.#members, ...this.#spare].flatMap((other) => (done.has(other) ? [] : other.statement));
    const loop = new Loop(statement.variable, [...following, ...this.#tail], this.#planning.allowance);
    const isFirst = this.#request.isFirst && candidate.loops === 0;
    const mayPresort = isFirst && this.#isSorted && this.#planning.allows("use-index-for-sort");
    const sortKeys = mayPresort ? loop.resolvedSortKeys : undefined;
    return (sortKeys === undefined ? [undefined] : [undefined, sortKeys]).flatMap((order) => {
      const isStreaming = !this.#isSorted || candidate.isPresorted || order !== undefined;
      const request = { statement, loop, order, limit: isStreaming ? limit : undefined, isFirst, invariants };
      const { planned, flow, anchors } = chooseJoin(this.#planning, { ...candidate, ...request });
      const presorts = planned.kind === "forCollection" && planned.order !== undefined;
      if (order !== undefined && !presorts) return [];
      const isPresorted = candidate.isPresorted || presorts;
      return this.#withReady({ ...candidate, flow, anchors, loops: candidate.loops | bit, placed, isPresorted });
    });
  }

  /** Adds the filters and calculations that wait for no further loop, in the order in which they are written. */
  #withReady(candidate: Candidate): Candidate {
    const { costs } = this.#planning;
    const done = new Set(candidate.placed);
    const ready = this.#members.filter(
      (one) => one.bit === 0 && !done.has(one) && (one.after & ~candidate.loops) === 0,
    );
    let position: Position = candidate;
    for (const { statement } of ready) {
      const { flow: before, anchors } = isPortableStatement(statement) ? position : gathered(this.#planning, position);
      let flow: Flow = before();
      if (statement.kind === "filter") flow = costs.filter(flow, statement.condition);
      else if (statement.kind === "let") flow = costs.calculate(flow, statement);
      else flow = { ...flow, cost: flow.cost + flow.rows * SUBQUERY_COST };
      position = { flow: () => flow, anchors };
    }
    const placed = [...candidate.placed, ...ready];
    const stop = { at: placed.length, loops: candidate.loops, rows: position.flow().rows };
    return { ...candidate, flow: position.flow, anchors: position.anchors, placed, stops: [...candidate.stops, stop] };
  }

  /** Lower is better. Rows count too, since the loops still to come will run for each. */
  #promiseOf(candidate: Candidate): number {
    if (candidate.placed.length === this.#members.length) return this.#costOf(candidate);
    const { cost, rows } = candidate.flow();
    return cost + rows * FUTURE_COST;
  }

  #costOf(candidate: Candidate): number {
    const { costs } = this.#planning;
    const { limit } = this.#request;
    const flow = candidate.flow();
    if (this.#isSorted && !candidate.isPresorted) return costs.sort(flow).cost;
    return limit === undefined ? flow.cost : costs.limit(flow, limit).cost;
  }
}

/** A statement `isGuarded` if it relies on all that is written before it. */
function membersOf(region: Statements, isOrderHidden: boolean, isGuarded: (statement: Statement) => boolean): Member[] {
  const loopsBehind = new Map<Variable, number>();
  let [earlier, arrays] = [0, 0];
  return region.map((statement) => {
    let after = isGuarded(statement) ? earlier : 0;
    for (const variable of traitsOf(statement).reads) after |= loopsBehind.get(variable) ?? 0;
    const bit = isJoinable(statement) ? earlier + 1 : 0;
    if (bit > 0) after |= arrays;
    // An array that takes work to build is not moved inward either, where it would be built again and again.
    if (statement.kind === "forArray" && !(isOrderHidden && isSelection(statement.array))) arrays |= bit;
    if ("variable" in statement) loopsBehind.set(statement.variable, after | bit);
    earlier |= bit;
    return { statement, bit, after };
  });
}

/** The variables that loops and filters read, themselves or through calculations. */
function awaitedIn(region: Statements): Set<Variable> {
  const awaited = new Set<Variable>();
  for (const statement of region.toReversed()) {
    if (isCalculation(statement) && !awaited.has(statement.variable)) continue;
    for (const variable of traitsOf(statement).reads) awaited.add(variable);
  }
  return awaited;
}
