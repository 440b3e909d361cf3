import type { VNode } from "preact";
import { useCallback, useEffect, useMemo, useRef, useState } from "preact/hooks";
import { Database } from "../api/client.ts";
import { CollectionPage } from "../collections/collection-page.tsx";
import { CollectionsPage } from "../collections/collections-page.tsx";
import { ExplorerPage } from "../graphs/explorer-page.tsx";
import { GraphsPage } from "../graphs/graphs-page.tsx";
import { NodesPage } from "../nodes/nodes-page.tsx";
import { QueryPage } from "../query/query-page.tsx";
import { ShardsPage } from "../shards/shards-page.tsx";
import { Button } from "../widgets/button.tsx";
import { capitalized } from "../widgets/format.ts";
import { Empty, Problem, Toasts } from "../widgets/notices.tsx";
import { Login, RenewSession } from "./login.tsx";
import { type Place, usePlace } from "./place.ts";
import { loadSession, type Session, SYSTEM_DATABASE } from "./session.ts";
import { Sidebar } from "./sidebar.tsx";
import { WorkspaceContext, workspaceFor } from "./workspace.ts";

interface State {
  /** Outlives its token, so that logging in again loses no unsaved work. */
  readonly session?: Session;
  readonly needsLogin?: boolean;
  readonly error?: unknown;
}

export function App(): VNode | null {
  const [{ session, needsLogin, error }, setState] = useState<State>({});
  const check = useCallback(async (): Promise<void> => {
    const outcome = await loadSession().then(
      (found) => (found === undefined ? { needsLogin: true } : { session: found, needsLogin: false }),
      (error: unknown) => ({ error }),
    );
    setState((before) => ({ ...before, error: undefined, ...outcome }));
  }, []);
  useEffect(() => void check(), [check]);

  if (session !== undefined) {
    return (
      <>
        <Shell key={session.user} session={session} check={check} />
        {needsLogin && <RenewSession user={session.user} onDone={check} />}
      </>
    );
  }
  if (error === undefined) return needsLogin ? <Login onDone={check} /> : null;
  return (
    <main class="entrance">
      <div class="card stack">
        <Problem error={error} />
        <Button onClick={check}>Try again</Button>
      </div>
    </main>
  );
}

function Shell({ session, check }: { session: Session; check(): void }): VNode {
  const place = usePlace();
  const { databases, token } = session;
  const [first = SYSTEM_DATABASE] = databases.has(SYSTEM_DATABASE) ? [] : databases.keys();
  const name = place.database ?? first;
  const db = useMemo(() => new Database(name, { token, onRefused: check }), [name, token, check]);

  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    document.title = `${place.item ?? capitalized(place.page)} · ${name} · Zutano`;
    // Tab then leads into the page, unless the page has chosen where to begin.
    const keepsFocus = main.current?.contains(document.activeElement) || document.activeElement?.matches("select");
    if (!keepsFocus) main.current?.focus();
  }, [name, place.page, place.item]);

  return (
    <WorkspaceContext.Provider value={workspaceFor(session, db)}>
      <Sidebar page={place.page} refreshDatabases={check} />
      <main key={`${name}/${place.page}/${place.item}`} ref={main} class="page" tabIndex={-1}>
        {databases.has(name) ? (
          pageAt(place)
        ) : (
          <Empty icon="collections" title={`There is no database '${name}' that you may read`}>
            Choose another, or ask an administrator for access.
          </Empty>
        )}
      </main>
      <Toasts />
    </WorkspaceContext.Provider>
  );
}

function pageAt({ page, item, part }: Place): VNode {
  switch (page) {
    case "nodes":
      return <NodesPage />;
    case "shards":
      return <ShardsPage />;
    case "collections":
      return item === undefined ? <CollectionsPage /> : <CollectionPage name={item} part={part} />;
    case "query":
      return <QueryPage />;
    case "graphs":
      return item === undefined ? <GraphsPage /> : <ExplorerPage name={item} />;
  }
}
