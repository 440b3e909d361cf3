/**
 * Lays a plan's nested bodies out as ArangoDB's flat list of nodes, and estimates the rows that pass through each.
 *
 * An operator keeps its id, so that a profile can be matched to it. Nodes that only mark where a body begins or ends
 * get ids above those. A filter is taken to pass every row.
 */
import { LIST_ROWS } from "../plan/access.ts";
import { type Body, type Operator, operatorsIn, type QueryPlan, type Remote } from "../plan/operators.ts";
import type { NodeDescription, PlanDescription, Site } from "./description.ts";
import type { Facts } from "./facts.ts";
import { type Node, Nodes } from "./nodes.ts";

/** The planner leaves this id free. */
const FIRST_ID = 1;

interface Place {
  readonly site: Site;
  readonly depth: number;
  /** How often the body runs: a limit or an aggregate starts afresh each time. */
  readonly runs: number;
}

export function describePlan(plan: QueryPlan, facts: Facts): PlanDescription {
  const layout = new Layout(plan, facts);
  const { estimatedCost, estimatedNrItems } = layout.query();
  const writers = [...operatorsIn(plan.body)].filter(
    (operator) => operator.kind === "modify" || operator.kind === "upsert",
  );
  const collections = facts.collections.map(({ id, name }): PlanDescription["collections"][number] => {
    const own = writers.filter(({ collection }) => collection.id === id);
    return {
      name,
      type: own.length === 0 ? "read" : own.some(({ options }) => options.exclusive) ? "exclusive" : "write",
    };
  });
  return {
    nodes: layout.listed,
    rules: [...plan.rules],
    collections,
    variables: plan.variableNames.map((name, id) => ({ id, name })),
    estimatedCost,
    estimatedNrItems: plan.body.result === undefined ? 0 : estimatedNrItems,
    isModificationQuery: writers.length > 0,
  };
}

class Layout {
  readonly listed: NodeDescription[] = [];
  readonly #plan: QueryPlan;
  readonly #facts: Facts;
  readonly #nodes: Nodes;
  #lastId = FIRST_ID;

  constructor(plan: QueryPlan, facts: Facts) {
    this.#plan = plan;
    this.#facts = facts;
    this.#nodes = new Nodes(plan.variableNames, facts);
    for (const { id } of operatorsIn(plan.body)) this.#lastId = Math.max(this.#lastId, id);
  }

  /** Each of these methods returns the last node that it has added. */
  query(): NodeDescription {
    const { body } = this.#plan;
    const place: Place = { site: "coordinator", depth: 0, runs: 1 };
    const last = this.#body(body, this.#add({ type: "SingletonNode", summary: "ROOT" }, [], 1, place, FIRST_ID), place);
    if (body.result === undefined) return last;
    return this.#add(this.#nodes.returning(body.result), [last], last.estimatedNrItems, place);
  }

  #body({ operators }: Body, start: NodeDescription, place: Place): NodeDescription {
    return operators.reduce((before, operator) => this.#operator(operator, before, place), start);
  }

  #operator(operator: Operator, before: NodeDescription, place: Place): NodeDescription {
    const rows = before.estimatedNrItems;
    const end = (inputs: NodeDescription[], rowsOut: number): NodeDescription =>
      this.#add(this.#nodes.of(operator), inputs, rowsOut, place, operator.id);
    switch (operator.kind) {
      case "remote": {
        const last = this.#fragment(operator, before, place);
        return end([last], last.estimatedNrItems);
      }
      case "subquery":
        return end([this.#nested("subquery", operator.body, before, rows, place)], rows);
      case "upsert": {
        const search = this.#nested("find the document", operator.search, before, rows, place);
        const insert = this.#nested("if there is none", operator.insert, search, rows, place);
        return end([this.#nested("if there is one", operator.change, insert, rows, place)], rows);
      }
      case "hashJoin": {
        const once = { ...place, depth: place.depth + 1, runs: 1 };
        const start = this.#add({ type: "SingletonNode", summary: "fill a hash table, once" }, [], 1, once);
        const build = this.#body(operator.build, start, once);
        return end([before, build], rows === 0 ? 0 : Math.max(rows, build.estimatedNrItems));
      }
      default:
        return end([before], this.#rowsAfter(operator, rows, place.runs));
    }
  }

  #fragment(remote: Remote, before: NodeDescription, place: Place): NodeDescription {
    const rows = before.estimatedNrItems;
    const onShards: Place = { ...place, site: "dbserver", runs: rows * (this.#facts.shardsOf(remote)?.length ?? 1) };
    const last = this.#body(remote.body, this.#add(this.#nodes.sending(remote), [before], rows, place), onShards);
    return this.#add(this.#nodes.answering(remote), [last], last.estimatedNrItems, onShards);
  }

  #nested(summary: string, body: Body, before: NodeDescription, runs: number, place: Place): NodeDescription {
    const inside = { ...place, depth: place.depth + 1, runs };
    return this.#body(body, this.#add({ type: "SubqueryStartNode", summary }, [before], runs, inside), inside);
  }

  #rowsAfter(operator: Operator, rows: number, runs: number): number {
    switch (operator.kind) {
      case "scan":
        return rows * this.#facts.rowsOfScan(operator);
      case "forArray":
        return rows * this.#facts.lengthOf(operator.array);
      case "traversal":
      case "paths":
        return rows * LIST_ROWS;
      case "collect":
        return operator.groups.length === 0 ? runs : rows;
      case "sort":
      case "limit": {
        const window = operator.kind === "limit" ? operator : operator.top;
        if (window === undefined) return rows;
        const { offset, count } = this.#facts.windowOf(window);
        const upToEnd = count === null ? rows : Math.min(rows, runs * (offset + count));
        return operator.kind === "limit" && !operator.partial ? Math.max(upToEnd - runs * offset, 0) : upToEnd;
      }
      default:
        return rows;
    }
  }

  #add(
    node: Node,
    inputs: NodeDescription[],
    rows: number,
    { site, depth }: Place,
    id = ++this.#lastId,
  ): NodeDescription {
    const estimatedNrItems = Math.min(rows, Number.MAX_SAFE_INTEGER);
    const estimatedCost = inputs.reduce((sum, input) => sum + input.estimatedCost, estimatedNrItems);
    const described = {
      ...node,
      id,
      dependencies: inputs.map((input) => input.id),
      site,
      depth,
      estimatedNrItems,
      estimatedCost,
    };
    this.listed.push(described);
    return described;
  }
}
