import type { PartlyRead } from "../../common/documents/pick.ts";
import { childrenOf } from "../compile/walk.ts";
import { isPath, type Path } from "../logical/expressions.ts";
import type { Expression, Variable } from "../query.ts";
import type { Use } from "./operators.ts";

/** In a path, these stand for any element of an array, and for the number of them. */
export const ELEMENT = "[*]";
export const LENGTH = "[#]";

/** Past this many different paths, a projection saves little, and the whole value is taken to be read. */
const MOST_PATHS = 200;

/** What is read of one variable. */
class Paths {
  readonly #byName = new Map<string, Path>();
  #attributes: { readonly names: string[] | undefined } | undefined;

  get all(): Path[] {
    return [...this.#byName.values()];
  }

  get attributes(): string[] | undefined {
    this.#attributes ??= { names: attributesIn(this.all) };
    return this.#attributes.names;
  }

  add(path: Path, name = JSON.stringify(path)): void {
    if (this.#byName.has(name)) return;
    if (this.#byName.size < MOST_PATHS) this.#byName.set(name, path);
    else this.#byName.set("[]", []);
    this.#attributes = undefined;
  }

  /** Returns the larger of the two, with the paths of the other added. */
  mergedWith(other: Paths): Paths {
    if (other.#byName.size > this.#byName.size) return other.mergedWith(this);
    for (const [name, path] of other.#byName) this.add(path, name);
    return this;
  }
}

/** The attribute paths that are read of each variable. The empty path is the whole value. */
export class Needs {
  readonly #paths = new Map<Variable, Paths>();

  add(variable: Variable | undefined, ...paths: Path[]): this {
    if (variable === undefined) return this;
    const known = this.#paths.get(variable) ?? new Paths();
    this.#paths.set(variable, known);
    for (const path of paths) known.add(path);
    return this;
  }

  /** `other` must not be used afterwards. */
  takeOver(other: Needs): void {
    for (const [variable, paths] of other.#paths)
      this.#paths.set(variable, this.#paths.get(variable)?.mergedWith(paths) ?? paths);
  }

  read(...expressions: (Expression | undefined)[]): this {
    for (const expression of expressions) if (expression !== undefined) this.#readPart(expression, []);
    return this;
  }

  /** For the operator that sets the variable: nothing before it need supply it. */
  take(variable: Variable | undefined): readonly Path[] {
    const paths = this.#paths.get(variable ?? -1)?.all ?? [];
    this.#paths.delete(variable ?? -1);
    return paths;
  }

  split(variables: Iterable<Variable>): Needs {
    const taken = new Needs();
    for (const variable of variables) if (this.#paths.has(variable)) taken.add(variable, ...this.take(variable));
    return taken;
  }

  uses(projecting: boolean): Use[] {
    return [...this.#paths].map(([variable, paths]) => {
      const attributes = projecting ? paths.attributes : undefined;
      return attributes === undefined ? { variable } : { variable, attributes };
    });
  }

  /** Elements are followed only within an attribute, as in `p.edges[0].label`, so a path always starts with a name. */
  #readPart(expression: Expression, path: Path): void {
    if (expression.kind === "variable") {
      this.add(expression.variable, path);
    } else if (expression.kind === "attribute") {
      this.#readPart(expression.of, [expression.name, ...path]);
    } else if (expression.kind === "index" && expression.of.kind === "attribute") {
      this.read(expression.index).#readPart(expression.of, [ELEMENT, ...path]);
    } else if (expression.kind === "call" && expression.name === "LENGTH" && expression.args[0]?.kind === "attribute") {
      this.#readPart(expression.args[0], [LENGTH]);
    } else if (expression.kind === "expansion" || expression.kind === "arrayTest") {
      const { of, element } = expression;
      const ofElements = this.read(...childrenOf(expression).slice(1)).take(element);
      const isFollowed = of.kind === "attribute" && (expression.kind === "arrayTest" || expression.flatten === 0);
      const paths = isFollowed ? [[LENGTH], ...ofElements.map((rest) => [ELEMENT, ...rest])] : [[]];
      // Going down a chain of expansions once for each path would take exponential time.
      for (const each of isPath(of) ? paths : [[]]) this.#readPart(of, each);
    } else {
      for (const child of childrenOf(expression)) this.#readPart(child, []);
    }
  }
}

/** The names that the paths start with, or `undefined` if the whole value is read. */
export function attributesIn(paths: readonly Path[]): string[] | undefined {
  return paths.some((path) => path.length === 0) ? undefined : [...new Set(paths.map(([name]) => name as string))];
}

/** The attributes that every path goes on from by a name. `undefined` if there are none. */
export function partlyReadIn(paths: readonly Path[]): PartlyRead[] | undefined {
  const members = new Map<string, Set<string>>();
  for (const [name = "", member = ELEMENT] of paths) members.set(name, (members.get(name) ?? new Set()).add(member));
  const partly = [...members].filter(([, names]) => !names.has(ELEMENT) && !names.has(LENGTH));
  return partly.length === 0 ? undefined : partly.map(([name, names]) => ({ name, members: [...names] }));
}
