import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Distribution } from "../../coordinator/api/cluster/replies.ts";
import { loadHealth, loadSummary, REFRESH_MS, serversFrom } from "../api/cluster.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Opener } from "../widgets/dialog.tsx";
import { NameFilter } from "../widgets/form.tsx";
import { PageHeader } from "../widgets/layout.tsx";
import { Empty, Problem } from "../widgets/notices.tsx";
import { type Copy, copiesOf } from "./copies.ts";
import { Jobs, loadJobs } from "./jobs.tsx";
import { MoveDialog } from "./move-dialog.tsx";
import { Picture } from "./picture.tsx";
import { RebalanceDialog } from "./rebalance-dialog.tsx";

export function ShardsPage(): VNode {
  const { notAdmin } = useWorkspace();
  const shards = useRemote("shards", (db) => db.get<Distribution>("/_admin/cluster/shardDistribution"), REFRESH_MS);
  const health = useRemote("health", loadHealth, REFRESH_MS);
  const summary = useRemote("summary", (db) => (notAdmin ? undefined : loadSummary(db)), REFRESH_MS);
  const jobs = useRemote("jobs", (db) => (notAdmin ? undefined : loadJobs(db)), REFRESH_MS);
  const [filter, setFilter] = useState("");
  const [moving, setMoving] = useState<Copy>();

  const reload = (): void => {
    for (const remote of [shards, summary, jobs]) remote.reload();
  };
  const known = serversFrom(health.error ? undefined : health.data, summary.data);
  const servers = known.filter(({ role }) => role === "DBServer");
  const placements = Object.entries(shards.data?.results ?? {}).sort(([a], [b]) => a.localeCompare(b));
  const copies = placements.flatMap(([collection, placement]) => copiesOf(collection, placement));

  return (
    <>
      <PageHeader title="Shards">
        <NameFilter label="Filter collections" onChange={setFilter} />
        <Opener
          tone="primary"
          icon="balance"
          denied={notAdmin}
          dialog={(close) => <RebalanceDialog servers={servers} onStarted={reload} onClose={close} />}
        >
          Rebalance
        </Opener>
      </PageHeader>
      <Problem error={shards.error ?? health.error ?? jobs.error} />
      {shards.data && copies.length === 0 && (
        <Empty icon="shards" title="No shards yet">
          They appear here once this database has a collection.
        </Empty>
      )}
      {copies.length > 0 && <Picture servers={servers} copies={copies} filter={filter} onChoose={setMoving} />}
      {jobs.data && <Jobs {...jobs.data} servers={servers} onCancelled={reload} />}
      {moving && (
        <MoveDialog
          copy={moving}
          siblings={copies.filter(({ shard }) => shard === moving.shard)}
          servers={servers}
          onStarted={reload}
          onClose={() => setMoving(undefined)}
        />
      )}
    </>
  );
}
