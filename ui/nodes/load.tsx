/** The load of each server, worked out from successive readings of what its process has used. */
import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { ProcessUsage } from "../../common/runtime/runtime.ts";
import type { Database } from "../api/client.ts";
import { REFRESH_MS } from "../api/cluster.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";

const SAMPLES = 30;
const WIDTH = 60;
const HEIGHT = 18;

export interface Load extends ProcessUsage {
  /** How many cores it kept busy between readings, the latest last. */
  readonly cores: readonly number[];
}

export function useLoads(): ReadonlyMap<string, Load> {
  const { notAdmin } = useWorkspace();
  const loads = useRef<ReadonlyMap<string, Load>>(new Map());
  const read = async (db: Database): Promise<ReadonlyMap<string, Load>> => {
    const { servers } = await db.get<{ servers: (ProcessUsage & { id: string })[] }>("/_admin/cluster/usage");
    loads.current = new Map(servers.map((usage) => [usage.id, advance(loads.current.get(usage.id), usage)]));
    return loads.current;
  };
  const { data, error } = useRemote("usage", (db) => (notAdmin ? undefined : read(db)), REFRESH_MS);
  return (error === undefined && data) || new Map();
}

function advance(before: Load | undefined, now: ProcessUsage): Load {
  const isSameRun = before !== undefined && before.uptimeMs < now.uptimeMs && before.cpuMs <= now.cpuMs;
  if (!isSameRun) return { ...now, cores: [] };
  const cores = (now.cpuMs - before.cpuMs) / (now.uptimeMs - before.uptimeMs);
  return { ...now, cores: [...before.cores, cores].slice(-SAMPLES) };
}

export function Sparkline({ cores }: Pick<Load, "cores">): VNode {
  const latest = cores.at(-1);
  const top = Math.max(1, ...cores);
  const step = WIDTH / SAMPLES;
  const bars = cores.map((load, index) => {
    return `M${WIDTH - (cores.length - index - 0.5) * step} ${HEIGHT}v${-Math.max(1, (load / top) * HEIGHT)}`;
  });
  return (
    <span class="gauge" title="Of one core, over the last minute">
      <svg class="sparkline" width={WIDTH} height={HEIGHT} aria-hidden="true">
        <path d={bars.join("")} stroke-width={step} />
      </svg>
      <span class="percent">{latest === undefined ? "…" : `${Math.round(100 * latest)}%`}</span>
    </span>
  );
}
