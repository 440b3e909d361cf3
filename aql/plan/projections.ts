/** Works back from the end of a plan to find what each operator must pass on, down to single attributes. */
import { invariant } from "../../common/errors.ts";
import { heldPaths, inputsOf } from "../../indexes/registry.ts";
import type { Path } from "../logical/expressions.ts";
import { projectGraph } from "./graphs/projections.ts";
import { attributesIn, Needs, partlyReadIn } from "./needs.ts";
import { type Body, type Operator, operatorsIn, type Scan, variablesSetBy } from "./operators.ts";
import type { Planning } from "./planning.ts";

export function withProjections(planning: Planning, body: Body): Body {
  const needs = new Needs().add(body.result, []);
  const projected = new Projector(planning).body(body, needs);
  invariant(needs.uses(false).length === 0, "a plan sets every variable before it reads it");
  return projected;
}

class Projector {
  readonly #planning: Planning;
  readonly isProjecting: boolean;

  constructor(planning: Planning) {
    this.#planning = planning;
    this.isProjecting = planning.allows("reduce-extraction-to-projection");
  }

  /** `needs` holds what is wanted after the body, and is left holding what the body wants before it. */
  body(body: Body, needs: Needs): Body {
    const operators = body.operators.toReversed().map((operator) => this.#operator(operator, needs));
    return { ...body, operators: operators.reverse() };
  }

  #nested(body: Body, needs: Needs, inner = new Needs().add(body.result, [])): Body {
    const projected = this.body(body, inner);
    needs.takeOver(inner);
    return projected;
  }

  #operator(operator: Operator, needs: Needs): Operator {
    const paths = needs.take("variable" in operator && operator.kind !== "distinct" ? operator.variable : undefined);
    switch (operator.kind) {
      case "scan":
        needs.split(variablesSetBy(operator));
        needs.add(operator.search?.request, []);
        needs.read(...operator.lookups.flatMap(inputsOf));
        return { ...operator, ...this.#scan(operator, paths) };
      case "remote": {
        for (const { variable } of operator.order) needs.add(variable, []);
        const inner = needs.split([...operatorsIn(operator.body)].flatMap(variablesSetBy));
        const outputs = inner.uses(this.isProjecting).filter(({ variable }) => variable !== operator.passed?.variable);
        if (outputs.some(({ attributes }) => attributes)) this.#planning.applies("reduce-extraction-to-projection");
        const body = this.body(operator.body, inner);
        const inputs = inner.uses(this.isProjecting);
        needs.takeOver(inner);
        const routedBy = operator.route ?? operator.via?.flatMap(({ values }) => values) ?? [];
        needs.read(...routedBy.map(({ expression }) => expression));
        return { ...operator, body, outputs, inputs };
      }
      case "traversal":
      case "paths":
        return projectGraph(operator, needs, this);
      case "hashJoin": {
        const kept = new Needs().add(operator.variable, ...paths).read(operator.buildKey);
        return { ...operator, build: this.#nested(operator.build, needs.read(operator.probeKey), kept) };
      }
      case "subquery":
        return { ...operator, body: this.#nested(operator.body, needs.read(operator.guard)) };
      case "upsert": {
        const [change, insert] = [this.#nested(operator.change, needs), this.#nested(operator.insert, needs)];
        needs.read(operator.match).split([operator.candidate, ...variablesSetBy(operator)]);
        return { ...operator, change, insert, search: this.#nested(operator.search, needs) };
      }
      case "sort": {
        const keep = needs.uses(this.isProjecting);
        needs.read(...operator.keys.map(({ value }) => value));
        return { ...operator, keep };
      }
      default:
        needs.split(variablesSetBy(operator));
        readInputs(operator, needs);
        return operator;
    }
  }

  #scan(
    { lookups, search, text }: Scan,
    paths: readonly Path[],
  ): Pick<Scan, "needsId" | "attributes" | "partlyRead" | "covering"> {
    const needsId = paths.some(([name = "_id"]) => name === "_id");
    const attributes = this.isProjecting ? attributesIn(paths) : undefined;
    const partlyRead = attributes && partlyReadIn(paths);
    const [first] = lookups;
    const isOfOneIndex = first && lookups.every(({ index }) => index.id === first.index.id);
    const held = search ? ["_key", "_id", ...search.index.storedValues] : isOfOneIndex ? heldPaths(first) : [];
    if (held.length === 0 || text !== undefined) return { needsId, attributes, partlyRead };
    const holderOf = (path: Path): string | undefined =>
      held
        .toSorted((a, b) => a.length - b.length)
        .find((field) => field.split(".").every((name, i) => name === path[i]));
    const covering = paths.map(holderOf);
    const isCovered =
      covering.every((field) => field !== undefined) && this.#planning.applies("reduce-extraction-to-projection");
    return { needsId, attributes, partlyRead, covering: isCovered ? [...new Set(covering as string[])] : undefined };
  }
}

function readInputs(operator: Operator, needs: Needs): void {
  if (operator.kind === "forArray") needs.read(operator.array);
  if (operator.kind === "let") needs.read(operator.value);
  if (operator.kind === "filter") needs.read(operator.condition);
  if (operator.kind === "prepareSearch") needs.read(...operator.operands);
  if (operator.kind === "highlight") needs.add(operator.document, []).add(operator.request, []);
  if (operator.kind === "distinct") needs.add(operator.variable, []);
  if (operator.kind === "countRows") needs.add(operator.given, []);
  if (operator.kind === "collect") needs.read(...operator.groups.map(({ value }) => value));
  if (operator.kind === "window" && operator.frame.kind === "range") needs.read(operator.frame.value);
  if ("aggregates" in operator) needs.read(...operator.aggregates.map(({ argument }) => argument));
  if (operator.kind !== "modify") return;
  // In `UPDATE doc WITH …` and `REMOVE doc`, the document only names itself.
  if (operator.key?.kind === "variable") needs.add(operator.key.variable, ["_key"], ["_rev"]).read(operator.document);
  else needs.read(operator.key, operator.document);
}
