/** An applier's state, put together from the Plan and its positions, so that every coordinator gives the same. */
import { GLOBAL_APPLIER } from "../../../common/plan/appliers.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { ApplierRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { ARANGODB_VERSION } from "../../../common/version.ts";
import {
  NO_TOTALS,
  type Place,
  type Position,
  positionsIn,
  readPosition,
  type Totals,
} from "../../applier/position.ts";
import type { ApiRequest } from "../../http/request.ts";

/** The databases in which the applier may have a position. */
export function placesOf(plan: Plan, applier: number): Place[] {
  const databases = applier === GLOBAL_APPLIER ? [...plan.databases.keys()] : [applier];
  return databases.map((database) => ({ applier, database })).filter((place) => positionsIn(plan, place));
}

/** That of the global applier has the sums of its databases, and the tick that all of them have reached. */
export async function stateOf({ api, plan }: ApiRequest, id: number): Promise<ValueObject> {
  const all = await Promise.all(
    placesOf(plan, id).map(async (place) => ({ ...place, ...(await readPosition(api.cluster, place)) })),
  );
  const divergedCollections = all.flatMap(({ database, diverged }) =>
    diverged.map((name) => (id === GLOBAL_APPLIER ? `${plan.databases.get(database)?.name}/${name}` : name)),
  );
  const positions = all.filter(({ atMs }) => atMs > 0).sort((a, b) => a.atMs - b.atMs);
  const { task, settings, failure, interrupted } = plan.appliers.get(id) ?? ({} as Partial<ApplierRecord>);
  const tick = lowestTick(positions);
  const latest = positions.at(-1);
  const totals = Object.keys(NO_TOTALS).map((name) => [
    name,
    positions.reduce((sum, position) => sum + position[name as keyof Totals], 0),
  ]);
  const time = timeText(api.runtime.clock.wallMs());
  const endpoint = task?.kind === "sync" ? task.settings.endpoint : settings?.endpoint;
  return {
    state: {
      running: task !== undefined,
      readOnly: task !== undefined || interrupted !== undefined,
      phase: task === undefined ? "inactive" : task.kind === "sync" || tick === null ? "initial" : "running",
      divergedCollections,
      lastAppliedContinuousTick: tick,
      lastProcessedContinuousTick: tick,
      lastAvailableContinuousTick: tick,
      safeResumeTick: tick,
      progress: {
        time: latest === undefined ? time : timeText(latest.atMs),
        message: latest?.message || "applier initially created",
        failedConnects: latest?.failedConnects ?? 0,
      },
      ...Object.fromEntries(totals),
      lastError:
        failure === undefined
          ? { errorNum: 0 }
          : { errorNum: failure.errorNum, errorMessage: failure.errorMessage, time: timeText(failure.atMs) },
      time,
    },
    server: serverOf(plan),
    ...(endpoint !== undefined && { endpoint }),
    database: settings?.database ?? plan.databases.get(id)?.name ?? "",
  };
}

export function serverOf(plan: Plan): ValueObject {
  return { version: ARANGODB_VERSION, serverId: serverIdOf(plan), engine: "rocksdb" };
}

/** ArangoDB's is a number of 48 bits. Ours names the cluster. */
export function serverIdOf(plan: Plan): string {
  return String(Number.parseInt(plan.cluster.id.replaceAll("-", "").slice(-12), 16));
}

export function timeText(atMs: number): string {
  return new Date(atMs).toISOString().replace(/\.\d+/, "");
}

function lowestTick(positions: readonly Position[]): string | null {
  if (positions.length === 0 || positions.some(({ tick }) => tick === null)) return null;
  return String(Math.min(...positions.map(({ tick }) => Number(tick))));
}
