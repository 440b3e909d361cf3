/** An analysed query as a few lines of text, close to AQL, that are easy to review. */
import { printExpression, printValue } from "../../../../aql/compile/print.ts";
import type { Aggregate, Expression, GraphSource, Query, Statement, Variable } from "../../../../aql/query.ts";

export function outline(query: Query): string[] {
  const listed = (label: string, names: readonly string[]) =>
    names.length > 0 ? [`${label} ${names.join(", ")}`] : [];
  return [
    ...listed("with", query.declaredCollections),
    ...query.statements.flatMap((statement) => linesOf(statement, query.variableNames)),
    ...listed("collections:", query.collections),
    ...listed("built in:", query.builtInParameters),
    ...query.warnings.map(({ code, message }) => `warning ${code}: ${message}`),
  ];
}

export function linesOf(statement: Statement, names: readonly string[]): string[] {
  const inner = statement.kind === "subquery" ? statement.body : statement.kind === "upsert" && statement.beforeChange;
  const options = "options" in statement && Object.keys(statement.options).length > 0 && statement.options;
  return [
    headOf(statement, names) + (options ? ` options ${printValue(options)}` : ""),
    ...(inner || []).flatMap((one) => linesOf(one, names)).map((line) => `  ${line}`),
  ];
}

function headOf(s: Statement, names: readonly string[]): string {
  const show = (expression: Expression): string => printExpression(expression, names);
  const clause = (word: string, expression?: Expression): string => (expression ? ` ${word} ${show(expression)}` : "");
  const named = (...all: (Variable | undefined)[]): string => all.flatMap((one) => names[one ?? -1] ?? []).join(", ");
  const aggregate = ({ variable, name, argument }: Aggregate) => `${named(variable)} = ${name}(${show(argument)})`;
  const target = (m: Statement & { collection: string; old?: Variable; new?: Variable }): string =>
    `in ${m.collection} giving [${named(m.old, m.new)}]`;

  switch (s.kind) {
    case "forCollection":
      return `for ${named(s.variable)} in collection ${s.collection}`;
    case "forArray":
      return `for ${named(s.variable)} in ${show(s.array)}`;
    case "let":
      return `let ${named(s.variable)} = ${show(s.value)}`;
    case "subquery":
      return `subquery ${named(s.variable)}${clause("if", s.guard)}`;
    case "filter":
      return `filter ${show(s.condition)}${s.isEarly ? ", early" : ""}`;
    case "sort":
      return `sort ${s.keys.map(({ value, descending }) => show(value) + (descending ? " desc" : "")).join(", ")}`;
    case "limit":
      return `limit ${show(s.offset)}, ${show(s.count)}`;
    case "collect": {
      const groups = s.groups.map(({ variable, value }) => `${named(variable)} = ${show(value)}`);
      return `collect ${[...groups, ...s.aggregates.map(aggregate)].join(", ")}`;
    }
    case "window": {
      const over = s.frame.kind === "range" ? show(s.frame.value) : "rows";
      return `window ${over} -${s.frame.preceding} +${s.frame.following} ${s.aggregates.map(aggregate).join(", ")}`;
    }
    case "return":
      return `return ${s.distinct ? "distinct " : ""}${show(s.value)}`;
    case "insert":
      return `insert ${show(s.document)} ${target(s)}`;
    case "update":
    case "replace":
      return `${s.kind}${clause("key", s.key)} ${show(s.document)} ${target(s)}`;
    case "remove":
      return `remove ${show(s.key)} ${target(s)}`;
    case "upsert":
      return `upsert ${show(s.match)} insert ${show(s.insert)} ${s.mode} ${show(s.change)} ${target(s)}`;
    case "traversal": {
      const from = `${s.minDepth}..${s.maxDepth} from ${show(s.start)}`;
      return `traverse ${named(s.vertex, s.edge, s.path)} ${from} over ${graphOf(s.graph)}${clause("prune", s.prune)}`;
    }
    case "paths": {
      const depths = s.minDepth === undefined ? "" : ` ${s.minDepth}..${s.maxDepth}`;
      const ends = `from ${show(s.start)} to ${show(s.target)}`;
      return `${s.search} ${named(s.variable, s.edge)}${depths} ${ends} over ${graphOf(s.graph)}`;
    }
  }
}

function graphOf(graph: GraphSource): string {
  if (graph.kind === "named") return `${graph.direction} graph ${graph.name}`;
  return graph.edges.map(({ direction, name }) => `${direction} ${name}`).join(", ");
}
