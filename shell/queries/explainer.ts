/** A query's plan as text for people, with estimates or with what a run of it measured. */
import type { ExpressionDescription, NodeDescription, PlanDescription } from "../../aql/explain/description.ts";
import { paint } from "../printing/colors.ts";
import { type Cell, table } from "../printing/table.ts";
import type { Warning } from "./cursor.ts";
import type { ArangoStatement } from "./statement.ts";

type Row = Record<string, Cell>;
type Section = readonly [title: string, lines: readonly string[]];

interface NodeFigures {
  readonly id: number;
  readonly calls: number;
  readonly items: number;
  readonly runtime: number;
}

interface Profile {
  readonly plan: PlanDescription;
  readonly warnings: readonly Warning[];
  readonly stats: Readonly<Record<string, number>> & { readonly nodes: readonly NodeFigures[] };
  readonly profile: Readonly<Record<string, number>>;
}

interface UsedIndex {
  readonly name: string;
  readonly type: string;
  readonly fields: readonly string[];
  readonly unique: boolean;
  readonly sparse: boolean;
  readonly selectivityEstimate?: number;
}

const SITES = { coordinator: "COOR", dbserver: "DBS" } as const;
const TEXT_COLUMNS = /^(NodeType|Site|Comment|Name|Type|Collection|Unique|Sparse|Fields|Ranges|Query Stage)$/;
const STARTS_LOOP = /^(Enumerate\w+|Index|Traversal|ShortestPath|HashJoin)Node$/;

export function explanationOf(statement: ArangoStatement, colors: boolean): string {
  const { plan, warnings } = statement.explain({ allPlans: false }) as unknown as Pick<Profile, "plan" | "warnings">;
  const estimates = (node: NodeDescription): Row => ({ "Est.": Math.round(node.estimatedNrItems) });
  return render([...planSections(statement, plan, estimates), ...warningSections(warnings)], statement, colors);
}

/** Runs the query, with its writes, and throws away the results. */
export function profileOf(statement: ArangoStatement, colors: boolean): string {
  statement.setOptions({ profile: 2, stream: true });
  const cursor = statement.execute();
  while (cursor.hasNext()) cursor.next();
  const { plan, warnings, stats, profile } = cursor.getExtra() as unknown as Profile;
  const measured = (node: NodeDescription): Row => {
    const figures = stats.nodes.find(({ id }) => id === node.id);
    return { Calls: figures?.calls ?? "-", Items: figures?.items ?? "-", "Runtime [s]": seconds(figures?.runtime) };
  };
  const totals = {
    "Writes Exec": stats.writesExecuted ?? 0,
    "Writes Ign": stats.writesIgnored ?? 0,
    "Doc. Lookups": stats.documentLookups ?? 0,
    "Scan Full": stats.scannedFull ?? 0,
    "Scan Index": stats.scannedIndex ?? 0,
    Filtered: stats.filtered ?? 0,
    Requests: stats.httpRequests ?? 0,
    "Peak Mem [b]": stats.peakMemoryUsage ?? 0,
    "Exec Time [s]": seconds(stats.executionTime),
  };
  const stages = Object.entries(profile).filter(([, time]) => time > 0);
  return render(
    [
      ...planSections(statement, plan, measured),
      ["Query Statistics", tabulated([totals])],
      [
        "Query Profile",
        tabulated(stages.map(([stage, time]) => ({ "Query Stage": stage, "Duration [s]": seconds(time) }))),
      ],
      ...warningSections(warnings),
    ],
    statement,
    colors,
  );
}

function planSections(
  statement: ArangoStatement,
  plan: PlanDescription,
  figuresOf: (node: NodeDescription) => Row,
): Section[] {
  const query = statement.getQuery();
  const indents = indentsOf(plan.nodes);
  const steps = plan.nodes.map((node, i) => ({
    Id: node.id,
    NodeType: node.type,
    Site: SITES[node.site],
    ...figuresOf(node),
    Comment: `${"  ".repeat(indents[i] ?? 0)}${node.type === "SingletonNode" ? "*" : "-"} ${node.summary}`,
  }));
  return [
    [
      `Query String (${query.length} chars)`,
      query
        .replace(/^\s*\n/, "")
        .trimEnd()
        .split("\n")
        .map((line) => ` ${line}`),
    ],
    ["Execution plan", tabulated(steps)],
    ["Indexes used", tabulated(plan.nodes.flatMap(indexRows))],
    ["Optimization rules applied", tabulated(plan.rules.map((rule, i) => ({ Id: i + 1, Name: rule })))],
  ];
}

/** Each loop and subquery indents what is inside it. */
function indentsOf(nodes: readonly NodeDescription[]): number[] {
  const loopsAtDepth: number[] = [];
  return nodes.map(({ type, depth }) => {
    loopsAtDepth.length = depth + 1;
    const indent = loopsAtDepth.reduce((sum, loops) => sum + loops, depth + (type === "SingletonNode" ? 0 : 1));
    if (STARTS_LOOP.test(type)) loopsAtDepth[depth] = (loopsAtDepth[depth] ?? 0) + 1;
    return indent;
  });
}

function indexRows(node: NodeDescription): Row[] {
  const row = (collection: unknown, name: string, details?: UsedIndex, ranges: unknown = ""): Row => ({
    By: node.id,
    Name: name,
    Type: details?.type ?? (name === "edge" ? "edge" : "-"),
    Collection: String(collection),
    Unique: String(details?.unique ?? "-"),
    Sparse: String(details?.sparse ?? "-"),
    Selectivity:
      details?.selectivityEstimate === undefined ? "-" : `${(100 * details.selectivityEstimate).toFixed(2)} %`,
    Fields: details?.fields.join(", ") ?? "-",
    Ranges: String(ranges),
  });
  if (node.type === "IndexNode") {
    return (node.indexes as unknown as UsedIndex[]).map((index) =>
      row(node.collection, index.name, index, (node.condition as ExpressionDescription).value),
    );
  }
  const reads = (node.edgeReads ?? []) as { collection: string; direction: string; indexes: string[] }[];
  return reads.flatMap((read) => read.indexes.map((name) => row(read.collection, name, undefined, read.direction)));
}

function warningSections(warnings: readonly Warning[]): Section[] {
  const lines = new Set(warnings.map(({ code, message }) => ` ${code}: ${message}`));
  return lines.size === 0 ? [] : [["Warnings", [...lines]]];
}

function tabulated(rows: readonly Row[]): string[] {
  return rows.length === 0 ? [" none"] : table(rows, (heading) => !TEXT_COLUMNS.test(heading));
}

function seconds(time: number | undefined): string {
  return time?.toFixed(5) ?? "-";
}

function render(sections: readonly Section[], statement: ArangoStatement, hasColors: boolean): string {
  const colors = hasColors && statement.getOptions().colors !== false;
  return sections.map(([title, lines]) => `${paint("heading", `${title}:`, colors)}\n${lines.join("\n")}\n`).join("\n");
}
