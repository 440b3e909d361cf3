/** One seed: a cluster, workloads and faults, all drawn from it; then calm, and the checks. */
import type { GroupRecord } from "../../common/plan/records.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import { type Shape, SimCluster } from "./cluster.ts";
import { copyOn, machineOf, unrest } from "./disks.ts";
import { type Deed, HARM, Nemesis, PLANNED } from "./nemesis.ts";
import { articles } from "./workloads/articles.ts";
import { bank } from "./workloads/bank.ts";
import { events } from "./workloads/events.ts";
import { feed } from "./workloads/feed.ts";
import { handles } from "./workloads/handles.ts";
import { lists } from "./workloads/lists.ts";
import { members } from "./workloads/members.ts";
import { registers } from "./workloads/registers.ts";
import { relay } from "./workloads/relay.ts";
import { statements } from "./workloads/statements.ts";
import { tokens } from "./workloads/tokens.ts";
import type { Setting, Workload } from "./workloads/workload.ts";
import type { Random } from "./world/random.ts";
import { World } from "./world/world.ts";

const FAULTS_MS = 15_000;
const RECOVERY_MS = 90_000;
/** Long enough for a branch to expire, and far less than a lock is waited for. */
const CHECK_MS = 20_000;

export interface Report {
  readonly events: number;
  readonly virtualMs: number;
  readonly counts: ReadonlyMap<string, number>;
}

/** Rejects if the seed finds a fault. The same seed always runs the same way. */
export async function simulate(seed: number, trace?: (line: string) => void): Promise<Report> {
  const world = new World(seed, trace);
  const traits = { sharesMachines: seed % 4 === 3, reshards: seed % 3 === 1, searches: seed % 7 === 0 };
  await world.run(() => story(world, traits));
  return { events: world.events, virtualMs: world.nowMs, counts: world.counts };
}

export function randomShape(random: Random): Shape {
  const tiny = {
    entryCost: random.scale(50, 4000),
    entryChanges: random.int(1, 3),
    documentEntries: 3,
    turnCost: random.scale(50, 4000),
    bulkCost: random.scale(100, 2000),
    sendBytes: 3000,
    uncommittedCost: 5000,
    segmentCost: 1000,
    mergedSegments: 2,
  };
  return {
    agents: random.pick([1, 2, 3]),
    dbServers: random.int(3, 4),
    coordinators: 2,
    latencyMs: random.scale(0.3, 15),
    syncMs: random.scale(0.5, 30),
    sizes: random.chance(0.5) ? tiny : BATCH_SIZES,
    logRetention: { ageMs: 24 * 3_600_000, bytes: random.chance(0.5) ? random.scale(1000, 30_000) : 1e9 },
    durability: random.chance(0.75) ? "synced" : "background",
    scrub: { everyMs: random.chance(0.3) ? random.scale(5000, 20_000) : 1e9, bytesPerSecond: 3e6 },
    replaceAfterMs: random.scale(500, 10_000),
  };
}

/** Each run takes only some kinds of fault, so that rare combinations of the others get their turn. */
function randomDeeds(random: Random): { deeds: Deed[]; harmless: boolean } {
  const dice = random.next();
  if (dice < 0.08) return { deeds: [...PLANNED], harmless: true };
  if (dice < 0.1) return { deeds: ["agencyOutage"], harmless: true };
  const some = <T>(deeds: readonly T[], share: number) => deeds.filter(() => random.chance(share));
  return { deeds: [random.pick(HARM), ...some(HARM, 0.45), ...some(PLANNED, 0.3)], harmless: false };
}

async function story(world: World, { sharesMachines, reshards, searches }: Record<string, boolean>): Promise<void> {
  const { random } = world;
  const { deeds, harmless } = randomDeeds(random);
  const shape = { ...randomShape(random), ...(sharesMachines && { sharedMachines: random.int(1, 3) }) };
  if (sharesMachines && !harmless) deeds.push("machineLoss");
  if (reshards) deeds.push(...Array.from({ length: Math.ceil(deeds.length / 2) }, () => "reshard" as const));
  const replicationFactor = random.int(2, 3);
  const writeConcern = !harmless && random.chance(0.2) ? 2 : 1;
  const spec = { replicationFactor, writeConcern, waitForSync: random.chance(0.25) };
  // A snapshot that outlives a tiny log fails, as it should, and that would be an error that no fault explains.
  const cluster = new SimCluster(
    world,
    harmless ? { ...shape, logRetention: { ...shape.logRetention, bytes: 1e9 } } : shape,
  );
  world.note("story", "begins", { ...cluster.shape, ...spec, deeds });
  await cluster.boot();

  const setting: Setting = { cluster, spec, mayFail: false, losesAgency: deeds.includes("agencyOutage") };
  const kinds = random.pick([
    [registers, events],
    [registers, bank],
    [lists, events],
    [bank, lists],
    [handles, events],
    [statements, registers],
    [relay, events],
    [members, events],
  ]);
  const workloads: Workload[] = [];
  // It begins before the others make their collections, and is checked after their last writes.
  const reader = random.chance(0.4) ? [await feed(setting)] : [];
  for (const kind of searches ? [articles, events] : kinds) workloads.push(await kind(setting));
  if (reshards && random.chance(0.3)) workloads.push(await tokens(setting));
  workloads.push(...reader);

  setting.mayFail = !harmless;
  let busy = true;
  const thinkMs = random.scale(150, 600);
  const client = async (workload: Workload) => {
    while (busy) {
      await workload.step();
      await world.sleep(thinkMs * random.scale(0.01, 5));
    }
  };
  const clients = workloads.flatMap((workload) => Array.from({ length: workload.clients }, () => client(workload)));
  for (const running of clients) world.spawn(running);
  const allSynced = spec.waitForSync || shape.durability === "synced";
  await new Nemesis(cluster, { deeds, everyMs: random.scale(500, 2500), allSynced }).run(FAULTS_MS);
  busy = false;

  await recover(cluster, Promise.all(clients));
  setting.mayFail = false;
  const deadline = world.at(world.nowMs + CHECK_MS, () => world.fail(new Error("the cluster does not serve again")));
  for (const workload of workloads) await workload.check();
  deadline.cancel();
  await comeToRest(cluster);
  // Checksums catch every bit that is flipped here, so only a bug can make copies differ, or the scrub think so.
  if (world.counts.has("the copies of a shard group differ")) throw new Error("the scrub found that copies differ");
}

async function recover(cluster: SimCluster, clients: Promise<unknown>): Promise<void> {
  const { world } = cluster;
  world.note("story", "faults have stopped");
  for (const { disk } of cluster.machines) Object.assign(disk, { badBlocks: [], failsOnce: false });
  for (const machine of cluster.machines) cluster.start(machine);
  // The one thing that needs an operator: a copy that lost power waits for one whose disk is gone.
  if (!(await world.until(() => unrest(cluster, cluster.storedPlan()) === undefined, 25_000, 1000))) {
    const plan = cluster.storedPlan();
    const gone = plan.serversIn("DBServer").filter(({ id }) => machineOf(cluster, id) === undefined);
    const isAwaitedBy = ({ id: group, inSync, servers, leader }: GroupRecord, id: string) =>
      inSync.includes(id) || (servers.includes(id) && copyOn(machineOf(cluster, leader), group)?.complete === false);
    const awaited = gone.filter(({ id }) => [...plan.groups.values()].some((group) => isAwaitedBy(group, id)));
    for (const { id } of awaited) await cluster.command({ kind: "removeServer", server: id, force: true });
    if (awaited.length > 0) world.count("an operator wrote off a server");
    // A clean-out waits for as long as the cluster is too small for it.
    if (plan.jobs.size > 0) for (let i = 0; i < 2; i++) cluster.start(cluster.add("db"));
  }
  // Clean-outs and a lost disk can together leave too few servers for a write concern.
  const servers = cluster.storedPlan().serversIn("DBServer");
  if (servers.filter(({ id, cleaned }) => !cleaned && machineOf(cluster, id) !== undefined).length < 2) {
    cluster.start(cluster.add("db"));
    await world.until(() => cluster.storedPlan().serversIn("DBServer").length > servers.length, 25_000, 1000);
  }
  const hung = world.at(world.nowMs + 2 * RECOVERY_MS, () => world.fail(new Error("a client's request never ended")));
  await clients;
  hung.cancel();
  await comeToRest(cluster);
}

export async function comeToRest(cluster: SimCluster): Promise<void> {
  const sign = () => unrest(cluster, cluster.storedPlan());
  if (!(await cluster.world.until(() => sign() === undefined, RECOVERY_MS, 500))) throw new Error(sign());
}
