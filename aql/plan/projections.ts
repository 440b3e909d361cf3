/** Works back from the end of a plan to find what each operator must pass on, down to single attributes. */
import { PRIMARY_INDEX } from "../../common/plan/indexes.ts";
import { childrenOf } from "../compile/walk.ts";
import type { Expression, Variable } from "../query.ts";
import { type Body, type Lookup, type Operator, operatorsIn, type Scan, type Use } from "./operators.ts";
import type { Planning } from "./planning.ts";

type Path = readonly string[];

/** The attribute paths that are read of each variable. The empty path is the whole value. */
class Needs {
  readonly #paths: Map<Variable, readonly Path[]>;

  constructor(paths: Iterable<[Variable, readonly Path[]]> = []) {
    this.#paths = new Map(paths);
  }

  add(variable: Variable | undefined, ...paths: Path[]): this {
    if (variable !== undefined) this.#paths.set(variable, [...(this.#paths.get(variable) ?? []), ...paths]);
    return this;
  }

  addAll(other: Needs): void {
    for (const [variable, paths] of other.#paths) this.add(variable, ...paths);
  }

  read(...expressions: (Expression | undefined)[]): this {
    for (const expression of expressions) {
      const path: string[] = [];
      let base = expression;
      for (; base?.kind === "attribute"; base = base.of) path.unshift(base.name);
      if (base?.kind === "variable") this.add(base.variable, path);
      else if (base !== undefined) for (const child of childrenOf(base)) this.read(child);
      if (base?.kind === "expansion" || base?.kind === "arrayTest") this.take(base.element);
    }
    return this;
  }

  /** For the operator that sets the variable: nothing before it need supply it. */
  take(variable: Variable | undefined): readonly Path[] {
    const paths = this.#paths.get(variable ?? -1) ?? [];
    this.#paths.delete(variable ?? -1);
    return paths;
  }

  split(variables: Iterable<Variable>): Needs {
    return new Needs(
      [...new Set(variables)].filter((variable) => this.#paths.has(variable)).map((v) => [v, this.take(v)]),
    );
  }

  uses(projecting: boolean): Use[] {
    return [...this.#paths].map(([variable, paths]) => {
      const isWhole = !projecting || paths.some((path) => path.length === 0);
      return isWhole ? { variable } : { variable, attributes: [...new Set(paths.map(([name]) => name as string))] };
    });
  }
}

export function withProjections(planning: Planning, body: Body): Body {
  return new Projector(planning).body(body, new Needs().add(body.result, []));
}

class Projector {
  readonly #planning: Planning;
  readonly #projecting: boolean;

  constructor(planning: Planning) {
    this.#planning = planning;
    this.#projecting = planning.allows("reduce-extraction-to-projection");
  }

  /** `needs` holds what is wanted after the body, and is left holding what the body wants before it. */
  body(body: Body, needs: Needs): Body {
    const operators = body.operators.toReversed().map((operator) => this.#operator(operator, needs));
    return { ...body, operators: operators.reverse() };
  }

  #nested(body: Body, needs: Needs, result: readonly Path[] = [[]]): Body {
    const inner = new Needs().add(body.result, ...result);
    const projected = this.body(body, inner);
    needs.addAll(inner);
    return projected;
  }

  #operator(operator: Operator, needs: Needs): Operator {
    const paths = needs.take("variable" in operator && operator.kind !== "distinct" ? operator.variable : undefined);
    switch (operator.kind) {
      case "scan":
        needs.read(...operator.lookups.flatMap(expressionsIn));
        return { ...operator, ...this.#scan(operator, paths) };
      case "remote": {
        for (const { variable } of operator.order) needs.add(variable, []);
        const inner = needs.split([...operatorsIn(operator.body)].flatMap(variablesSetBy));
        const outputs = inner.uses(this.#projecting);
        if (outputs.some(({ attributes }) => attributes)) this.#planning.applies("reduce-extraction-to-projection");
        const body = this.body(operator.body, inner);
        needs.addAll(inner);
        needs.read(...(operator.route ?? []).map(({ expression }) => expression));
        return { ...operator, body, outputs, inputs: inner.uses(this.#projecting) };
      }
      case "hashJoin": {
        const keyed = new Needs().read(operator.buildKey).take(operator.variable);
        needs.read(operator.probeKey);
        return { ...operator, build: this.#nested(operator.build, needs, [...paths, ...keyed]) };
      }
      case "subquery":
        return { ...operator, body: this.#nested(operator.body, needs.read(operator.guard)) };
      case "upsert": {
        const [change, insert] = [this.#nested(operator.change, needs), this.#nested(operator.insert, needs)];
        needs.read(operator.match).split([operator.candidate, ...variablesSetBy(operator)]);
        return { ...operator, change, insert, search: this.#nested(operator.search, needs) };
      }
      case "sort": {
        const keep = needs.uses(this.#projecting);
        needs.read(...operator.keys.map(({ value }) => value));
        return { ...operator, keep };
      }
      default:
        needs.split(variablesSetBy(operator));
        readInputs(operator, needs);
        return operator;
    }
  }

  #scan({ lookups }: Scan, paths: readonly Path[]): Pick<Scan, "needsId" | "covering"> {
    const needsId = paths.some(([name = "_id"]) => name === "_id");
    const index = lookups[0]?.index;
    if (index === undefined || index.id === PRIMARY_INDEX || lookups.some((lookup) => lookup.index.id !== index.id))
      return { needsId };
    const held = ["_key", "_id", ...index.fields, ...index.storedValues].filter((field) => !field.includes("[*]"));
    const holderOf = (path: Path): string | undefined =>
      held
        .toSorted((a, b) => a.length - b.length)
        .find((field) => field.split(".").every((name, i) => name === path[i]));
    const covering = paths.map(holderOf);
    const isCovered =
      covering.every((field) => field !== undefined) && this.#planning.applies("reduce-extraction-to-projection");
    return isCovered ? { needsId, covering: [...new Set(covering as string[])] } : { needsId };
  }
}

function readInputs(operator: Operator, needs: Needs): void {
  if (operator.kind === "forArray") needs.read(operator.array);
  if (operator.kind === "let") needs.read(operator.value);
  if (operator.kind === "filter") needs.read(operator.condition);
  if (operator.kind === "distinct") needs.add(operator.variable, []);
  if (operator.kind === "collect") needs.read(...operator.groups.map(({ value }) => value));
  if (operator.kind === "window" && operator.frame.kind === "range") needs.read(operator.frame.value);
  if ("aggregates" in operator) needs.read(...operator.aggregates.map(({ argument }) => argument));
  if (operator.kind !== "modify") return;
  // In `UPDATE doc WITH …` and `REMOVE doc`, the document only names itself.
  if (operator.key?.kind === "variable") needs.add(operator.key.variable, ["_key"], ["_rev"]).read(operator.document);
  else needs.read(operator.key, operator.document);
}

function variablesSetBy(operator: Operator): Variable[] {
  const bindings = [
    ...("groups" in operator ? operator.groups : []),
    ...("aggregates" in operator ? operator.aggregates : []),
  ];
  const own = "variable" in operator && operator.kind !== "distinct" ? [operator.variable] : [];
  const written = "options" in operator ? [operator.old, operator.new] : [];
  return [...own, ...written, ...bindings.map(({ variable }) => variable)].filter((variable) => variable !== undefined);
}

function expressionsIn({ equal, lower, upper, unlessNull }: Lookup): Expression[] {
  return [...equal, ...lower, ...upper, ...unlessNull].map(({ expression }) => expression);
}
