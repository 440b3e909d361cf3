import type { VNode } from "preact";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import { ApiError } from "../api/client.ts";
import { loadCollections } from "../api/collections.ts";
import { runStoppable } from "../api/queries.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { aql } from "../editor/aql.ts";
import { Editor } from "../editor/editor.tsx";
import { parseObject } from "../editor/json-object.ts";
import { type Fault, faultInQuery } from "../editor/position.ts";
import { Button } from "../widgets/button.tsx";
import { formatCount } from "../widgets/format.ts";
import { PageHeader } from "../widgets/layout.tsx";
import { Empty, Problem } from "../widgets/notices.tsx";
import { useDraft } from "./draft.ts";
import { type Explanation, explain, Plan } from "./plan.tsx";
import { Results, type Run, type View } from "./results.tsx";

const ROW_LIMITS = [100, 1000, 10_000] as const;

type State =
  | { readonly kind: "idle" | "running" }
  | { readonly kind: "explained"; readonly explanation: Explanation }
  | { readonly kind: "ran"; readonly run: Run }
  | { readonly kind: "failed"; readonly error: unknown; readonly fault: Fault | undefined };

export function QueryPage(): VNode {
  const { db } = useWorkspace();
  const [query, setQuery] = useDraft("query");
  const [parameters, setParameters] = useDraft("parameters");
  const [maxRows, setMaxRows] = useState<number>(ROW_LIMITS[1]);
  const [state, setState] = useState<State>({ kind: "idle" });
  const [view, setView] = useState<View>();
  const running = useRef<AbortController>(null);
  // Nobody could stop it, or see its result, once the page is left.
  useEffect(() => () => running.current?.abort(), []);

  const names = useRef<readonly string[]>([]);
  names.current = useRemote("collections", loadCollections).data?.map(({ name }) => name) ?? [];
  const language = useMemo(() => aql(() => names.current), []);

  const submit = async (onlyExplains: boolean): Promise<void> => {
    if (running.current !== null || query.trim() === "") return;
    running.current = new AbortController();
    setState({ kind: "running" });
    try {
      const statement = { query, bindVars: parseObject(parameters.trim() || "{}", "the bind parameters") };
      if (onlyExplains) setState({ kind: "explained", explanation: await explain(db, statement) });
      else
        setState({
          kind: "ran",
          run: { statement, ...(await runStoppable(db, statement, maxRows, running.current.signal)) },
        });
    } catch (error) {
      setState({
        kind: "failed",
        error,
        fault: error instanceof ApiError ? faultInQuery(query, error.message) : undefined,
      });
    } finally {
      running.current = null;
    }
  };
  const isRunning = state.kind === "running";

  return (
    <>
      <PageHeader title="Query">
        <select
          aria-label="Rows to fetch"
          value={maxRows}
          onChange={(event) => setMaxRows(Number(event.currentTarget.value))}
        >
          {ROW_LIMITS.map((limit) => (
            <option key={limit} value={limit}>
              First {formatCount(limit)} rows
            </option>
          ))}
        </select>
        <Button disabled={isRunning} onClick={() => submit(true)}>
          Explain
        </Button>
        <Button tone="primary" icon="play" disabled={isRunning} onClick={() => submit(false)}>
          Run
        </Button>
      </PageHeader>
      <div class="editors">
        <div class="field">
          <small>AQL</small>
          <Editor
            label="Query"
            hint="FOR doc IN collection LIMIT 10 RETURN doc"
            language={language}
            text={query}
            fault={state.kind === "failed" ? state.fault : undefined}
            onChange={setQuery}
            onSubmit={submit}
            autofocus
          />
        </div>
        <div class="field">
          <small>Bind parameters</small>
          <Editor
            label="Bind parameters"
            hint='{"name": "value"}'
            text={parameters}
            onChange={setParameters}
            onSubmit={submit}
          />
        </div>
      </div>
      {state.kind === "idle" && (
        <Empty icon="query" title="Results appear here">
          <kbd>Ctrl</kbd>
          <kbd>Enter</kbd> runs the query. With <kbd>Shift</kbd> it shows the plan, and runs nothing.
        </Empty>
      )}
      {isRunning && (
        <Empty icon="play" title="Running…">
          <Button icon="stop" onClick={() => running.current?.abort()}>
            Stop
          </Button>
        </Empty>
      )}
      {state.kind === "failed" && <Problem error={state.error} />}
      {state.kind === "explained" && <Plan {...state.explanation} />}
      {state.kind === "ran" && <Results run={state.run} chosen={view} onChoose={setView} />}
    </>
  );
}
