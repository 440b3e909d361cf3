import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { Outcome, Statement } from "../api/queries.ts";
import { useRemote } from "../app/use-remote.ts";
import { Editor } from "../editor/editor.tsx";
import { type Drawing, drawingOf, withDocuments } from "../graphs/drawing.ts";
import { GraphView } from "../graphs/graph-view.tsx";
import { counted, formatCount, formatDuration, prettyJson } from "../widgets/format.ts";
import { Tabs } from "../widgets/layout.tsx";
import { Empty, Problem } from "../widgets/notices.tsx";
import { ValueTable } from "../widgets/value-table.tsx";
import { explain, Plan, Warnings } from "./plan.tsx";

const VIEWS = ["table", "JSON", "graph", "plan"] as const;
export type View = (typeof VIEWS)[number];

export interface Run extends Outcome {
  readonly statement: Statement;
}

interface Props {
  readonly run: Run;
  /** The user's last choice. Until there is one, a result with edges is drawn. */
  readonly chosen: View | undefined;
  onChoose(view: View): void;
}

export function Results({ run, chosen, onChoose }: Props): VNode {
  const drawing = useMemo(() => drawingOf(run.result), [run]);
  const hasEdges = drawing.edges.size > 0;
  const views = VIEWS.filter((view) => view !== "graph" || hasEdges);
  const view = views.find((each) => each === chosen) ?? (hasEdges ? "graph" : "table");
  // Typing in the editors draws the page again, and should not wait for ten thousand rows.
  const content = useMemo(() => contentOf(view, run, drawing), [view, run, drawing]);
  return (
    <section class="results" aria-label="Results">
      <div class="results-bar">
        <Tabs tabs={views} chosen={view} onChoose={onChoose} />
        <output class="muted">{figuresOf(run)}</output>
      </div>
      <Warnings warnings={run.extra.warnings} />
      {content}
    </section>
  );
}

function contentOf(view: View, { result, statement }: Run, drawing: Drawing): VNode {
  switch (view) {
    case "table":
      return result.length > 0 ? <ValueTable rows={result} /> : <Empty icon="query" title="No rows" />;
    case "JSON":
      return <Editor label="Result" text={prettyJson(result)} />;
    case "graph":
      return <ResultGraph drawing={drawing} />;
    case "plan":
      return <PlanOf statement={statement} />;
  }
}

function figuresOf({ result, count, extra: { stats } }: Run): string {
  return [
    `${result.length < count ? `First ${formatCount(result.length)} of ` : ""}${counted(count, "row")}`,
    formatDuration(1000 * stats.executionTime),
    `${formatCount(stats.scannedFull)} scanned, ${formatCount(stats.scannedIndex)} by index`,
    ...(stats.writesExecuted > 0 ? [`${formatCount(stats.writesExecuted)} written`] : []),
  ].join(" · ");
}

function ResultGraph({ drawing }: { drawing: Drawing }): VNode | null {
  const { data, error } = useRemote("vertices", (db) => withDocuments(db, drawing));
  // The ends of edges can be drawn even if the user may not read them.
  return data || error ? <GraphView drawing={data ?? drawing} /> : null;
}

function PlanOf({ statement }: { statement: Statement }): VNode {
  const { data, error } = useRemote("plan", (db) => explain(db, statement));
  return data ? <Plan {...data} warnings={[]} /> : <Problem error={error} />;
}
