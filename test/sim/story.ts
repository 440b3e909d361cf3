/** For tests that stage one chosen sequence of events, where `simulate` draws its own from a seed. */
import { DEFAULT_LOG_RETENTION } from "../../common/limits.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import { type Machine, type Shape, SimCluster } from "./cluster.ts";
import { machineOf } from "./disks.ts";
import { World } from "./world/world.ts";

const USUAL_SHAPE: Shape = {
  agents: 1,
  dbServers: 3,
  coordinators: 1,
  latencyMs: 1,
  syncMs: 1,
  sizes: BATCH_SIZES,
  logRetention: DEFAULT_LOG_RETENTION,
  durability: "synced",
  scrub: { everyMs: 24 * 3_600_000, bytesPerSecond: 1e7 },
  replaceAfterMs: 60_000,
};

/** Boots a cluster, always from the same seed, and runs its world until `story` ends. */
export async function runStory<T>(
  shape: Partial<Shape>,
  story: (cluster: SimCluster, world: World) => Promise<T>,
): Promise<T> {
  const world = new World(1);
  const cluster = new SimCluster(world, { ...USUAL_SHAPE, ...shape });
  let result: T | undefined;
  await world.run(async () => {
    await cluster.boot();
    result = await story(cluster, world);
  });
  return result as T;
}

/** The machine that leads the collection's first shard. */
export function leaderOf(cluster: SimCluster, { shards }: CollectionRecord): Machine {
  return machineOf(cluster, cluster.storedPlan().groups.get(shards[0]?.group ?? 0)?.leader ?? "") as Machine;
}
