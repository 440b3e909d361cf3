import type { VNode } from "preact";
import type { Summary } from "../../coordinator/api/cluster/replies.ts";
import { loadHealth, loadSummary, REFRESH_MS, type Server, serversFrom } from "../api/cluster.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { formatBytes, formatCount, formatDuration } from "../widgets/format.ts";
import { PageHeader, Section, Table, Tile } from "../widgets/layout.tsx";
import { Badge, Problem, type Tone } from "../widgets/notices.tsx";
import { ServerActions } from "./actions.tsx";
import { type Load, Sparkline, useLoads } from "./load.tsx";
import { StatusBadge } from "./status.tsx";

const ROLES = [
  { role: "DBServer", title: "DB servers" },
  { role: "Coordinator", title: "Coordinators" },
  { role: "Agent", title: "Agency" },
] as const;

const CONDITION_TONES = { unavailable: "bad", degraded: "warn", moving: "busy" } as const;

export function NodesPage(): VNode {
  const { notAdmin } = useWorkspace();
  const health = useRemote("health", loadHealth, REFRESH_MS);
  const summary = useRemote("summary", (db) => (notAdmin ? undefined : loadSummary(db)), REFRESH_MS);
  const loads = useLoads();
  // An old "Good" would mislead.
  const servers = serversFrom(health.error ? undefined : health.data, summary.data);
  const reload = (): void => {
    health.reload();
    summary.reload();
  };
  const groups = ROLES.map((each) => ({ ...each, members: servers.filter(({ role }) => role === each.role) })).filter(
    ({ members }) => members.length > 0,
  );

  return (
    <>
      <PageHeader title="Nodes" />
      <Problem error={health.error ?? summary.error} />
      {summary.data?.maintenanceUntil && (
        <p class="notice warn">
          The cluster is in maintenance until {new Date(summary.data.maintenanceUntil).toLocaleString()}. Failover and
          jobs wait.
        </p>
      )}
      <div class="tiles">
        {groups.map(({ title, members }) => (
          <RoleTile key={title} title={title} members={members} />
        ))}
        {summary.data && <GroupsTile groups={summary.data.groups} />}
      </div>
      {groups.map(({ role, title, members }) => {
        const showsLoad = !notAdmin && role !== "Agent";
        const showsData = !notAdmin && role === "DBServer";
        const columns = [
          ...["Name", "Status", "Address", "Version"],
          ...(showsLoad ? ["CPU", ">Memory", ">Uptime"] : []),
          ...(showsData ? [">Leaders", ">Copies", ">Data"] : []),
        ];
        return (
          <Section key={role} title={title}>
            <Table class="servers" columns={[...columns, ""]}>
              {members.map((server) => (
                <tr key={server.id} class={server.health?.Status === "FAILED" ? "failed" : ""}>
                  <th scope="row" title={server.id}>
                    {server.name}
                  </th>
                  <td>
                    <StatusBadge server={server} />
                  </td>
                  <td class="mono clipped" title={server.address}>
                    {server.address}
                  </td>
                  <td class="muted">{server.health?.Version}</td>
                  {showsLoad && <LoadCells load={loads.get(server.id)} />}
                  {showsData && <DataCells server={server} />}
                  <td class="controls">
                    <ServerActions server={server} onDone={reload} />
                  </td>
                </tr>
              ))}
            </Table>
          </Section>
        );
      })}
      {notAdmin && <p class="muted">Load and sizes are shown to administrators.</p>}
    </>
  );
}

function RoleTile({ title, members }: { title: string; members: readonly Server[] }): VNode {
  const good = members.filter(({ health }) => health?.Status === "GOOD").length;
  const isKnown = members.some(({ health }) => health !== undefined);
  const [tone, text]: [Tone, string] =
    good === members.length ? ["good", "All up"] : ["bad", `${members.length - good} not answering`];
  return (
    <Tile label={title} note={isKnown ? <Badge tone={tone}>{text}</Badge> : <Badge>Unknown</Badge>}>
      {isKnown ? good : "?"} <span class="muted">/ {members.length}</span>
    </Tile>
  );
}

function GroupsTile({ groups }: Pick<Summary, "groups">): VNode {
  const troubles = Object.entries(CONDITION_TONES).flatMap(([condition, tone]) => {
    const count = groups[condition as keyof typeof CONDITION_TONES];
    return count > 0 ? [<Badge key={condition} tone={tone}>{`${count} ${condition}`}</Badge>] : [];
  });
  const total = Object.values(groups).reduce((sum, count) => sum + count);
  return (
    <Tile label="Shard groups" note={troubles.length > 0 ? troubles : <Badge tone="good">All healthy</Badge>}>
      {formatCount(groups.healthy)} <span class="muted">/ {formatCount(total)}</span>
    </Tile>
  );
}

function LoadCells({ load }: { load: Load | undefined }): VNode {
  return (
    <>
      <td>{load ? <Sparkline cores={load.cores} /> : "–"}</td>
      <td class="number">{load ? formatBytes(load.residentBytes) : "–"}</td>
      <td class="number">{load ? formatDuration(load.uptimeMs) : "–"}</td>
    </>
  );
}

function DataCells({ server: { summary } }: { server: Server }): VNode {
  return (
    <>
      <td class="number">{summary && formatCount(summary.leaders)}</td>
      <td class="number">{summary && formatCount(summary.copies)}</td>
      <td class="number">{summary && formatBytes(summary.bytes)}</td>
    </>
  );
}
