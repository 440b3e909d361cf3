/** Does harm, and planned work, at random. */

import type { PlacementTask } from "../../common/plan/placement.ts";
import { holdersOf } from "../../common/plan/plan.ts";
import { isLink } from "../../common/plan/views.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { identityOn, isExpendable } from "./disks.ts";

const FRAME = codecOf("Frame");
const MAX_DB_SERVERS = 6;
/** Faults that wait for one of these land in the middle of a protocol, where chance alone would seldom put them. */
const MOMENTS = [
  "Write",
  "Append",
  "Append",
  "Probe",
  "Install",
  "SetInSync",
  "Prepare",
  "Commit",
  "Resolve",
  "StepWrite",
];
const RESHARD_MOMENTS = [
  "ReadChanges",
  "ScanShard",
  "FillHeir",
  "FillHeir",
  "SealSource",
  "SealSource",
  "ReportReshard",
];

const PLAIN_INDEX = { type: "persistent", storedValues: [], unique: false, sparse: false } as const;
const INDEXED_FIELDS = [["_rev"], ["value", "_key"], ["balance", "edition"], ["list[*]"], ["batch"], ["handle"]];

export const HARM = [
  "crash",
  "powerLoss",
  "wipe",
  "fullDisk",
  "freeze",
  "isolate",
  "oneWayPartition",
  "split",
  "breakLinks",
  "stallLinks",
  "clockJump",
  "slowEtcd",
  "stealSeat",
  "blackout",
  "disaster",
  "flipBit",
  "readError",
  "slowDisk",
  "hungDisk",
] as const;
export const PLANNED = [
  "move",
  "move",
  "cleanOut",
  "resign",
  "addServer",
  "restart",
  "changeFactor",
  "cancelJob",
  "churn",
  "createIndex",
  "createIndex",
  "dropIndex",
] as const;
export type Deed = (typeof HARM)[number] | (typeof PLANNED)[number] | "agencyOutage" | "machineLoss" | "reshard";

export interface Mandate {
  readonly deeds: readonly Deed[];
  readonly everyMs: number;
  /** Every write waits for the disks, so any machine may lose what is not synced, whenever it likes. */
  readonly allSynced: boolean;
}

export class Nemesis {
  readonly #cluster: SimCluster;
  readonly #mandate: Mandate;
  readonly #underWay: Promise<unknown>[] = [];
  #restarting = false;
  #churned = 0;

  constructor(cluster: SimCluster, mandate: Mandate) {
    this.#cluster = cluster;
    this.#mandate = mandate;
  }

  get #world() {
    return this.#cluster.world;
  }

  /** Resolves once all its faults have ended. */
  async run(durationMs: number): Promise<void> {
    const { random } = this.#world;
    const { network, machines } = this.#cluster;
    for (const endMs = this.#world.nowMs + durationMs; this.#world.nowMs < endMs; ) {
      await this.#world.sleep(this.#mandate.everyMs * random.scale(0.1, 3));
      const deed = random.pick(this.#mandate.deeds);
      const victim = random.pick(random.chance(0.6) ? this.#cluster.all("db") : machines);
      const isReshardMoment = this.#mandate.deeds.includes("reshard") && deed !== "reshard" && random.chance(0.5);
      if (random.chance(0.4)) this.#begin(deed, victim);
      else this.#lieInWait(deed, random.pick(isReshardMoment ? RESHARD_MOMENTS : MOMENTS));
    }
    network.onSend = undefined;
    await this.#world.sleep(10 * this.#cluster.shape.latencyMs);
    await Promise.all(this.#underWay);
  }

  #lieInWait(deed: Deed, method: string): void {
    const { network, shape } = this.#cluster;
    const { random } = this.#world;
    const previous = network.onSend;
    let sprung = false;
    network.onSend = (frame) => {
      previous?.(frame);
      if (sprung || !FRAME.decode(frame.bytes).calls.some((call) => call.method === method)) return;
      sprung = true;
      const victim = random.pick([frame.from, frame.to ?? frame.from]).host as Machine;
      this.#world.at(this.#world.nowMs + random.next() * 4 * shape.latencyMs, () => this.#begin(deed, victim));
    };
  }

  #begin(deed: Deed, victim: Machine): void {
    const durationMs = this.#world.random.scale(100, 9000);
    this.#world.note("nemesis", deed, { victim: victim.name, durationMs: Math.round(durationMs) });
    this.#world.count(`deed: ${deed}`);
    const work = (async () => this[deed](victim, durationMs))();
    this.#underWay.push(work);
    this.#world.spawn(work);
  }

  async crash(machine: Machine, downMs: number) {
    if (!machine.process?.alive) return;
    machine.process.kill();
    await this.#world.sleep(downMs);
    this.#cluster.start(machine);
  }

  async powerLoss(machine: Machine, downMs: number, wipe = false) {
    if (!machine.process?.alive) return;
    machine.process.kill(true);
    machine.lostPower = true;
    await this.#world.sleep(downMs + 40 * this.#cluster.shape.latencyMs);
    // What the disk has lost is settled only now, when we can tell whether the cluster has promised to bear it.
    const expendable = machine.role === "db" && isExpendable(this.#cluster, machine, this.#mandate.allSynced);
    if (wipe && expendable) {
      machine.disk = this.#cluster.newDisk();
      this.#world.count("a disk was wiped");
    } else if (
      machine.disk.losePower(expendable || this.#mandate.allSynced || machine.role !== "db" ? "some" : "none") > 0
    ) {
      this.#world.count("a disk lost its tail");
    }
    machine.boots++;
    machine.lostPower = false;
    this.#cluster.start(machine);
  }

  wipe(machine: Machine, downMs: number) {
    return this.powerLoss(machine, downMs, true);
  }

  /** All DB servers of one machine lose power at the same moment, and half of the time their disks too. */
  machineLoss({ chassis }: Machine, downMs: number) {
    const wipe = this.#world.random.chance(0.5);
    const aboard = this.#cluster.machines.filter((machine) => machine.chassis === chassis);
    return Promise.all(aboard.map((machine) => this.powerLoss(machine, downMs, wipe)));
  }

  blackout(_machine: Machine, downMs: number) {
    const { random } = this.#world;
    return Promise.all(this.#cluster.machines.map((machine) => this.powerLoss(machine, downMs * random.scale(0.3, 1))));
  }

  /** Every machine loses power at the same moment, and one never gets its disk back. */
  disaster(victim: Machine, downMs: number) {
    const { random } = this.#world;
    const outage = (machine: Machine) => this.powerLoss(machine, downMs * random.scale(0.3, 1), machine === victim);
    return Promise.all(this.#cluster.machines.map(outage));
  }

  async flipBit(machine: Machine, afterMs: number) {
    const { random } = this.#world;
    const { disk } = machine;
    if (machine.role !== "db") return;
    disk.flipBit(random.int(0, disk.contents.keys.length), random.pick([1, 1, 3, 20]));
    disk.hasRoomForAnother = random.chance(0.8);
    // As with a loss of power, the damage lasts only if the cluster has promised to bear it. If not, it was passing.
    disk.beforeSalvage = async () => {
      await this.#world.sleep(40 * this.#cluster.shape.latencyMs);
      if (machine.disk !== disk || disk.badBlocks.length === 0) return;
      disk.isBeyondRepair = isExpendable(this.#cluster, machine, this.#mandate.allSynced);
      if (disk.isBeyondRepair) this.#world.count("a disk was damaged for good");
      else disk.badBlocks = [];
    };
    await this.#world.sleep(afterMs);
    disk.compactInBackground();
  }

  readError({ role, disk }: Machine) {
    if (role === "db") disk.failsOnce = true;
  }

  async slowDisk({ role, disk }: Machine, durationMs: number) {
    if (role !== "db") return;
    disk.pressure = this.#world.random.pick(["rising", "stalled"] as const);
    await this.#world.sleep(durationMs);
    disk.pressure = "none";
  }

  async hungDisk({ role, disk }: Machine, durationMs: number) {
    if (role !== "db") return;
    disk.isHung = true;
    await this.#world.sleep(2 * durationMs);
    disk.isHung = false;
  }

  async fullDisk(machine: Machine, durationMs: number) {
    const { disk, process } = machine;
    if (machine.role !== "db" || !process?.alive || machine.running === undefined) return;
    disk.isFull = true;
    await this.#world.until(() => !process.alive, durationMs, 50);
    disk.isFull = false;
    await this.#world.sleep(durationMs);
    this.#cluster.start(machine);
  }

  freeze(machine: Machine, durationMs: number) {
    machine.process?.freeze(durationMs);
    return this.#world.sleep(durationMs);
  }

  isolate({ name }: Machine, durationMs: number) {
    return this.#partition((from, to) => from === name || to === name, durationMs);
  }

  oneWayPartition({ name }: Machine, durationMs: number) {
    const others = this.#someHosts();
    const outward = this.#world.random.chance(0.5);
    return this.#partition(
      (from, to) => (outward ? from === name && others.has(to) : to === name && others.has(from)),
      durationMs,
    );
  }

  /** Half the time a coordinator stays with the victim, so that a deposed leader still has clients. */
  split({ name }: Machine, durationMs: number) {
    const { random } = this.#world;
    const side = random.chance(0.5)
      ? this.#someHosts().add(name)
      : new Set([name, random.pick(this.#cluster.all("coord")).name]);
    return this.#partition((from, to) => side.has(from) !== side.has(to), durationMs);
  }

  breakLinks({ name }: Machine) {
    this.#cluster.network.breakLinks(name, 0.7);
  }

  stallLinks({ name }: Machine, durationMs: number) {
    this.#cluster.network.stallLinks(name, 0.5, durationMs);
    return this.#world.sleep(durationMs);
  }

  clockJump(machine: Machine) {
    const { random } = this.#world;
    machine.wallOffsetMs += random.pick([-1, 1]) * random.scale(500, 50_000_000);
  }

  slowEtcd(_machine: Machine, durationMs: number) {
    this.#cluster.etcd.slowDown(durationMs);
    return this.#world.sleep(durationMs);
  }

  stealSeat() {
    this.#cluster.etcd.vacateSeat();
  }

  /** For longer than a coordinator's patience, so that anything which waits for the agency becomes an error. */
  agencyOutage() {
    return Promise.all(this.#cluster.all("agent").map((agent) => this.crash(agent, 25_000)));
  }

  /** One at a time, as an operator would. */
  async restart(machine: Machine, downMs: number) {
    const { process, running } = machine;
    if (machine.role === "coord" || !process?.alive || running === undefined || this.#restarting) return;
    this.#restarting = true;
    let stopped = false;
    const stop = () =>
      running.stop({ handOver: true }).then(
        () => (stopped = true),
        (error) => process.panic(error),
      );
    process.deliver(stop);
    if (!(await this.#world.until(() => stopped || !process.alive, 60_000, 20)))
      throw new Error(`${machine.name} does not stop`);
    if (stopped) await this.crash(machine, downMs / 2);
    this.#restarting = false;
  }

  addServer() {
    if (this.#cluster.all("db").length < MAX_DB_SERVERS) this.#cluster.start(this.#cluster.add("db"));
  }

  move() {
    const { random } = this.#world;
    const plan = this.#cluster.storedPlan();
    const group = random.pick([...plan.groups.values()]);
    const [from, to] = [random.pick(holdersOf(group)), random.pick(plan.serversIn("DBServer")).id];
    const names = { database: "", collection: "", shard: String(group.id) };
    return this.#startJob({ type: "moveShard", group: group.id, from, to, remainsFollower: random.chance(0.5), names });
  }

  cleanOut(machine: Machine) {
    return this.#startJob({ type: "cleanOutServer", server: identityOn(machine).server ?? "" });
  }

  resign(machine: Machine) {
    return this.#startJob({ type: "resignLeadership", server: identityOn(machine).server ?? "" });
  }

  /** Often twice in a row, so that some transactions and cursors outlast two switches. */
  async reshard() {
    const { random } = this.#world;
    const collection = random.pick(this.#visibleCollections());
    do {
      const job = await this.#cluster.reshard(collection, random.int(1, 4));
      const status = () => this.#cluster.storedPlan().jobs.get(job ?? 0)?.status;
      await this.#world.until(() => status() !== "Pending", 5000, 200);
      if (status() === "Finished") this.#world.count("a reshard finished among the faults");
    } while (random.chance(0.4));
  }

  cancelJob() {
    const job = [...this.#cluster.storedPlan().jobs.values()].find(({ endedAtMs }) => endedAtMs === undefined);
    return job && this.#cluster.command({ kind: "cancelJob", job: job.id });
  }

  changeFactor() {
    const { random } = this.#world;
    const collection = random.pick([...this.#cluster.storedPlan().collections.keys()]);
    return this.#cluster.command({
      kind: "updateCollection",
      collection,
      settings: {},
      replicationFactor: random.int(2, 3),
    });
  }

  /** Makes a collection, in groups of its own or beside another, writes to it, and drops it. */
  async churn(_machine: Machine, durationMs: number) {
    const cluster = this.#cluster;
    const name = `passing${++this.#churned}`;
    const distributeShardsLike = this.#world.random.pick([
      undefined,
      cluster.storedPlan().collectionNamed(1, "registers")?.id,
    ]);
    const collection = await cluster.createCollection({ name, numberOfShards: 2, distributeShardsLike });
    if (collection === undefined) return;
    const expiring = { ...PLAIN_INDEX, type: "ttl", fields: ["n"], expireAfter: 0 } as const;
    await cluster.command({ kind: "createIndex", collection: collection.id, spec: expiring });
    const inserts = [1, 2, 3].map((n) => ({ kind: "insert", document: { n } }) as const);
    const writing = (await cluster.connect())
      .send(({ documents }) => documents.write(collection, inserts, {}))
      .catch(() => {});
    await this.#world.sleep(durationMs / this.#world.random.pick([50, 1]));
    await Promise.all([writing, cluster.command({ kind: "dropCollection", collection: collection.id })]);
  }

  /** Nobody waits for it, as if the coordinator that was asked had died. Unique ones are left to a workload. */
  createIndex() {
    const { random } = this.#world;
    const collection = random.pick(this.#visibleCollections()).id;
    const spec = {
      ...PLAIN_INDEX,
      fields: random.pick(INDEXED_FIELDS),
      sparse: random.chance(0.3),
      isGlobal: random.chance(0.3),
    };
    return this.#cluster.command({ kind: "createIndex", collection, spec });
  }

  async dropIndex() {
    const all = this.#visibleCollections().flatMap(({ id: collection, indexes = [] }) =>
      indexes.flatMap((index) => (isLink(index) ? [] : { collection, index })),
    );
    if (all.length === 0) return;
    const { collection, index } = this.#world.random.pick(all);
    await (await this.#cluster.connect()).send(({ indexes }) => indexes.drop(collection, index)).catch(() => {});
  }

  /** No client can name a mirror, whose indexes follow those of its edge collection. */
  #visibleCollections() {
    return [...this.#cluster.storedPlan().collections.values()].filter(({ mirrorOf }) => mirrorOf === undefined);
  }

  #startJob(task: PlacementTask) {
    return this.#cluster.command({ kind: "startJobs", tasks: [task] });
  }

  #someHosts(): Set<string> {
    const names = [...this.#cluster.machines.map(({ name }) => name), "etcd"];
    return new Set(names.filter(() => this.#world.random.chance(0.5)));
  }

  #partition(blocks: (from: string, to: string) => boolean, durationMs: number) {
    this.#cluster.network.partition((from, to) => from !== to && blocks(from, to), durationMs);
    return this.#world.sleep(durationMs);
  }
}
