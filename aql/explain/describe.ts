/**
 * Lays a plan's nested bodies out as ArangoDB's flat list of nodes, each with the cost model's figures.
 *
 * An operator keeps its id, so that a profile can be matched to it. Nodes that only mark where a body begins or ends
 * get ids above those.
 */
import { type Flow, START } from "../optimizer/cost.ts";
import {
  type Body,
  type Operator,
  type OperatorOf,
  operatorsIn,
  type QueryPlan,
  type ReadEstimate,
  type Remote,
} from "../plan/operators.ts";
import type { Node, NodeDescription, PlanDescription, Site } from "./description.ts";
import type { Facts } from "./facts.ts";
import { Nodes } from "./nodes.ts";

/** The planner leaves this id free. */
const FIRST_ID = 1;

interface Place {
  readonly site: Site;
  readonly depth: number;
}

/** The last node so far, and the flow after it. */
interface Tip {
  readonly node: NodeDescription;
  readonly flow: Flow;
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

  /** Returns the last node. */
  query(): NodeDescription {
    const { body } = this.#plan;
    const place: Place = { site: "coordinator", depth: 0 };
    const root = this.#add({ type: "SingletonNode", summary: "ROOT" }, [], START, place, FIRST_ID);
    const last = this.#body(body, root, place);
    if (body.result === undefined) return last.node;
    return this.#add(this.#nodes.returning(body.result), [last], last.flow, place).node;
  }

  #body({ operators }: Body, start: Tip, place: Place): Tip {
    return operators.reduce((before, operator) => this.#operator(operator, before, place), start);
  }

  #operator(operator: Operator, before: Tip, place: Place): Tip {
    const { costs } = this.#facts;
    const end = (inputs: Tip[], flow: Flow): Tip =>
      this.#add(this.#nodes.of(operator), inputs, flow, place, operator.id);
    switch (operator.kind) {
      case "remote": {
        const last = this.#fragment(operator, before, place);
        const { runs, mostRuns } = before.flow;
        return end([last], { ...costs.receive(last.flow), runs, mostRuns });
      }
      case "subquery": {
        const last = this.#nested("subquery", operator.body, before, place);
        return end([last], costs.leave(before.flow, last.flow, operator.variable));
      }
      case "upsert": {
        const resumed = ({ node, flow }: Tip): Tip => ({ node, flow: costs.leave(before.flow, flow) });
        const search = resumed(this.#nested("find the document", operator.search, before, place));
        const insert = resumed(this.#nested("if there is none", operator.insert, search, place));
        const change = resumed(this.#nested("if there is one", operator.change, insert, place));
        return end([change], costs.write(change.flow));
      }
      case "hashJoin": {
        const once = { ...place, depth: place.depth + 1 };
        const start = this.#add({ type: "SingletonNode", summary: "fill a hash table, once" }, [], START, once);
        const build = this.#body(operator.build, start, once);
        return end([before, build], costs.hashJoin(before.flow, operator.variable, build.flow, operator));
      }
      default:
        return end([before], this.#flowAfter(operator, before.flow));
    }
  }

  /** Its body runs once for each row on each shard that is asked. */
  #fragment(remote: Remote, before: Tip, place: Place): Tip {
    const shards = this.#facts.shardsOf(remote)?.length ?? 1;
    const sent = this.#facts.costs.send(before.flow, shards);
    const flow = { ...sent, runs: sent.rows * shards, mostRuns: Number.POSITIVE_INFINITY };
    const onShards: Place = { ...place, site: "dbserver" };
    const last = this.#body(remote.body, this.#add(this.#nodes.sending(remote), [before], flow, place), onShards);
    return this.#add(this.#nodes.answering(remote), [last], last.flow, onShards);
  }

  #nested(summary: string, body: Body, before: Tip, place: Place): Tip {
    const inside = { ...place, depth: place.depth + 1 };
    const flow = this.#facts.costs.enter(before.flow);
    return this.#body(body, this.#add({ type: "SubqueryStartNode", summary }, [before], flow, inside), inside);
  }

  #flowAfter(operator: Exclude<Operator, OperatorOf<"remote" | "subquery" | "upsert" | "hashJoin">>, flow: Flow): Flow {
    const { costs } = this.#facts;
    switch (operator.kind) {
      case "scan": {
        const estimate = this.#plan.reads[operator.id] as ReadEstimate;
        if (operator.search) return costs.search(flow, operator.variable, estimate);
        return costs.read(flow, operator.variable, this.#facts.recordOf(operator.collection), estimate);
      }
      case "forArray":
        return costs.forArray(flow, operator.variable, operator.array);
      case "traversal":
      case "paths":
        return costs.walk(flow, operator);
      case "let":
        return costs.calculate(flow, operator);
      case "filter":
        return costs.filter(flow, operator.condition);
      case "sort":
        return costs.sort(flow, operator.top);
      case "limit":
        return costs.limit(flow, operator, operator.partial);
      case "collect":
        return costs.collect(flow, operator.groups);
      case "modify":
        return costs.write(flow);
      case "countRows":
        return costs.drain(flow);
      case "prepareSearch":
      case "searchStatistics":
      case "highlight":
      case "distinct":
      case "window":
        return costs.inspect(flow);
    }
  }

  #add(node: Node, inputs: Tip[], flow: Flow, { site, depth }: Place, id = ++this.#lastId): Tip {
    const described = {
      ...node,
      id,
      dependencies: inputs.map((input) => input.node.id),
      site,
      depth,
      estimatedNrItems: flow.rows > 0 ? Math.max(1, Math.round(flow.rows)) : 0,
      estimatedCost: Math.round(flow.cost),
    };
    this.listed.push(described);
    return { node: described, flow };
  }
}
