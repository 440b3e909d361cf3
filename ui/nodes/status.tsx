import type { VNode } from "preact";
import type { Server } from "../api/cluster.ts";
import { Badge } from "../widgets/notices.tsx";

const STATUSES = {
  GOOD: { tone: "good", text: "Good" },
  BAD: { tone: "warn", text: "Silent" },
  FAILED: { tone: "bad", text: "Failed" },
  UNKNOWN: { tone: "plain", text: "Unknown" },
} as const;

export function StatusBadge({ server: { health, summary } }: { server: Server }): VNode {
  const { tone, text } = STATUSES[health?.Status ?? "UNKNOWN"];
  return (
    <span class="badges" title={health && `Last heard from at ${new Date(health.LastAckedTime).toLocaleString()}`}>
      <Badge tone={tone}>{text}</Badge>
      {health?.Leading && <Badge>Leading</Badge>}
      {health?.SyncStatus === "STOPPING" && <Badge tone="busy">Stopping</Badge>}
      {summary?.maintenanceUntil && <Badge tone="warn">Maintenance</Badge>}
      {summary?.cleaned ? <Badge>Cleaned out</Badge> : summary?.retiring && <Badge tone="busy">Cleaning out</Badge>}
    </span>
  );
}
