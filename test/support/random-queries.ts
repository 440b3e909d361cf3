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
  return { query: writer.query(), bindVars: writer.bindVars, fullCount: random.chance(0.3) };
}

class QueryWriter {
  readonly bindVars: Record<string, unknown> = {};
  readonly #random: Random;
  #names = 0;

  constructor(random: Random) {
    this.#random = random;
  }

  query(): string {
    const random = this.#random;
    const forms = [
      () => this.#inListOrder(),
      () => this.#summary(),
      () => this.#summary(),
      () => this.#joinOfLists(),
      () => this.#search(),
      () => this.#firstOfEach(),
    ];
    return random.chance(0.3) ? random.pick(forms)() : this.body([], 0);
  }

  /** No sort: each element finds at most one document, so the list alone decides the order. */
  #inListOrder(): string {
    const random = this.#random;
    const keys = Array.from({ length: random.int(1, 20) }, () => `k${random.int(0, KEYS)}`);
    const loops = `FOR k IN ${this.#constant(keys)} FOR a IN ${this.#collection()} FOR b IN ${this.#collection()}`;
    const join = random.pick(["a._key == k AND b._key == a.ref", "b._key == k AND a._key == b.ref"]);
    return `${loops} FILTER ${join} FILTER ${this.#condition(["a", "b"], 1)} ${this.#limit()} RETURN [k, a.n, b.n]`;
  }

  /** What an index or the stored count may answer. */
  #summary(): string {
    const random = this.#random;
    const filter = random.chance(0.3)
      ? `FILTER ${this.#condition(["d"], 1)}`
      : random.pick(["", "", `FILTER d.b == ${random.int(0, 2)}`]);
    const rows = `FOR d IN ${this.#collection()} ${filter}`;
    const field = random.pick(["d.a", "d.c", this.#field("d")]);
    return random.pick([
      `${rows} COLLECT WITH COUNT INTO n RETURN n`,
      `${rows} COLLECT AGGREGATE low = MIN(${field}), high = MAX(${field}), n = COUNT(1) RETURN [low, high, n]`,
      `RETURN ${random.pick(["MIN", "MAX", "LENGTH"])}(${rows} RETURN ${field})`,
    ]);
  }

  /** What may be read of a subquery's result without making all of it. */
  #search(): string {
    const random = this.#random;
    const [field, value] = [this.#field("d"), () => this.#constant(random.pick(SCALARS))];
    const rows = `FOR d IN ${this.#collection()} SORT ${field} ${random.pick(["", "DESC"])}, d._key`;
    const values = `(${rows} RETURN ${random.pick(["", "DISTINCT "])}${this.#field("d")})`;
    const reads = [
      () => `(${rows} RETURN d)[* FILTER ${this.#condition(["CURRENT"], 1)} ${this.#limit()} RETURN CURRENT._key]`,
      () => `${value()} ${random.pick(["IN", "NOT IN"])} ${values}`,
      () => `${values} ${random.pick(["ANY", "ALL", "NONE"])} ${random.pick(["==", ">", "<="])} ${value()}`,
      () => `${values} == []`,
      () => `LAST(${values})`,
      () => `SLICE(${values}, -${this.#constant(random.int(0, 3))})`,
      () => `FIRST(LET s = ${values} RETURN [s[0], LENGTH(s)])`,
    ];
    return `RETURN [${random.pick(reads)()}, ${random.pick(reads)()}]`;
  }

  /** The index on `b` and `n` has each outer row's matches in the order of the sort. */
  #firstOfEach(): string {
    const random = this.#random;
    const direction = random.pick(["", " DESC"]);
    const loops = `FOR b IN ${this.#constant([0, 1, 2].map(() => random.pick(SCALARS)))} FOR d IN ${this.#collection()}`;
    return `${loops} FILTER d.b == b SORT d.n${direction}, d._key${direction} ${this.#limit()} RETURN d._key`;
  }

  #joinOfLists(): string {
    const [a, b] = [this.#name(), this.#name()];
    const lists = [a, b].map((list) => `LET ${list} = (FOR d IN ${this.#collection()} SORT d._key RETURN d)`);
    const join = `FOR x IN ${a} FOR y IN ${b} FILTER ${this.#join("y", "x")}`;
    return `${lists.join(" ")} ${join} ${this.#limit()} RETURN [x._key, y._key, LENGTH(${a}) + LENGTH(${b})]`;
  }

  /** `outer` holds the documents that enclosing loops have in scope. */
  body(outer: readonly string[], depth: number): string {
    const random = this.#random;
    const documents: string[] = [];
    const values: string[] = [];
    const identity: string[] = [];
    const parts = [];
    const loopOver = (lists: readonly string[]): void => {
      const name = this.#name();
      parts.push(`FOR ${name} IN ${random.pick(lists)}`);
      if (documents.length > 0 && random.chance(0.7))
        parts.push(`FILTER ${name} == ${this.#field(random.pick(documents))}`);
      values.push(name);
      identity.push(name);
    };
    if (random.chance(0.15)) loopOver(["0..3", "0..11", '["a", 1, null]']);
    for (let loops = depth === 0 ? random.pick([1, 1, 1, 2, 2, 3]) : 1; loops > 0; loops--) {
      const name = this.#name();
      const before = [...outer, ...documents];
      parts.push(`FOR ${name} IN ${random.chance(0.15) ? this.#derived(before) : this.#collection()}`);
      if (documents.length > 1 || (before.length > 0 && random.chance(0.9)))
        parts.push(`FILTER ${this.#join(name, random.pick(before))}`);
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
      // Joins and filters each leave few rows, so a query that had many of both would seldom have a result.
      for (
        let filters = random.pick(before.length === 0 && loops === 1 ? [0, 1, 1, 2] : [0, 0, 0, 1]);
        filters > 0;
        filters--
      )
        parts.push(`FILTER ${this.#condition(documents, 0)}`);
      if (random.chance(0.1)) loopOver(["[1, 2, 1]", '["k1", "k7", "a"]', `TO_ARRAY(${name}.tags)`]);
    }
    const term = () =>
      values.length > 0 && random.chance(0.3) ? random.pick(values) : this.#field(random.pick(documents));
    return [
      ...parts,
      ...(random.chance(0.3) ? this.#grouped(term, identity, documents) : this.#listed(term, identity)),
    ].join(" ");
  }

  /** A subquery that gives documents, for a loop to go through. */
  #derived(outer: readonly string[]): string {
    const random = this.#random;
    const name = this.#name();
    const filter = random.pick([
      () => "",
      () => `FILTER ${this.#condition([name], 1)}`,
      () => (outer.length === 0 ? "" : `FILTER ${this.#join(name, random.pick(outer))}`),
    ])();
    const window = random.chance(0.3) ? `SORT ${name}._key LIMIT ${random.int(5, 30)}` : "";
    const result = random.pick([name, name, `MERGE(${name}, { c: ${name}.n })`]);
    return `(FOR ${name} IN ${this.#collection()} ${filter} ${window} RETURN ${result})`;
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
      `UNSET(${identity.findLast((part) => part.includes("."))?.split(".")[0]}, "_rev")`,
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

  #grouped(term: () => string, identity: readonly string[], documents: readonly string[]): string[] {
    const random = this.#random;
    const groups = Array.from({ length: random.int(0, 2) }, () => this.#name());
    const by = groups.map((name) => `${name} = ${term()}`).join(", ");
    const result = this.#name();
    const aggregate = random.pick(["SUM", "MIN", "MAX", "AVG", "COUNT_DISTINCT", "SORTED_UNIQUE", "LENGTH"]);
    const forms = [
      () => [`COLLECT ${by} WITH COUNT INTO ${result}`, result],
      () => [`COLLECT ${by} AGGREGATE ${result} = ${aggregate}(${term()})`, result],
      () => [`COLLECT ${by} INTO ${result} = [${identity}]`, `SORTED(${result})`],
      () => [`COLLECT ${by} INTO ${result}`, this.#readOfGroup(result, this.#field(random.pick(documents)))],
      () => [
        `SORT ${identity} COLLECT ${by} INTO ${result}`,
        `[${result}[0].${identity[0]}, UNIQUE(${result}[*].${identity.at(-1)})]`,
      ],
      () => [`SORT ${term()} COLLECT ${by} INTO ${result}`, this.#readOfGroup(result, `${random.pick(documents)}.n`)],
    ];
    const [collect = "", value] = random.pick(groups.length === 0 ? forms.slice(0, 2) : forms)();
    const having = groups.length > 0 && random.chance(0.3) ? `FILTER ${this.#having(random.pick(groups))}` : "";
    return [collect, having, this.#limit(), `RETURN [${[...groups, value]}]`];
  }

  #having(key: string): string {
    const random = this.#random;
    return random.pick([
      () => `${key} ${random.pick(["!=", ">", "<="])} ${this.#constant(random.pick(SCALARS))}`,
      () => `${key} LIKE ${this.#constant(random.pick(["a%", "k1%", "%"]))}`,
    ])();
  }

  #readOfGroup(group: string, field: string): string {
    return this.#random.pick([
      "0",
      `LENGTH(${group})`,
      `${this.#random.pick(["MIN", "MAX", "SUM", "AVG", "SORTED", "SORTED_UNIQUE", "COUNT_DISTINCT"])}(${group}[*].${field})`,
      `SORTED(FOR member IN ${group}[*].${field.split(".")[0]} RETURN member.${field.split(".").slice(1).join(".")})`,
      `SORTED((FOR member IN ${group} RETURN member.${field.split(".")[0]})[* FILTER CURRENT.n > 2].b)`,
      `LENGTH(${group}[* FILTER CURRENT.${field} > 1])`,
      `SUM(FOR member IN ${group} FILTER member.${field} != 2 RETURN member.${field})`,
    ]);
  }

  #limit(): string {
    const random = this.#random;
    return random.pick([
      () => "",
      () => `LIMIT ${random.pick([0, 1, 2, 3, 5, 8, 13])}`,
      () => `LIMIT ${random.int(0, 3)}, ${this.#constant(random.int(1, 9))}`,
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
      () => `{ x: ${this.#field(document)}, y: ${document}.n }.x`,
    ];
    const nested = [
      () => `(${this.body(documents, depth + 1)})`,
      () => `LENGTH(${this.body([], depth + 1)})`,
      () => `${document}.n > 4 ? FIRST(${this.body(documents, depth + 1)}) : 0`,
      () => `(${this.body(documents, depth + 1)})[${random.int(-1, 2)}]`,
      () =>
        `LENGTH(${this.body(documents, depth + 1)}) ${random.pick([">", ">=", "=="])} ${this.#constant(random.int(0, 2))}`,
      () =>
        `${random.pick(["MIN", "MAX", "SUM", "SORTED", "COUNT_DISTINCT"])}(${this.#derived(documents)}[*].${random.pick(FIELDS)})`,
    ];
    return random.pick(depth < 2 && random.chance(depth === 0 ? 0.6 : 0.2) ? nested : simple)();
  }

  #join(inner: string, outer: string): string {
    return this.#random.pick([
      `${inner}._key == ${outer}._key`,
      `${inner}._key == ${outer}.ref`,
      `${inner}.ref == ${outer}._key`,
      `${this.#field(inner)} == ${this.#field(outer)}`,
      `${inner}.n == ${outer}.n AND ${outer}.n ${this.#random.pick(["== 3", "IN [1, 2, 7]"])}`,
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
      () => `${random.pick(["", "NOT "])}IS_NULL(${field})`,
      () => `${field} < DATE_NOW()`,
      () => `${this.#constant(value())} IN [${field}, ${random.pick(["null", this.#field(document)])}]`,
      () => `[${field}, ${document}.n] ${operator} [${this.#constant(value())}, ${random.int(0, 9)}]`,
      () => `${field} =~ ${this.#constant(random.pick(["^a", "^ab?", "^k1", "^a|b", "^2"]))}`,
      () => `${field} LIKE ${this.#constant(random.pick(["a%", "k2%", "%1"]))}`,
      () => `LEFT(${field}, 1) == ${this.#constant(random.pick(["a", "k", "1", "["]))}`,
      () => `${this.#constant(random.pick(SCALARS))} IN ${document}.${random.pick(["tags", "tags[*]", "items[*].id"])}`,
      () => `${document}._id == ${this.#constant(`${random.pick(COLLECTIONS).name}/k${random.int(0, KEYS)}`)}`,
      () => {
        const optional = this.#parameter(random.pick([null, value()]));
        return `(${optional} == null OR ${field} == ${optional})`;
      },
    ];
    // Most of these pass few rows by themselves.
    if (depth === 0 && random.chance(0.25))
      return `(${random.pick(simple)()} OR ${document}.n ${random.pick(["<", ">"])} 5)`;
    if (depth >= 2 || random.chance(0.6)) return random.pick(simple)();
    const [left, right] = [this.#condition(documents, depth + 1), this.#condition(documents, depth + 1)];
    return random.pick([
      `(${left} AND ${right})`,
      `(${left} OR ${right})`,
      `(${left} OR ${right})`,
      `(NOT (${left}) AND ${right})`,
      `NOT (${left} ${random.pick(["AND", "OR"])} NOT (${right}))`,
    ]);
  }

  #collection(): string {
    return this.#random.pick(COLLECTIONS).name;
  }

  #field(document: string): string {
    return `${document}.${this.#random.pick(FIELDS)}`;
  }

  #constant(value: unknown): string {
    return this.#random.chance(0.6) ? JSON.stringify(value) : this.#parameter(value);
  }

  #parameter(value: unknown): string {
    const name = this.#name();
    this.bindVars[name] = value;
    return `@${name}`;
  }

  #name(): string {
    return `v${++this.#names}`;
  }
}
