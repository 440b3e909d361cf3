/** Where each variable of a plan is read, and what is done there with its value. One pass finds all of it. */
import { childrenOf } from "../compile/walk.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import type { Path } from "./expressions.ts";
import { expressionsOf, nestedIn, type Statements } from "./statements.ts";

/** A part of an expression, with all that it stands in. */
export interface Site {
  readonly expression: Expression;
  /** Absent if it is a whole expression of the statement. */
  readonly parent: Site | undefined;
  readonly statement: Statement;
  /** The statement in whose body that one is. */
  readonly owner: Statement | undefined;
}

const WHOLE: readonly Path[] = [[]];
const PICK_ONE = ["FIRST", "LAST", "NTH"];
const PICK_SOME = ["SLICE", "REVERSE"];

/** Most rules leave the plan as it is, so the next one can go by the same. */
const known = new WeakMap<Statements, Uses>();

export class Uses {
  readonly #sites = new Map<Variable, Site[]>();

  static in(statements: Statements): Uses {
    const uses = known.get(statements) ?? new Uses(statements);
    known.set(statements, uses);
    return uses;
  }

  private constructor(statements: Statements) {
    this.#addBody(statements, undefined);
  }

  of(variable: Variable): readonly Site[] {
    return this.#sites.get(variable) ?? [];
  }

  /** What is read of a variable's value. */
  pathsOf(variable: Variable): Path[] {
    return this.of(variable).flatMap((site) => this.#pathsAt(site));
  }

  /** What is read of each element of an array. Its length is not among that. */
  elementPathsOf(variable: Variable): Path[] {
    return this.of(variable).flatMap((site) => this.#elementPathsAt(site));
  }

  #pathsAt(site: Site): readonly Path[] {
    const path: string[] = [];
    let outermost = site;
    for (; outermost.parent?.expression.kind === "attribute"; outermost = outermost.parent)
      path.push(outermost.parent.expression.name);
    return this.#pathsBeyond(outermost).map((rest) => [...path, ...rest]);
  }

  /** Follows a value that is only passed on: to a variable, or into the list that an expansion or a subquery makes. */
  #pathsBeyond(site: Site): readonly Path[] {
    const { expression, parent, statement, owner } = site;
    if (parent === undefined) {
      if (statement.kind === "let") return this.pathsOf(statement.variable);
      const isReturned = statement.kind === "return" && !statement.distinct && owner?.kind === "subquery";
      return isReturned ? this.elementPathsOf(owner.variable) : WHOLE;
    }
    const outer = parent.expression;
    const isResult =
      outer.kind === "expansion" && childrenOf(outer).indexOf(expression) === childrenOf(outer).length - 1;
    return isResult ? this.#elementPathsAt(parent) : WHOLE;
  }

  #elementPathsAt(list: Site): readonly Path[] {
    const { parent, statement } = list;
    if (parent === undefined) {
      if (statement.kind === "forArray") return this.pathsOf(statement.variable);
      return statement.kind === "let" ? this.elementPathsOf(statement.variable) : WHOLE;
    }
    if (!isFirstOperand(list)) return WHOLE;
    const outer = parent.expression;
    if (outer.kind === "index") return this.#pathsAt(parent);
    if (outer.kind === "arrayTest" || (outer.kind === "expansion" && outer.flatten === 0))
      // Copies of an expansion share their variable, and one may stand in the array of another.
      return this.of(outer.element).flatMap((site) =>
        isWithin(site, parent) && !isWithin(site, list) ? this.#pathsAt(site) : [],
      );
    if (outer.kind !== "call") return WHOLE;
    if (outer.name === "LENGTH") return [];
    if (PICK_ONE.includes(outer.name)) return this.#pathsAt(parent);
    return PICK_SOME.includes(outer.name) ? this.#elementPathsAt(parent) : WHOLE;
  }

  #addBody(statements: Statements, owner: Statement | undefined): void {
    for (const statement of statements) {
      for (const expression of expressionsOf(statement)) this.#add({ expression, parent: undefined, statement, owner });
      this.#addBody(nestedIn(statement), statement);
    }
  }

  #add(site: Site): void {
    const { expression, statement, owner } = site;
    if (expression.kind === "variable") {
      const sites = this.#sites.get(expression.variable);
      if (sites === undefined) this.#sites.set(expression.variable, [site]);
      else sites.push(site);
    }
    for (const child of childrenOf(expression)) this.#add({ expression: child, parent: site, statement, owner });
  }
}

function isWithin(site: Site | undefined, outer: Site): boolean {
  return site !== undefined && (site === outer || isWithin(site.parent, outer));
}

/** The variable of a `LET` whose whole value the site is. */
export function variableSetTo({ parent, statement }: Site): Variable | undefined {
  return parent === undefined && statement.kind === "let" ? statement.variable : undefined;
}

/** Whether it is what its parent works on: the array of an expansion or an index, or the first argument of a call. */
export function isFirstOperand({ expression, parent }: Site): boolean {
  const outer = parent?.expression;
  if (outer === undefined) return false;
  return outer.kind === "call" ? outer.args[0] === expression : "of" in outer && outer.of === expression;
}
