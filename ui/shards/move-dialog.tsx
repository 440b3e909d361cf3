import type { VNode } from "preact";
import { type Server, takesShards } from "../api/cluster.ts";
import { useWorkspace } from "../app/workspace.ts";
import { FormDialog } from "../widgets/dialog.tsx";
import { Choice, type FormValues } from "../widgets/form.tsx";
import { toast } from "../widgets/notices.tsx";
import type { Copy } from "./copies.ts";

interface Props {
  readonly copy: Copy;
  /** All the copies of its shard. */
  readonly siblings: readonly Copy[];
  readonly servers: readonly Server[];
  onStarted(): void;
  onClose(): void;
}

export function MoveDialog({ copy, siblings, servers, onStarted, onClose }: Props): VNode {
  const { db } = useWorkspace();
  const { collection, shard, server: fromServer, role } = copy;
  const targets = servers.filter(takesShards).flatMap(({ name }): [string, string][] => {
    if (!siblings.some(({ server }) => server === name)) return [[name, name]];
    return role === "leader" && name !== fromServer ? [[name, `${name} (its follower; the two swap roles)`]] : [];
  });
  const move = async (values: FormValues): Promise<void> => {
    const toServer = values.text("to");
    await db.send("POST", "/_admin/cluster/moveShard", { database: db.name, collection, shard, fromServer, toServer });
    toast(`Moving ${shard} to ${toServer}.`);
    onStarted();
  };
  return (
    <FormDialog title={`Move ${shard}`} action="Move" disabled={targets.length === 0} onSubmit={move} onClose={onClose}>
      <p>
        This is {role === "leader" ? "the leader" : "a follower"} of a shard of <strong>{collection}</strong>, on{" "}
        {fromServer}. Shards that are distributed like it move with it.
      </p>
      {targets.length > 0 ? (
        <Choice label="To" name="to" options={targets} />
      ) : (
        <p class="notice warn">No other DB server can take this copy.</p>
      )}
    </FormDialog>
  );
}
