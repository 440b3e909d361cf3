/**
 * Which name means which variable.
 *
 * A query or subquery has two parts. What it sets before its first loop is the same for all of its rows, and lasts to
 * its end. What it sets from then on lasts until a `COLLECT`, which replaces the rows with groups.
 */
import { refusal } from "../../common/errors.ts";
import type { Variable } from "../query.ts";
import { checkComplexity } from "../syntax/complexity.ts";

/** The documents that a modification hands on. A query pays for them only if it uses them. */
export interface Returned {
  old?: Variable;
  new?: Variable;
}

interface Entry {
  readonly read: () => Variable;
  readonly isInLoop: boolean;
  /** The query whose `COLLECT` ends it, if any does. */
  readonly endsWith: Level | undefined;
}

interface Level {
  readonly declared: Map<string, Entry>;
  /** `OLD` and `NEW`, which give way to a user's variable of the same name. */
  readonly implied: Map<string, Entry>;
  /** A loop of an outer query counts too. */
  isInLoop: boolean;
  hasManyRows: boolean;
}

export class Scope {
  readonly variableNames: string[] = [];
  readonly #nestingLevels: number;
  #level: Level = { declared: new Map(), implied: new Map(), isInLoop: false, hasManyRows: false };

  constructor(nestingLevels: number) {
    this.#nestingLevels = nestingLevels;
  }

  find(name: string): Variable | undefined {
    return (this.#level.declared.get(name) ?? this.#level.implied.get(name))?.read();
  }

  declare(name: string): Variable {
    if (name === "" || name.startsWith("#")) {
      throw refusal("QUERY_VARIABLE_NAME_INVALID", `variable name '${name}' has an invalid format`);
    }
    if (this.#level.declared.has(name)) {
      throw refusal("QUERY_VARIABLE_REDECLARED", `variable '${name}' is assigned multiple times`);
    }
    const variable = this.#allocate(name);
    const entry = this.#entry(() => variable);
    this.#level.declared.set(name, entry);
    return variable;
  }

  /** Offers `OLD` or `NEW`. Its variable is made, and noted in `returned`, when something first reads it. */
  imply(which: keyof Returned, returned: Returned): void {
    const name = which.toUpperCase();
    const read = (): Variable => {
      returned[which] ??= this.#allocate(name);
      return returned[which];
    };
    this.#level.implied.set(name, this.#entry(read));
  }

  /** A variable that no name in the text refers to. */
  temporary(): Variable {
    return this.#allocate(`#${this.variableNames.length}`);
  }

  /** What `INTO` keeps by default: the variables set within a loop, or all of them if we are in none. */
  groupMembers(): [name: string, variable: Variable][] {
    const { declared, isInLoop } = this.#level;
    return [...declared].filter(([, entry]) => entry.isInLoop === isInLoop).map(([name, { read }]) => [name, read()]);
  }

  startLoop(): void {
    this.#level.isInLoop = true;
    this.#level.hasManyRows = true;
  }

  startGroups(): void {
    const level = this.#level;
    for (const entries of [level.declared, level.implied]) {
      for (const [name, { endsWith }] of entries) if (endsWith === level) entries.delete(name);
    }
    level.hasManyRows = true;
  }

  /** Returns the function that ends the subquery. */
  startSubquery(): () => void {
    const outer = this.#level;
    const { declared, implied, isInLoop } = outer;
    this.#level = { declared: new Map(declared), implied: new Map(implied), isInLoop, hasManyRows: false };
    return () => {
      this.#level = outer;
    };
  }

  #entry(read: () => Variable): Entry {
    const level = this.#level;
    return { read, isInLoop: level.isInLoop, endsWith: level.hasManyRows ? level : undefined };
  }

  #allocate(name: string): Variable {
    checkComplexity("variables", this.variableNames.length + 1, this.#nestingLevels);
    return this.variableNames.push(name) - 1;
  }
}
