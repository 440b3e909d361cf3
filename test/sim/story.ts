/** For tests that stage one chosen sequence of events, where `simulate` draws its own from a seed. */
import { DEFAULT_LOG_RETENTION } from "../../common/limits.ts";
import type { CollectionSpec } from "../../common/plan/commands.ts";
import type { CollectionRecord, GroupRecord } from "../../common/plan/records.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import { type Machine, type Shape, SimCluster } from "./cluster.ts";
import { machineOf } from "./disks.ts";
import { inserts, succeeded } from "./workloads/workload.ts";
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

/** Boots a cluster, by default always from the same seed, and runs its world until `story` ends. */
export async function runStory<T>(
  shape: Partial<Shape>,
  story: (cluster: SimCluster, world: World) => Promise<T>,
  seed = 1,
): Promise<T> {
  const world = new World(seed);
  const cluster = new SimCluster(world, { ...USUAL_SHAPE, ...shape });
  let result: T | undefined;
  await world.run(async () => {
    await cluster.boot();
    result = await story(cluster, world);
  });
  return result as T;
}

/** The machine that leads the collection's first shard. */
export function leaderOf(cluster: SimCluster, collection: CollectionRecord): Machine {
  return machineOf(cluster, groupOf(cluster, collection).leader) as Machine;
}

export function groupOf(cluster: SimCluster, { shards }: CollectionRecord): GroupRecord {
  return cluster.storedPlan().groups.get(shards[0]?.group ?? 0) as GroupRecord;
}

/** A machine that follows the collection's first shard. */
export function followerOf(cluster: SimCluster, collection: CollectionRecord): Machine {
  const { servers, leader } = groupOf(cluster, collection);
  return machineOf(cluster, servers.find((server) => server !== leader) ?? "") as Machine;
}

/** A collection of one shard, and the keys that a client has been told are in it. */
export class KeyBook {
  readonly keys: string[] = [];
  readonly cluster: SimCluster;
  readonly collection: CollectionRecord;

  static async create(cluster: SimCluster, spec: Partial<CollectionSpec> = {}): Promise<KeyBook> {
    return new KeyBook(cluster, (await cluster.createCollection({ name: "book", ...spec })) as CollectionRecord);
  }

  private constructor(cluster: SimCluster, collection: CollectionRecord) {
    this.cluster = cluster;
    this.collection = collection;
  }

  /** One write for each. */
  async add(count: number, body: Parameters<typeof inserts>[0][number] = {}): Promise<void> {
    const { send } = await this.cluster.connect();
    for (let i = 0; i < count; i++) {
      const _key = `k${1000 + this.keys.length}`;
      succeeded(await send(({ documents }) => documents.write(this.collection, inserts([{ _key, ...body }]), {})));
      this.keys.push(_key);
    }
  }

  async read(key: string): Promise<string | undefined> {
    return (await this.cluster.connect()).send(({ documents }) => documents.read(this.collection, key));
  }

  /** The acknowledged keys that a client cannot find. */
  async lost(): Promise<string[]> {
    const texts = await (await this.cluster.connect()).send(({ documents }) =>
      documents.readMany(this.collection, this.keys),
    );
    return this.keys.filter((_, i) => texts[i] === undefined);
  }
}
