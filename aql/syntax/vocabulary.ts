/** The words and operators of AQL, which the parser and the printer must agree on. */

// biome-ignore format: one word a line would fill the screen
export const KEYWORDS = [
  "AGGREGATE", "ALL", "ALL_SHORTEST_PATHS", "AND", "ANY", "ASC", "COLLECT", "DESC", "DISTINCT", "FALSE", "FILTER", "FOR",
  "GRAPH", "IN", "INBOUND", "INSERT", "INTO", "K_PATHS", "K_SHORTEST_PATHS", "LET", "LIKE", "LIMIT", "NONE", "NOT",
  "NULL", "OR", "OUTBOUND", "REMOVE", "REPLACE", "RETURN", "SHORTEST_PATH", "SORT", "TRUE", "UPDATE", "UPSERT", "WINDOW",
  "WITH",
] as const;

export type Keyword = (typeof KEYWORDS)[number];

// biome-ignore format: as above
export const STATEMENT_KEYWORDS = [
  "FOR", "LET", "FILTER", "SORT", "LIMIT", "COLLECT", "WINDOW", "RETURN",
  "INSERT", "UPDATE", "REPLACE", "REMOVE", "UPSERT",
] as const;

const RESERVED: ReadonlySet<string> = new Set(KEYWORDS);

export function isKeyword(upperCase: string): upperCase is Keyword {
  return RESERVED.has(upperCase);
}

/** How tightly each kind of expression holds its operands. */
export const Level = {
  ternary: 1,
  or: 2,
  and: 3,
  quantified: 4,
  equality: 5,
  membership: 6,
  order: 7,
  range: 8,
  sum: 9,
  product: 10,
  unary: 11,
  access: 12,
} as const;

/** All of them group from the left. */
export const BINARY_LEVELS = {
  "||": Level.or,
  "&&": Level.and,
  "==": Level.equality,
  "!=": Level.equality,
  LIKE: Level.equality,
  "NOT LIKE": Level.equality,
  "=~": Level.equality,
  "!~": Level.equality,
  IN: Level.membership,
  "NOT IN": Level.membership,
  "<": Level.order,
  "<=": Level.order,
  ">": Level.order,
  ">=": Level.order,
  "..": Level.range,
  "+": Level.sum,
  "-": Level.sum,
  "*": Level.product,
  "/": Level.product,
  "%": Level.product,
} as const;

export type BinaryOperator = keyof typeof BINARY_LEVELS;
