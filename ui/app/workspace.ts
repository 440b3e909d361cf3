/** What every page works with: the chosen database, and the user's rights in it. */
import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Database } from "../api/client.ts";
import { type Session, SYSTEM_DATABASE } from "./session.ts";

export interface Workspace {
  readonly db: Database;
  readonly user: string | undefined;
  readonly databases: readonly string[];
  /** Why the user may not administer the cluster, if they may not. The server checks again. */
  readonly notAdmin: string | undefined;
  /** Likewise for changing what the database holds. */
  readonly readOnly: string | undefined;
}

export const WorkspaceContext = createContext<Workspace | undefined>(undefined);

export function workspaceFor({ user, databases }: Session, db: Database): Workspace {
  const needs = (database: string): string | undefined =>
    databases.get(database) === "rw"
      ? undefined
      : `This needs write access to the database '${database}', which '${user}' does not have.`;
  return {
    db,
    user,
    databases: [...databases.keys()].sort(),
    notAdmin: needs(SYSTEM_DATABASE),
    readOnly: needs(db.name),
  };
}

export function useWorkspace(): Workspace {
  const workspace = useContext(WorkspaceContext);
  if (workspace === undefined) throw new Error("a page is drawn outside the workspace");
  return workspace;
}
