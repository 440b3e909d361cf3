import { useEffect, useRef, useState } from "preact/hooks";
import type { Database } from "../api/client.ts";
import { useWorkspace } from "./workspace.ts";

export interface Remote<Data> {
  /** The latest that was loaded. It stays through a reload, even one that fails. */
  readonly data?: Data;
  readonly error?: unknown;
  reload(): void;
}

/**
 * Loads while a component is shown, and afresh when `key` changes. With `refreshMs` it loads again that long after
 * each answer, so a slow server is never asked twice at once, and it rests while the tab is hidden.
 */
export function useRemote<Data>(
  key: string,
  load: (db: Database) => Promise<Data | undefined> | undefined,
  refreshMs?: number,
): Remote<Data> {
  const { db } = useWorkspace();
  const [state, setState] = useState<{ key: string; data?: Data; error?: unknown }>({ key });
  const [reloads, setReloads] = useState(0);
  const latestLoad = useRef(load);
  latestLoad.current = load;

  useEffect(() => {
    const left = new AbortController();
    let timer: number | undefined;
    const refresh = (): void => {
      if (refreshMs !== undefined) timer = setTimeout(() => (document.hidden ? refresh() : attempt()), refreshMs);
    };
    const attempt = async (): Promise<void> => {
      const outcome = await Promise.resolve(latestLoad.current(db.until(left.signal))).then(
        (data) => ({ data }),
        (error: unknown) => ({ error }),
      );
      if (left.signal.aborted) return;
      setState((before) => ({ key, data: before.key === key ? before.data : undefined, ...outcome }));
      refresh();
    };
    void attempt();
    return () => {
      left.abort();
      clearTimeout(timer);
    };
  }, [db, key, reloads, refreshMs]);

  return { ...(state.key === key && state), reload: () => setReloads((count) => count + 1) };
}
