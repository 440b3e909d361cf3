/** Takes a server out of the cluster: first its shards, then its name. */
import type { VNode } from "preact";
import type { Server } from "../api/cluster.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Confirm } from "../widgets/dialog.tsx";
import { toast } from "../widgets/notices.tsx";

export function ServerActions({ server, onDone }: { server: Server; onDone(): void }): VNode {
  const { db, notAdmin } = useWorkspace();
  const { id, name, role, health, summary } = server;
  const ask = (route: string, outcome: string) => async (): Promise<void> => {
    await db.send("POST", `/_admin/cluster/${route}`, { server: id });
    toast(outcome);
    onDone();
  };
  const isRemovable = health?.CanBeDeleted === true;
  const isLeaving = summary?.cleaned || summary?.retiring;
  const stillRuns = `${name} is empty. Stop its process, and it can be removed once it shows as failed.`;
  return (
    <>
      {role === "DBServer" && !isLeaving && !isRemovable && (
        <Confirm
          label={`Clean out ${name}`}
          denied={notAdmin}
          question={`Clean out ${name}?`}
          consequence="Every copy on it moves to another DB server, and it takes no new shards. Clients notice nothing."
          action="Clean out"
          onConfirm={ask("cleanOutServer", `Cleaning out ${name}. The Shards page shows the job.`)}
        >
          Clean out
        </Confirm>
      )}
      {(isRemovable || summary?.cleaned) && (
        <Confirm
          icon="trash"
          label={`Remove ${name}`}
          denied={notAdmin ?? (isRemovable ? undefined : stillRuns)}
          question={`Remove ${name}?`}
          consequence="It has stopped and holds no data. The cluster will forget it."
          action="Remove"
          onConfirm={ask("removeServer", `Removed ${name}.`)}
        />
      )}
    </>
  );
}
