/**
 * Turns the optimizer's statements into operators, and divides those between the coordinator and the DB servers.
 *
 * A loop over a collection opens a *fragment*, which takes in the statements after it for as long as they
 * [can run](placement.ts) beside the data. The one at which it stops may still be split in two:
 *
 *              on each shard        on the coordinator
 *   SORT       sort                 merge
 *   LIMIT      the first rows       the window of all those
 *   COLLECT    partial groups       their merger
 *   RETURN     its value            pass it on
 */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { call, literal, reading, ternary } from "../logical/expressions.ts";
import {
  isCalculation,
  isLoop,
  isPortableStatement,
  isRowByRow,
  traitsOf,
  varyingKeys,
} from "../logical/statements.ts";
import type { HashTable, Planned, PlannedRead, PlannedSearch, PlannedWalk } from "../optimizer/choices.ts";
import type { Body, Remote, SearchedIndex } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { SortKey, Statement, StatementOf, Variable } from "../query.ts";
import { type Anchors, anchorsAfter, anchorsOf, homeOf, placeOf, routeBy, routeFor } from "./placement.ts";
import { Sequence } from "./sequence.ts";

export interface BodyPlacement {
  /** Present on a DB server. Every statement must then be able to run there. */
  readonly anchors?: Anchors | undefined;
  /** The limit whose incoming rows `fullCount` reports. */
  readonly counted?: Statement | undefined;
  readonly readsOwnWrites?: boolean | undefined;
}

export function distribute(planning: Planning, statements: readonly Planned[], placement: BodyPlacement): Body {
  return new Distributor(planning, statements, placement).body();
}

type Routing = Pick<Remote, "route" | "via" | "searched">;

/** One for each body. */
class Distributor {
  readonly #planning: Planning;
  readonly #placement: BodyPlacement;
  /** The statements that have no operators yet. */
  readonly #rest: Planned[];

  constructor(planning: Planning, statements: readonly Planned[], placement: BodyPlacement) {
    this.#planning = planning;
    this.#placement = placement;
    this.#rest = [...statements];
  }

  body(): Body {
    const sequence = new Sequence(this.#planning, this.#placement.counted);
    let { anchors } = this.#placement;
    for (let statement = this.#rest.shift(); statement !== undefined; statement = this.#rest.shift()) {
      this.#place(statement, sequence, anchors);
      if (statement.kind === "forCollection") anchors = anchorsAfter(this.#planning, anchors, statement) ?? anchors;
    }
    return sequence.finish();
  }

  /** `anchors` is present if the sequence runs on a DB server. */
  #place(statement: Planned, sequence: Sequence, anchors: Anchors | undefined): void {
    switch (statement.kind) {
      case "forCollection":
        this.#read(statement, sequence, anchors);
        break;
      case "search":
        this.#search(statement, sequence);
        break;
      case "forArray":
        if (statement.hashTable === undefined) sequence.add(statement);
        else this.#hashJoin(statement.variable, statement.hashTable, sequence, anchors);
        break;
      case "traversal":
      case "paths":
        this.#walk(statement, sequence, anchors);
        break;
      case "let":
      case "filter":
      case "window":
        sequence.add(statement);
        break;
      case "subquery": {
        const { variable, guard } = statement;
        const body = distribute(this.#planning, statement.body, { anchors });
        sequence.add({ kind: "subquery", variable, body, guard }, { writes: traitsOf(statement).modifies });
        break;
      }
      case "sort":
        sequence.sort(statement.keys, this.#limitAhead());
        break;
      case "limit":
        sequence.limit(statement, false);
        break;
      case "collect":
        sequence.collect(statement, "whole", this.#rest[0]);
        break;
      case "return":
        sequence.return(statement);
        break;
      default:
        sequence.add(statement.operation, { writes: true });
    }
    sequence.hasLooped ||= isLoop(statement);
  }

  #read(read: PlannedRead, sequence: Sequence, anchors: Anchors | undefined): void {
    const planning = this.#planning;
    const { variable, record, loop, hashTable } = read;
    const place = placeOf(planning, anchors, record, loop);
    if (place !== "remote") planning.applies(place === "beside" ? "smart-joins" : "satellite-joins");
    if (hashTable !== undefined) {
      this.#hashJoin(variable, hashTable, sequence, anchors);
    } else if (anchors !== undefined && place !== "satellite") {
      // What fills a co-located hash table has lost the filter that put it beside the others, and is read here too.
      this.#scan(read, sequence);
      if (read.order !== undefined) this.#dropSort();
    } else {
      const fragment = sequence.branch();
      this.#scan(read, fragment);
      const order = read.order !== undefined && planning.applies("distribute-sort-to-cluster") ? read.order : undefined;
      if (order !== undefined && !sequence.hasLooped) this.#dropSort();
      if (place === "satellite") this.#readSatellite(record, order, fragment, sequence);
      else this.#fragment(new Map([[variable, record]]), record, this.#routeOf(read), order, fragment, sequence);
    }
  }

  #scan({ variable, record: { id, name }, access, estimate }: PlannedRead, sequence: Sequence): void {
    const { lookups, reverse } = access;
    const scan = sequence.add({ kind: "scan", variable, collection: { id, name }, lookups, reverse, needsId: true });
    this.#planning.reads[scan.id] = estimate;
  }

  /** Its fragment is made for the first of its indexes, and [serves](../plan/operators.ts) the others as well. */
  #search(planned: PlannedSearch, sequence: Sequence): void {
    const { variable, target, records, condition, operands, written, scores, highlights, order } = planned;
    const request = this.#planning.newVariable();
    const searched = records.map(({ id, name }, i) => ({
      collection: { id, name },
      index: target.indexes[i]?.index ?? 0,
    }));
    const [first, offsetRules] = [searched[0] as SearchedIndex, highlights.map(({ rules }) => rules)];
    const { type, name } = target;
    const asked = { condition, scorers: scores, offsetRules, operands, written };
    sequence.add({ kind: "prepareSearch", variable: request, type, indexes: searched, ...asked });

    const fragment = sequence.branch();
    const index = { id: first.index, name, type, fields: [], storedValues: planned.storedValues };
    const search = { index, request, scores: scores.map((score) => score.variable), best: planned.best };
    const scan = fragment.add({
      kind: "scan",
      variable,
      collection: first.collection,
      lookups: [],
      search,
      reverse: false,
      needsId: true,
    });
    this.#planning.reads[scan.id] = planned.estimate;
    for (const [rules, highlight] of highlights.entries()) {
      const step = {
        kind: "highlight",
        variable: highlight.variable,
        document: variable,
        request,
        rules,
        ...first,
      } as const;
      if (planned.highlightsLast) fragment.defer(step);
      else fragment.add(step);
    }
    const presorted = order !== undefined && this.#planning.applies("distribute-sort-to-cluster") ? order : undefined;
    if (presorted !== undefined && !sequence.hasLooped) this.#dropSort();
    this.#fragment(anchorsOf(planned), records[0] as CollectionRecord, { searched }, presorted, fragment, sequence);
  }

  #routeOf({ record, loop, access: { via } }: PlannedRead): Routing {
    const route = routeFor(record, loop);
    if (route !== undefined && this.#planning.applies("restrict-to-single-shard")) return { route };
    return via !== undefined && this.#planning.applies("use-global-indexes") ? { via } : {};
  }

  /** The first loop gives the order that the next sort asks for, and every step between them keeps it. */
  #dropSort(): void {
    this.#planning.applies("use-index-for-sort");
    this.#rest.splice(
      this.#rest.findIndex(({ kind }) => kind === "sort"),
      1,
    );
  }

  #hashJoin(variable: Variable, table: HashTable, sequence: Sequence, anchors: Anchors | undefined): void {
    const keys = { buildKey: table.buildKey, probeKey: table.probeKey };
    const steps = [...table.build];
    if (table.list !== undefined) {
      // Each different element is a key of its own, so a pair of rows still meets only once.
      const list = keys[table.list];
      const array = ternary(call("IS_ARRAY", list), call("UNIQUE", list), literal([]));
      const elements = { kind: "forArray", variable: this.#planning.newVariable(), array } as const;
      keys[table.list] = reading(elements.variable);
      if (table.list === "buildKey") steps.push(elements);
      else sequence.add(elements);
    }
    const build = { ...distribute(this.#planning, steps, { anchors }), result: variable };
    sequence.add({ kind: "hashJoin", variable, build, ...keys });
  }

  #walk(walk: PlannedWalk, sequence: Sequence, anchors: Anchors | undefined): void {
    const planning = this.#planning;
    const home = homeOf(planning, walk);
    if (home !== undefined) planning.applies("local-traversals");
    if (home === undefined || anchors !== undefined) {
      sequence.add(walk.operation);
      return;
    }
    const fragment = sequence.branch();
    fragment.add(walk.operation);
    const route = home.shards.length > 1 ? routeBy(walk.start) : undefined;
    this.#fragment(new Map([[planning.newVariable(), home]]), home, { route }, undefined, fragment, sequence);
  }

  /** A satellite's loop within a fragment is a fragment itself, which the DB server runs on its own copy. */
  #readSatellite(
    record: CollectionRecord,
    order: readonly SortKey[] | undefined,
    fragment: Sequence,
    sequence: Sequence,
  ): void {
    while (this.#rest[0]?.kind === "filter") fragment.add(this.#rest.shift() as StatementOf<"filter">);
    this.#close(record, {}, mergeKeys(order ?? [], fragment), fragment, sequence);
  }

  /** `fragment` has its first loop. With `presorted`, that gives its rows in the order of the next sort. */
  #fragment(
    first: Anchors,
    record: CollectionRecord,
    routing: Routing,
    presorted: readonly SortKey[] | undefined,
    fragment: Sequence,
    sequence: Sequence,
  ): void {
    const planning = this.#planning;
    const rest = this.#rest;
    for (let anchors = first; rest[0] !== undefined && isRowByRow(rest[0]); ) {
      const after = anchorsAfter(planning, anchors, rest[0]);
      if (after === undefined || !planning.applies("distribute-filtercalc-to-cluster")) break;
      this.#place(rest.shift() as Planned, fragment, anchors);
      anchors = after;
    }

    const next = rest[0] !== undefined && isPortableStatement(rest[0]) ? rest[0] : undefined;
    // The first loop's sort has been dropped, so the merge must keep its order.
    const merged = sequence.hasLooped ? undefined : presorted;
    if (merged === undefined && next?.kind === "collect" && planning.applies("collect-in-cluster")) {
      rest.shift();
      fragment.collect(next, "partial", undefined);
      this.#close(record, routing, [], fragment, sequence);
      sequence.collect(next, "final", rest[0]);
      return;
    }
    const isOneShard = record.shards.length === 1 && (routing.searched?.length ?? 1) === 1;
    const isSole = !sequence.hasLooped && (isOneShard || routing.route?.every(({ isList }) => !isList) === true);
    let order = mergeKeys(merged ?? [], fragment);
    if (merged === undefined && next?.kind === "sort")
      order = this.#splitSort(next, presorted !== undefined, fragment, sequence);
    else if (next?.kind === "return") this.#splitReturn(next, fragment, merged !== undefined, isSole);
    else this.#splitLimit(fragment);
    this.#close(record, routing, order, fragment, sequence);
  }

  /** Returns the order in which the shards' rows are to be merged. */
  #splitSort(sort: StatementOf<"sort">, isPresorted: boolean, fragment: Sequence, sequence: Sequence): Remote["order"] {
    const planning = this.#planning;
    const limit = planning.allows("distribute-limit-to-cluster") ? this.#limitAhead(1) : undefined;
    // After an earlier loop the shards sort the matches of each outer row by themselves. That only helps a limit.
    if ((sequence.hasLooped && limit === undefined) || !planning.applies("distribute-sort-to-cluster")) return [];
    this.#rest.shift();
    const order = mergeKeys(sort.keys, fragment);
    const keys = order.map(({ variable, descending }) => ({ value: reading(variable), descending }));
    if (isPresorted) planning.applies("use-index-for-sort");
    else fragment.sort(keys, limit);
    this.#splitLimit(fragment);
    if (!sequence.hasLooped) return order;
    this.#rest.unshift({ kind: "sort", keys });
    return [];
  }

  #splitLimit(fragment: Sequence): void {
    const limit = this.#limitAhead();
    if (limit !== undefined && this.#planning.applies("distribute-limit-to-cluster")) fragment.limit(limit, true);
  }

  /**
   * DISTINCT passes on nothing but its value, so it stays out of a fragment whose rows are merged by their keys. With
   * `isSole`, the fragment runs once, on one shard, and leaves no repeats.
   */
  #splitReturn(statement: StatementOf<"return">, fragment: Sequence, isMerged: boolean, isSole: boolean): void {
    if (!this.#planning.allows("distribute-filtercalc-to-cluster")) return;
    const variable = fragment.return({ ...statement, distinct: statement.distinct && !isMerged });
    this.#rest[0] = { ...statement, value: reading(variable), distinct: statement.distinct && (isMerged || !isSole) };
  }

  #close(
    { id, name }: CollectionRecord,
    routing: Routing,
    order: Remote["order"],
    fragment: Sequence,
    sequence: Sequence,
  ): void {
    const [body, { counted, readsOwnWrites }] = [sequence.rejoin(fragment), this.#placement];
    const ahead = this.#rest.find((statement) => !isRowByRow(statement));
    const isWanted = ahead?.kind === "limit" && ahead !== counted && body.operators.at(-1)?.kind !== "limit";
    const wanted = isWanted && !sequence.hasLooped ? { offset: ahead.offset, count: ahead.count } : undefined;
    const collection = { id, name };
    sequence.add({
      kind: "remote",
      collection,
      ...routing,
      body,
      inputs: [],
      outputs: [],
      order,
      wanted,
      readsOwnWrites,
    });
  }

  /** The limit that comes next, but for calculations. */
  #limitAhead(from = 0): StatementOf<"limit"> | undefined {
    const ahead = this.#rest.find((statement, i) => i >= from && !isCalculation(statement));
    return ahead?.kind === "limit" ? ahead : undefined;
  }
}

/** Has the fragment work out the keys, so that they come back with its rows. */
function mergeKeys(keys: readonly SortKey[], fragment: Sequence): Remote["order"] {
  return varyingKeys(keys).map(({ value, descending }) => ({ variable: fragment.variableFor(value), descending }));
}
