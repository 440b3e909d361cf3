/**
 * Random documents and queries over them, for comparing one way of running a query with another.
 *
 * Values come from a small, mixed set, so that filters match, joins join, and types meet. Every query sorts fully
 * before anything that depends on order, so it has exactly one right answer.
 */
import type { Random } from "../sim/world/random.ts";

const SCALARS = [null, false, true, -1, 0, 1, 2, 2.5, 3, "", "a", "A", "ab", "b", "é", "1"];
const VALUES = [...SCALARS, [], [1], [1, "a"], { x: 1 }];
const KEYS = 60;
const FIELDS = ["a", "b", "c", "n", "sub.x", "_key"];

/** The first two are sharded alike, so a join on their keys is local. */
export const COLLECTIONS = [{ name: "left" }, { name: "right", distributeShardsLike: "left" }, { name: "other" }];

export const INDEXES = [
  { fields: ["a"] },
  { fields: ["b", "n"], storedValues: ["c"] },
  { fields: ["c"], sparse: true },
  { fields: ["n", "sub.x"], sparse: true },
  { fields: ["tags[*]"] },
  { fields: ["a", "items[*].id"] },
];

export function randomDocument(random: Random, key: number): Record<string, unknown> {
  const some = <T>(make: () => T) => Array.from({ length: random.int(0, 3) }, make);
  const attributes = {
    a: random.pick(VALUES),
    b: random.pick(SCALARS),
    c: random.pick(VALUES),
    n: random.int(0, 9),
    ref: `k${random.int(0, KEYS)}`,
    sub: random.pick([{ x: random.pick(SCALARS) }, { x: random.int(0, 3) }, 7]),
    tags: random.chance(0.9) ? some(() => random.pick(SCALARS)) : "a",
    items: some(() => ({ id: random.pick(SCALARS) })),
  };
  return { _key: `k${key}`, ...Object.fromEntries(Object.entries(attributes).filter(() => random.chance(0.9))) };
}

export function randomDocuments(random: Random): Record<string, unknown>[] {
  return Array.from({ length: KEYS }, (_, key) => randomDocument(random, key)).filter(() => random.chance(0.8));
}

export interface RandomQuery {
  readonly query: string;
  readonly bindVars: Record<string, unknown>;
  readonly fullCount: boolean;
}

export function randomQuery(random: Random): RandomQuery {
  const writer = new QueryWriter(random);
  return { query: writer.body([], 0), bindVars: writer.bindVars, fullCount: random.chance(0.3) };
}

class QueryWriter {
  readonly bindVars: Record<string, unknown> = {};
  readonly #random: Random;
  #names = 0;

  constructor(random: Random) {
    this.#random = random;
  }

  /** `outer` holds the documents that enclosing loops have in scope. */
  body(outer: readonly string[], depth: number): string {
    const random = this.#random;
    const documents: string[] = [];
    const values: string[] = [];
    const identity: string[] = [];
    const parts = [];
    if (random.chance(0.15)) {
      const name = this.#name();
      parts.push(`FOR ${name} IN ${random.pick(["0..3", "0..11", '["a", 1, null]'])}`);
      values.push(name);
      identity.push(name);
    }
    for (let loops = depth === 0 ? random.pick([1, 1, 1, 2]) : 1; loops > 0; loops--) {
      const name = this.#name();
      const before = [...outer, ...documents];
      parts.push(`FOR ${name} IN ${random.pick(COLLECTIONS).name}`);
      if (before.length > 0 && random.chance(0.9)) parts.push(`FILTER ${this.#join(name, random.pick(before))}`);
      else if (values.length > 0 && random.chance(0.7))
        parts.push(`FILTER ${this.#field(name)} == ${random.pick(values)}`);
      documents.push(name);
      identity.push(`${name}._key`);
      if (random.chance(0.3)) {
        const alias = this.#name();
        parts.push(`LET ${alias} = ${this.#calculation([...outer, ...documents], depth)}`);
        if (random.chance(0.3))
          parts.push(`FILTER ${alias} ${random.pick(["==", ">", "<="])} ${this.#constant(random.pick(SCALARS))}`);
        values.push(alias);
      }
      for (let filters = random.pick([0, 1, 1, 2]); filters > 0; filters--)
        parts.push(`FILTER ${this.#condition(documents, 0)}`);
    }
    const term = () =>
      values.length > 0 && random.chance(0.3) ? random.pick(values) : this.#field(random.pick(documents));
    return [...parts, ...(random.chance(0.3) ? this.#grouped(term, identity) : this.#listed(term, identity))].join(" ");
  }

  #listed(term: () => string, identity: readonly string[]): string[] {
    const random = this.#random;
    const direction = random.pick(["", " DESC"]);
    if (random.chance(0.25)) {
      // Rows that tie are not told apart, which leaves the sort to an index alone.
      const keys = Array.from({ length: random.int(1, 2) }, term);
      return [
        `SORT ${keys.map((key) => key + direction)}`,
        this.#limit(),
        `RETURN ${random.pick(["", "DISTINCT "])}[${keys}]`,
      ];
    }
    const keys = [
      ...Array.from({ length: random.int(0, 2) }, () => term() + random.pick([direction, direction, " ASC"])),
      ...identity,
    ];
    const result = [
      `[${identity}, ${term()}]`,
      `DISTINCT ${term()}`,
      `UNSET(${identity.at(-1)?.split(".")[0]}, "_rev")`,
    ];
    const after = random.chance(0.15) ? `FILTER ${term()} != null` : "";
    if (random.chance(0.1)) {
      const sum = this.#name();
      return [
        `SORT ${keys}`,
        `WINDOW { preceding: 2 } AGGREGATE ${sum} = MAX(${term()})`,
        this.#limit(),
        `RETURN ${sum}`,
      ];
    }
    return [`SORT ${keys}`, this.#limit(), after, `RETURN ${random.pick(result)}`];
  }

  #grouped(term: () => string, identity: readonly string[]): string[] {
    const random = this.#random;
    const groups = Array.from({ length: random.int(0, 2) }, () => this.#name());
    const by = groups.map((name) => `${name} = ${term()}`).join(", ");
    const result = this.#name();
    const aggregate = random.pick(["SUM", "MIN", "MAX", "AVG", "COUNT_DISTINCT", "SORTED_UNIQUE", "LENGTH"]);
    const forms = [
      () => [`COLLECT ${by} WITH COUNT INTO ${result}`, result],
      () => [`COLLECT ${by} AGGREGATE ${result} = ${aggregate}(${term()})`, result],
      () => [`COLLECT ${by} INTO ${result} = [${identity}]`, `SORTED(${result})`],
    ];
    const [collect = "", value] = random.pick(groups.length === 0 ? forms.slice(0, 2) : forms)();
    return [collect, this.#limit(), `RETURN [${[...groups, value]}]`];
  }

  #limit(): string {
    const random = this.#random;
    return random.pick([
      () => "",
      () => `LIMIT ${random.int(0, 8)}`,
      () => `LIMIT ${random.int(0, 5)}, ${this.#constant(random.int(1, 9))}`,
    ])();
  }

  #calculation(documents: readonly string[], depth: number): string {
    const random = this.#random;
    const document = random.pick(documents);
    const simple = [
      () => this.#field(document),
      () => `${document}.n % 3`,
      () => `CONCAT(${this.#field(document)}, "a")`,
      () => `DOCUMENT("other", ${document}.ref || "none").n`,
    ];
    const nested = [
      () => `(${this.body(documents, depth + 1)})`,
      () => `LENGTH(${this.body([], depth + 1)})`,
      () => `${document}.n > 4 ? FIRST(${this.body(documents, depth + 1)}) : 0`,
    ];
    return random.pick(depth < 2 && random.chance(depth === 0 ? 0.6 : 0.2) ? nested : simple)();
  }

  #join(inner: string, outer: string): string {
    return this.#random.pick([
      `${inner}._key == ${outer}._key`,
      `${inner}._key == ${outer}.ref`,
      `${inner}.ref == ${outer}._key`,
      `${this.#field(inner)} == ${this.#field(outer)}`,
      `${inner}.b == ${outer}.b AND ${inner}.n > ${outer}.n`,
      `${outer}.b IN ${inner}.tags[*]`,
      `${inner}.a IN ${outer}.tags`,
    ]);
  }

  #condition(documents: readonly string[], depth: number): string {
    const random = this.#random;
    const document = random.pick(documents);
    const field = this.#field(document);
    const value = () =>
      field.endsWith("_key")
        ? `k${random.int(0, KEYS)}`
        : field.endsWith(".n")
          ? random.int(0, 9)
          : random.pick(VALUES);
    const list = () => this.#constant(Array.from({ length: random.int(0, 5) }, value));
    const operator = random.pick(["==", "==", "!=", "<", "<=", ">", ">="]);
    const simple = [
      () => `${field} ${operator} ${this.#constant(value())}`,
      () => `${field} ${operator} ${this.#constant(value())}`,
      () => `${this.#constant(value())} ${operator} ${field}`,
      () => `${field} ${random.pick(["IN", "IN", "NOT IN", "ANY =="])} ${list()}`,
      () => `${list()} ANY ${random.pick([`== ${field}`, `IN ${document}.tags[*]`])}`,
      () => `${field} ${random.pick(["!=", ">"])} null`,
      () => `${this.#constant(random.pick(SCALARS))} IN ${document}.${random.pick(["tags", "tags[*]", "items[*].id"])}`,
      () => `${document}._id == ${this.#constant(`${random.pick(COLLECTIONS).name}/k${random.int(0, KEYS)}`)}`,
    ];
    if (depth >= 2 || random.chance(0.6)) return random.pick(simple)();
    const [left, right] = [this.#condition(documents, depth + 1), this.#condition(documents, depth + 1)];
    return random.pick([
      `(${left} AND ${right})`,
      `(${left} OR ${right})`,
      `(${left} OR ${right})`,
      `(NOT (${left}) AND ${right})`,
    ]);
  }

  #field(document: string): string {
    return `${document}.${this.#random.pick(FIELDS)}`;
  }

  #constant(value: unknown): string {
    if (this.#random.chance(0.6)) return JSON.stringify(value);
    const name = this.#name();
    this.bindVars[name] = value;
    return `@${name}`;
  }

  #name(): string {
    return `v${++this.#names}`;
  }
}
