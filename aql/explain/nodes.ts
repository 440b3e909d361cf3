/** What there is to say about each operator by itself. */

import type { ValueObject } from "../../common/values/value.ts";
import { printLookup, usableIndexes } from "../../indexes/registry.ts";
import { printExpression, printName } from "../compile/print.ts";
import { reading } from "../logical/expressions.ts";
import type { Remote, Scan, Step, StepOf, Use, Values } from "../plan/operators.ts";
import type { Aggregate, Expression, SortKey, Variable } from "../query.ts";
import { asTree, type Node, type VariableDescription } from "./description.ts";
import type { Facts } from "./facts.ts";
import { graphNode } from "./graphs.ts";
import { searchNode, searchScanNode } from "./search.ts";

const MODIFICATIONS = { insert: "InsertNode", update: "UpdateNode", replace: "ReplaceNode", remove: "RemoveNode" };
const PHASES = { whole: "", partial: ", within each shard", final: ", merging the shards' groups" };

export class Nodes {
  readonly #names: readonly string[];
  readonly #facts: Facts;

  constructor(variableNames: readonly string[], facts: Facts) {
    this.#names = variableNames;
    this.#facts = facts;
  }

  variable(id: Variable): VariableDescription {
    return { id, name: this.#names[id] ?? `#${id}` };
  }

  /** An operator with a body is the node that follows the body's. */
  of(step: Step): Node {
    switch (step.kind) {
      case "scan":
        return step.search ? searchScanNode(step, step.search, this.#names, this.#facts) : this.#scan(step);
      case "prepareSearch":
      case "searchStatistics":
      case "highlight":
        return searchNode(step, this.#names);
      case "remote":
        return this.#gather(step);
      case "traversal":
      case "paths":
        return graphNode(step, this.#names);
      case "forArray": {
        const expression = asTree(this.#text(step.array));
        const summary = `FOR ${this.#name(step.variable)} IN ${expression.value}`;
        return { type: "EnumerateListNode", summary, outVariable: this.variable(step.variable), expression };
      }
      case "let": {
        const expression = asTree(this.#text(step.value));
        const summary = `LET ${this.#name(step.variable)} = ${expression.value}`;
        return { type: "CalculationNode", summary, outVariable: this.variable(step.variable), expression };
      }
      case "filter": {
        const expression = asTree(this.#text(step.condition));
        return {
          type: "FilterNode",
          summary: `FILTER ${expression.value}${step.isEarly ? ", early" : ""}`,
          expression,
        };
      }
      case "subquery": {
        const { variable, body, guard } = step;
        const result = body.result === undefined ? "nothing" : this.#name(body.result);
        const summary = `LET ${this.#name(variable)} = the subquery's ${result}${guard ? `, if ${this.#text(guard)}` : ""}`;
        return { type: "SubqueryEndNode", summary, outVariable: this.variable(variable) };
      }
      case "hashJoin": {
        const [buildKey, probeKey] = [this.#text(step.buildKey), this.#text(step.probeKey)];
        const summary = `FOR ${this.#name(step.variable)} IN a hash table, where ${buildKey} == ${probeKey}`;
        return { type: "HashJoinNode", summary, outVariable: this.variable(step.variable), buildKey, probeKey };
      }
      case "sort":
        return this.#sort(step);
      case "limit": {
        const { offset, count } = this.#facts.windowOf(step);
        const window = step.partial
          ? { offset: 0, limit: count === null ? null : offset + count }
          : { offset, limit: count };
        const summary = `LIMIT ${window.offset}, ${window.limit}${step.partial ? ", within each shard" : ""}`;
        return { type: "LimitNode", summary, ...window };
      }
      case "countRows":
        return {
          type: "FullCountNode",
          summary: `${step.given === undefined ? "count the rows" : `take ${this.#name(step.given)}`}, for fullCount`,
        };
      case "collect":
        return this.#collect(step);
      case "distinct": {
        const summary = `DISTINCT ${this.#name(step.variable)}`;
        return {
          type: "CollectNode",
          summary,
          inVariable: this.variable(step.variable),
          collectOptions: { method: "distinct" },
        };
      }
      case "window": {
        const { frame, aggregates } = step;
        const bounds = { preceding: frame.preceding, following: frame.following };
        const range = frame.kind === "range" ? `${this.#text(frame.value)} WITH ` : "";
        const summary = `WINDOW ${range}${this.#text({ kind: "literal", value: bounds })}${this.#aggregating(aggregates)}`;
        return { type: "WindowNode", summary, ...bounds, aggregates: this.#aggregates(aggregates) };
      }
      case "modify": {
        const operands = [step.key, step.document].flatMap((operand) => (operand ? this.#text(operand) : []));
        const summary = `${step.operation.toUpperCase()} ${operands.join(" WITH ")} IN ${printName(step.collection.name)}`;
        return { type: MODIFICATIONS[step.operation], summary, ...this.#writing(step) };
      }
      case "upsert": {
        const summary = `UPSERT ${this.#text(step.example)} IN ${printName(step.collection.name)}`;
        return { type: "UpsertNode", summary, isReplace: step.mode === "replace", ...this.#writing(step) };
      }
    }
  }

  returning(result: Variable): Node {
    return { type: "ReturnNode", summary: `RETURN ${this.#name(result)}`, inVariable: this.variable(result) };
  }

  /** Where rows leave for the shards. */
  sending(remote: Remote): Node {
    const { collection, route, via, inputs } = remote;
    const { shardKeys, indexes = [] } = this.#facts.recordOf(collection);
    const equalities = (fields: readonly string[], all: readonly Values[]): string =>
      all.map((values, i) => this.#equality(fields[i] ?? "", values)).join(" && ");
    const fieldsOf = (id: number): readonly string[] => indexes.find((index) => index.id === id)?.fields ?? [];
    const routedBy = route
      ? equalities(shardKeys, route)
      : via?.map(({ index, values }) => equalities(fieldsOf(index), values)).join(" || ");
    const globalIndexes = indexes.filter(({ id }) => via?.some(({ index }) => index === id)).map(({ name }) => name);
    const target = routedBy === undefined ? "every shard" : "the shards";
    const names = this.#facts.recordsOf(remote).map(({ name }) => printName(name));
    const means = via === undefined ? "" : `, found by the global index ${globalIndexes.map(printName).join(" and ")}`;
    return {
      type: routedBy === undefined ? "ScatterNode" : "DistributeNode",
      summary: `ask ${target} of ${names.join(" and ")}${routedBy === undefined ? "" : ` where ${routedBy}`}${means}`,
      collection: collection.name,
      ...(routedBy !== undefined && { routedBy }),
      ...(via !== undefined && { globalIndexes }),
      sends: inputs.map((use) => this.#use(use)),
    };
  }

  /** Where they come back from. */
  answering(remote: Remote): Node {
    const { collection, outputs } = remote;
    const all = this.#facts.recordsOf(remote).flatMap(({ shards }) => shards);
    const asked = this.#facts.shardsOf(remote);
    const sends = outputs.map((use) => this.#use(use));
    const from = asked === undefined ? "each row's shards" : `${asked.length} of ${all.length} shards`;
    return {
      type: "RemoteNode",
      summary: `send back ${sends.join(", ") || "empty rows"} from ${from}`,
      collection: collection.name,
      shards: (asked ?? all).map(({ id }) => `s${id}`),
      shardsChosenPerRow: asked === undefined,
      sends,
    };
  }

  #gather({ order }: Remote): Node {
    const keys = order.map(({ variable, descending }) => ({ value: reading(variable), descending }));
    const summary = keys.length === 0 ? "GATHER, shard by shard" : `GATHER, merging by ${this.#sortKeys(keys)}`;
    return {
      type: "GatherNode",
      summary,
      sortmode: keys.length === 0 ? "unset" : "heap",
      elements: this.#elements(keys),
    };
  }

  #scan({ variable, collection, lookups, reverse, covering }: Scan): Node {
    const record = this.#facts.recordOf(collection);
    const loop = `FOR ${this.#name(variable)} IN ${printName(collection.name)}`;
    const common = {
      outVariable: this.variable(variable),
      collection: collection.name,
      numberOfShards: record.shards.length,
    };
    if (lookups.length === 0)
      return { type: "EnumerateCollectionNode", summary: `${loop}, reading all of it`, ...common };

    const used = usableIndexes(record).filter(({ id }) => lookups.some(({ index }) => index.id === id));
    const indexes = used.map(({ id, name, type, fields, unique, sparse, global }) => {
      const selectivityEstimate = unique ? 1 : this.#facts.selectivity(collection, id);
      const index = {
        id: String(id),
        name,
        type,
        fields: [...fields],
        unique,
        sparse,
        ...(global && { global: true }),
      };
      return selectivityEstimate === undefined ? index : { ...index, selectivityEstimate };
    });
    const condition = lookups.map((lookup) => printLookup(lookup, (expression) => this.#text(expression))).join(" || ");
    const notes = [
      `by the index ${used.map(({ name }) => printName(name)).join(" and ")}${condition && ` where ${condition}`}`,
      ...(reverse ? ["backwards"] : []),
      ...(covering ? ["reading no document"] : []),
    ];
    const covers = { indexCoversProjections: covering !== undefined, projections: [...(covering ?? [])] };
    return {
      type: "IndexNode",
      summary: [loop, ...notes].join(", "),
      ...common,
      indexes,
      condition: asTree(condition),
      ascending: !reverse,
      ...covers,
    };
  }

  #equality(field: string, { expression, isList, areIds }: Values): string {
    return `${areIds ? "_id" : field} ${isList ? "IN" : "=="} ${this.#text(expression)}`;
  }

  #sort({ keys, top }: StepOf<"sort">): Node {
    const window = top && this.#facts.windowOf(top);
    const limit = window === undefined || window.count === null ? undefined : window.offset + window.count;
    return {
      type: "SortNode",
      summary: `SORT ${this.#sortKeys(keys)}${limit === undefined ? "" : `, keeping ${limit}`}`,
      elements: this.#elements(keys),
      ...(limit === undefined ? { strategy: "standard" } : { strategy: "constrained-heap", limit }),
    };
  }

  #collect({ phase, groups, aggregates, sorted }: StepOf<"collect">): Node {
    const assignments = groups.map(({ variable, value }) => ` ${this.#name(variable)} = ${this.#text(value)}`);
    return {
      type: "CollectNode",
      summary: `COLLECT${assignments.join(",")}${this.#aggregating(aggregates)}${PHASES[phase]}`,
      groups: groups.map(({ variable, value }) => ({
        outVariable: this.variable(variable),
        expression: this.#text(value),
      })),
      aggregates: this.#aggregates(aggregates),
      collectOptions: { method: "hash" },
      phase,
      sorted,
    };
  }

  #aggregating(aggregates: readonly Aggregate[]): string {
    const texts = aggregates.map(
      ({ variable, name, argument }) => `${this.#name(variable)} = ${name}(${this.#text(argument)})`,
    );
    return texts.length === 0 ? "" : ` AGGREGATE ${texts.join(", ")}`;
  }

  #aggregates(aggregates: readonly Aggregate[]): ValueObject[] {
    return aggregates.map(({ variable, name, argument }) => ({
      outVariable: this.variable(variable),
      type: name,
      expression: this.#text(argument),
    }));
  }

  #writing({ collection, options, old, new: next }: StepOf<"modify" | "upsert">): ValueObject {
    return {
      collection: collection.name,
      modificationFlags: options,
      ...(old !== undefined && { outVariableOld: this.variable(old) }),
      ...(next !== undefined && { outVariableNew: this.variable(next) }),
    };
  }

  #sortKeys(keys: readonly SortKey[]): string {
    return keys.map(({ value, descending }) => `${this.#text(value)}${descending ? " DESC" : ""}`).join(", ");
  }

  #elements(keys: readonly SortKey[]): ValueObject[] {
    return keys.map(({ value, descending }) => ({ expression: this.#text(value), ascending: !descending }));
  }

  #use({ variable, attributes }: Use): string {
    return `${this.#name(variable)}${attributes ? ` { ${attributes.map(printName).join(", ")} }` : ""}`;
  }

  #name(variable: Variable): string {
    return this.#text(reading(variable));
  }

  #text(expression: Expression): string {
    return printExpression(expression, this.#names);
  }
}
