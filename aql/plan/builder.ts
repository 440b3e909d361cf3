/**
 * Turns one list of statements into operators, and decides where each runs.
 *
 * On the coordinator, a loop over a collection opens a fragment for the DB servers, which takes in the statements
 * after it for as long as they can run beside the data. The one at which it stops may still be split: a sort into sorts
 * and a merge, a limit into limits, an aggregate into partial ones and a final one.
 */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { isPortableStatement, isRowByRow, traitsOf } from "../logical/statements.ts";
import type { Expression, GraphStatement, SortKey, Statement, StatementOf, Variable } from "../query.ts";
import { type Access, chooseAccess, LIST_ROWS, rowsIn } from "./access.ts";
import { homeOf, routeBy, startsBeside } from "./graphs/placement.ts";
import { planGraph } from "./graphs/plan.ts";
import { Loop } from "./loop.ts";
import { type Anchors, hashKeysFor, isBeside, routeFor } from "./loops.ts";
import { planModification } from "./modifications.ts";
import type { Body, Operator, Remote, Step, Values, Window } from "./operators.ts";
import { type Planning, reading } from "./planning.ts";

/** With no more outer rows than this, reading a collection again for each is better than keeping it in memory. */
const FEW_ROWS = 10;

export interface Site {
  /** Present on a DB server. */
  readonly anchors?: Anchors;
  /** About how many times the body runs. */
  readonly runs: number;
  /** The limit whose incoming rows `fullCount` reports. */
  readonly counted?: Statement;
  readonly readsOwnWrites?: boolean;
}

/** `undefined` if the site is a DB server, and some statement cannot run there. */
export function buildBody(planning: Planning, statements: readonly Statement[], site: Site): Body | undefined {
  const builder = new Builder(planning, statements, site);
  while (builder.next !== undefined) if (!builder.take()) return undefined;
  return builder.finish();
}

export function buildOnCoordinator(planning: Planning, statements: readonly Statement[], site: Site): Body {
  return buildBody(planning, statements, site) as Body;
}

class Builder {
  readonly #planning: Planning;
  readonly #site: Site;
  readonly #operators: Operator[] = [];
  /** The statements that are left. A fragment shares the list with the body that opened it. */
  readonly #rest: Statement[];
  #anchors: Anchors | undefined;
  /** About how many rows there are here, in each scope. */
  #rows = 1;
  #hasLooped = false;
  #mustDrain = false;
  #hasCounted = false;
  #result: Variable | undefined;
  /** The keys of a sort ahead that an index has already done. */
  #presorted: readonly SortKey[] | undefined;

  constructor(planning: Planning, statements: readonly Statement[], site: Site, rest = [...statements]) {
    this.#planning = planning;
    this.#site = site;
    this.#rest = rest;
    this.#anchors = site.anchors;
  }

  get next(): Statement | undefined {
    return this.#rest[0];
  }

  finish(): Body {
    return { scope: this.#planning.newVariable(), operators: this.#operators, result: this.#result };
  }

  /** Plans the next statement, and maybe more. Returns false, having done nothing, if it cannot run here. */
  take(): boolean {
    const statement = this.next as Statement;
    if (this.#anchors !== undefined && !this.#canRunOnShard(statement)) return false;
    if (statement.kind === "subquery") return this.#subquery(statement);
    this.#rest.shift();
    this.#mustDrain ||= traitsOf(statement).modifies;
    this.#plan(statement);
    return true;
  }

  #canRunOnShard(statement: Statement): boolean {
    const planning = this.#planning;
    const anchors = this.#anchors as Anchors;
    if (traitsOf(statement).modifies) return false;
    if (statement.kind === "traversal" || statement.kind === "paths") {
      const home = homeOf(planning, statement);
      return home !== undefined && startsBeside(anchors, statement, home) && planning.applies("local-traversals");
    }
    if (statement.kind !== "forCollection") return isPortableStatement(statement);
    const collection = planning.collection(statement.collection);
    const loop = new Loop(statement.variable, this.#rest.slice(1));
    if (isBeside(anchors, collection, loop)) return planning.applies("smart-joins");
    return collection.isSatellite === true && planning.applies("satellite-joins");
  }

  #add(step: Step): void {
    this.#operators.push(this.#planning.operator(step));
  }

  #variableFor(value: Expression): Variable {
    if (value.kind === "variable") return value.variable;
    const variable = this.#planning.newVariable();
    this.#add({ kind: "let", variable, value });
    return variable;
  }

  #multiply(rows: number): void {
    this.#rows *= rows;
    this.#hasLooped = true;
  }

  #plan(statement: Exclude<Statement, { kind: "subquery" }>): void {
    switch (statement.kind) {
      case "forCollection":
        this.#loop(statement);
        break;
      case "forArray":
        this.#multiply(rowsIn({ expression: statement.array, isList: true }));
        this.#add(statement);
        break;
      case "let":
      case "filter":
      case "window":
        this.#add(statement);
        break;
      case "sort":
        if (!this.#isPresorted(statement)) this.#sort(statement.keys, this.#limitAhead());
        break;
      case "limit":
        this.#limit(statement, false);
        break;
      case "collect":
        this.#collect(statement, "whole");
        break;
      case "return":
        this.#result = this.#variableFor(statement.value);
        if (statement.distinct) this.#add({ kind: "distinct", variable: this.#result });
        break;
      case "traversal":
      case "paths":
        this.#graph(statement);
        break;
      default:
        this.#add(planModification(this.#planning, statement, this.#site.runs * this.#rows));
    }
  }

  #subquery(statement: StatementOf<"subquery">): boolean {
    const site = { anchors: this.#anchors, runs: this.#site.runs * this.#rows };
    const body = buildBody(this.#planning, statement.body, site);
    if (body === undefined) return false;
    this.#rest.shift();
    this.#mustDrain ||= traitsOf(statement).modifies;
    this.#add({ kind: "subquery", variable: statement.variable, body, guard: statement.guard });
    return true;
  }

  /** The limit that comes next, but for calculations. */
  #limitAhead(): StatementOf<"limit"> | undefined {
    const ahead = this.#rest.find((statement) => statement.kind !== "let" || !isRowByRow(statement));
    return ahead?.kind === "limit" ? ahead : undefined;
  }

  /** The limit that can stop the loop which is being planned, if an index does any sort before it. */
  #limitAfterLoop(isSorted: boolean): StatementOf<"limit"> | undefined {
    const ahead = this.#rest.filter((statement) => !isRowByRow(statement))[isSorted ? 1 : 0];
    return ahead?.kind === "limit" && ahead !== this.#site.counted ? ahead : undefined;
  }

  #countFor(limit: Statement | undefined): void {
    if (limit === undefined || limit !== this.#site.counted || this.#hasCounted) return;
    this.#add({ kind: "countRows" });
    this.#hasCounted = true;
    this.#mustDrain = true;
  }

  #isPresorted({ keys }: StatementOf<"sort">): boolean {
    return keys === this.#presorted && this.#planning.applies("use-index-for-sort");
  }

  #sort(keys: readonly SortKey[], limit: StatementOf<"limit"> | undefined): void {
    const varying = keys.filter(({ value }) => value.kind !== "literal");
    if (varying.length === 0) return;
    const isCut = limit !== undefined && this.#planning.applies("sort-limit");
    if (isCut) this.#countFor(limit);
    const top: Window | undefined = isCut ? { offset: limit.offset, count: limit.count } : undefined;
    this.#add({ kind: "sort", keys: varying, top, keep: [] });
  }

  #limit(limit: StatementOf<"limit">, partial: boolean): void {
    const { offset, count } = limit;
    this.#countFor(limit);
    this.#add({ kind: "limit", offset, count, partial, drains: this.#mustDrain });
    this.#rows = Math.min(
      this.#rows,
      count.kind === "literal" && typeof count.value === "number" ? count.value : LIST_ROWS,
    );
  }

  #collect({ groups, aggregates }: StatementOf<"collect">, phase: "whole" | "partial" | "final"): void {
    // `SORT null` is how a query says that the groups may come in any order.
    const { next } = this;
    const isUnordered = next?.kind === "sort" && next.keys.every(({ value }) => value.kind === "literal");
    if (phase === "final") {
      groups = groups.map(({ variable }) => ({ variable, value: reading(variable) }));
      aggregates = aggregates.map((aggregate) => ({ ...aggregate, argument: reading(aggregate.variable) }));
    }
    this.#add({ kind: "collect", phase, groups, aggregates, sorted: phase !== "partial" && !isUnordered });
    if (groups.length === 0) this.#rows = 1;
  }

  #loop(statement: StatementOf<"forCollection">): void {
    const planning = this.#planning;
    const collection = planning.collection(statement.collection);
    const loop = new Loop(statement.variable, this.#rest);
    const anchors = this.#anchors;
    const isVisit = anchors !== undefined && collection.isSatellite === true && !isBeside(anchors, collection, loop);
    const order =
      !this.#hasLooped && !isVisit && planning.allows("use-index-for-sort") ? loop.resolvedSortKeys : undefined;
    const access = chooseAccess(planning, {
      collection,
      options: statement.options,
      loop,
      filters: loop.filters,
      order,
      limit: this.#hasLooped ? undefined : this.#limitAfterLoop(order !== undefined),
    });
    const keys =
      this.#site.runs * this.#rows > FEW_ROWS && !this.#site.readsOwnWrites ? hashKeysFor(loop, access) : undefined;

    const anchor = [loop.variable, collection] as const;

    if (keys !== undefined && planning.applies("hash-join")) this.#hashJoin(statement, loop, keys);
    else if (isVisit) this.#visit(collection, loop, access);
    else if (anchors !== undefined) this.#scan(collection, loop, access);
    else {
      const route = routeFor(collection, loop, loop.filters);
      const isRouted = route !== undefined && planning.applies("restrict-to-single-shard");
      this.#fragment(anchor, isRouted ? route : undefined, (fragment) => fragment.#scan(collection, loop, access));
    }
    if (anchors !== undefined && !isVisit) this.#anchors = new Map([...anchors, anchor]);
  }

  #graph(statement: GraphStatement): void {
    const home = this.#anchors === undefined ? homeOf(this.#planning, statement) : undefined;
    if (home !== undefined && this.#planning.applies("local-traversals")) {
      const route = home.shards.length > 1 ? routeBy(statement.start) : undefined;
      this.#fragment([this.#planning.newVariable(), home], route, (fragment) => fragment.#graph(statement));
      return;
    }
    const loop = new Loop(statement.kind === "traversal" ? statement.vertex : statement.variable, this.#rest);
    const ahead = this.#rest.find((other) => !isRowByRow(other));
    const wanted = ahead?.kind === "limit" ? { offset: ahead.offset, count: ahead.count } : undefined;
    this.#add(planGraph(this.#planning, statement, loop, wanted));
    this.#multiply(LIST_ROWS);
  }

  /** A satellite's loop within a fragment is a fragment itself, which the DB server runs on its own copy. */
  #visit(collection: CollectionRecord, loop: Loop, access: Access): void {
    const site = { anchors: new Map([[loop.variable, collection]]), runs: this.#site.runs * this.#rows };
    const visit = new Builder(this.#planning, [], site, this.#rest);
    visit.#scan(collection, loop, access);
    while (visit.next?.kind === "filter" && isRowByRow(visit.next) && visit.take());
    this.#addRemote(collection, visit, undefined, []);
  }

  #scan({ id, name }: CollectionRecord, loop: Loop, { lookups, isOrdered, reverse, rows }: Access): void {
    this.#multiply(rows);
    if (isOrdered) this.#presorted = loop.sortKeys;
    this.#add({ kind: "scan", variable: loop.variable, collection: { id, name }, lookups, reverse, needsId: true });
  }

  #hashJoin(statement: StatementOf<"forCollection">, loop: Loop, keys: { build: Expression; probe: Expression }): void {
    const { variable } = loop;
    const filters = loop.filters.filter((filter) => loop.readsOnlyDocument(filter));
    const rest = filters.map((condition): Statement => ({ kind: "filter", condition }));
    const builder = new Builder(this.#planning, rest, { anchors: this.#anchors, runs: 1 });
    builder.#loop(statement);
    while (builder.next !== undefined) builder.take();
    this.#multiply(FEW_ROWS);
    this.#add({
      kind: "hashJoin",
      variable,
      build: { ...builder.finish(), result: variable },
      buildKey: keys.build,
      probeKey: keys.probe,
    });
  }

  /** `begin` plans the loop that it starts with. */
  #fragment(
    anchor: readonly [Variable, CollectionRecord],
    route: Values[] | undefined,
    begin: (fragment: Builder) => void,
  ): void {
    const planning = this.#planning;
    const site = { anchors: new Map([anchor]), runs: this.#site.runs * this.#rows, counted: this.#site.counted };
    const fragment = new Builder(planning, [], site, this.#rest);
    begin(fragment);
    if (planning.allows("distribute-filtercalc-to-cluster")) {
      while (fragment.next !== undefined && isRowByRow(fragment.next) && fragment.take())
        planning.applies("distribute-filtercalc-to-cluster");
    }

    const { next } = this;
    const isSplittable = next !== undefined && isPortableStatement(next);
    let order: Remote["order"] = [];
    let collect: StatementOf<"collect"> | undefined;
    if (isSplittable && next.kind === "sort") {
      order = this.#splitSort(fragment, next);
    } else if (isSplittable && next.kind === "limit" && planning.applies("distribute-limit-to-cluster")) {
      fragment.#limit(next, true);
    } else if (isSplittable && next.kind === "collect" && planning.applies("collect-in-cluster")) {
      collect = this.#rest.shift() as typeof next;
      fragment.#collect(next, "partial");
    } else if (isSplittable && next.kind === "return" && planning.allows("distribute-filtercalc-to-cluster")) {
      fragment.#plan(next);
      this.#rest[0] = { ...next, value: reading(fragment.#result as Variable) };
    }

    this.#addRemote(anchor[1], fragment, route, order);
    if (collect !== undefined) this.#collect(collect, "final");
  }

  #addRemote({ id, name }: CollectionRecord, fragment: Builder, route: Remote["route"], order: Remote["order"]): void {
    this.#add({
      kind: "remote",
      collection: { id, name },
      route,
      body: { ...fragment.finish(), result: undefined },
      inputs: [],
      outputs: [],
      order,
      readsOwnWrites: this.#site.readsOwnWrites,
    });
    this.#hasCounted ||= fragment.#hasCounted;
    this.#mustDrain ||= fragment.#hasCounted;
    this.#multiply(fragment.#rows);
  }

  /** Returns the order in which the shards' rows are to be merged. After an earlier loop, the sort stays here too. */
  #splitSort(fragment: Builder, sort: StatementOf<"sort">): Remote["order"] {
    const planning = this.#planning;
    this.#rest.shift();
    const limit = planning.allows("distribute-limit-to-cluster") ? this.#limitAhead() : undefined;
    if ((this.#hasLooped && limit === undefined) || !planning.applies("distribute-sort-to-cluster")) {
      this.#rest.unshift(sort);
      return [];
    }
    const varying = sort.keys.filter(({ value }) => value.kind !== "literal");
    const order = varying.map(({ value, descending }) => ({ variable: fragment.#variableFor(value), descending }));
    const keys = order.map(({ variable, descending }) => ({ value: reading(variable), descending }));
    if (!fragment.#isPresorted(sort)) fragment.#sort(keys, limit);
    if (limit !== undefined && planning.applies("distribute-limit-to-cluster")) fragment.#limit(limit, true);
    if (!this.#hasLooped) return order;
    this.#rest.unshift({ kind: "sort", keys });
    return [];
  }
}
