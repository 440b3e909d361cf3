/** The real agency, DB servers and coordinators, on simulated machines. */

import { runAgent } from "../../agency/agent.ts";
import { EmbeddedStore } from "../../agency/store/embedded.ts";
import { ArangoError } from "../../common/errors.ts";
import { DEFAULT_LIMITS, type LogRetention, MiB } from "../../common/limits.ts";
import { COLLECTION_DEFAULTS } from "../../common/plan/collection-defaults.ts";
import type { CollectionSpec, Command } from "../../common/plan/commands.ts";
import { openServers } from "../../common/plan/placement.ts";
import { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { RunningRole } from "../../common/runtime/runtime.ts";
import { prefixRange } from "../../common/storage/key-value.ts";
import { Coordinator } from "../../coordinator/coordinator.ts";
import type { BatchSizes } from "../../dbserver/batch-sizes.ts";
import type { Durability } from "../../dbserver/context.ts";
import type { ScrubPace } from "../../dbserver/damage/scrub.ts";
import { runDbServer } from "../../dbserver/server.ts";
import { decodeEdit } from "../../proto/plan-records.ts";
import { spillSpaceInMemory } from "../support/spill-space.ts";
import { SimDisk } from "./world/disk.ts";
import { SimEtcd } from "./world/etcd.ts";
import { SimNetwork } from "./world/network.ts";
import { type Host, SimProcess } from "./world/process.ts";
import type { World } from "./world/world.ts";

export interface Shape {
  /** One runs on the embedded store, more on etcd. */
  readonly agents: number;
  readonly dbServers: number;
  /** DB servers take turns on this many machines. By default, each has its own. */
  readonly sharedMachines?: number;
  readonly coordinators: number;
  readonly latencyMs: number;
  readonly syncMs: number;
  readonly sizes: BatchSizes;
  readonly logRetention: LogRetention;
  readonly durability: Durability;
  readonly scrub: ScrubPace;
  readonly replaceAfterMs: number;
}

export type Role = "agent" | "db" | "coord";

export interface Machine extends Host {
  readonly role: Role;
  /** What a DB server gives as `--machine`. Those with the same one fail together in a `machineLoss`. */
  readonly chassis: string;
  disk: SimDisk;
  boots: number;
  /** It went down with the power, and is yet to start again. */
  lostPower: boolean;
  process?: SimProcess;
  running?: RunningRole;
  /** Set once it is ready. */
  coordinator?: Coordinator;
}

/** The client's connection broke, because its coordinator died. */
export class ConnectionLost extends Error {}

/** A client's hold on one coordinator process. */
export interface Connection {
  readonly coordinator: Coordinator;
  send<T>(request: (coordinator: Coordinator) => Promise<T>): Promise<T>;
}

export class SimCluster {
  readonly world: World;
  readonly shape: Shape;
  readonly network: SimNetwork;
  readonly etcd: SimEtcd;
  readonly machines: Machine[] = [];

  constructor(world: World, shape: Shape) {
    this.world = world;
    this.shape = shape;
    this.network = new SimNetwork(world, shape.latencyMs);
    this.etcd = new SimEtcd(world, this.network);
  }

  async boot(): Promise<void> {
    const { agents, dbServers, coordinators } = this.shape;
    const roles = Object.entries({ agent: agents, db: dbServers, coord: coordinators });
    for (const [role, count] of roles) for (let i = 0; i < count; i++) this.add(role as Role);
    for (const machine of this.world.random.shuffled(this.machines)) this.start(machine);
    const isUp = () =>
      this.all("coord").every(({ coordinator }) => coordinator?.plan.serversIn("DBServer").length === dbServers);
    if (!(await this.world.until(isUp, 10_000, 50))) throw new Error("the cluster did not start");
  }

  all(role: Role): Machine[] {
    return this.machines.filter((machine) => machine.role === role);
  }

  add(role: Role): Machine {
    const { random } = this.world;
    const { sharedMachines } = this.shape;
    const index = this.all(role).length;
    const name = `${role}${index + 1}`;
    const machine: Machine = {
      role,
      name,
      chassis: role === "db" && sharedMachines !== undefined ? `machine${(index % sharedMachines) + 1}` : name,
      clockRate: 0.96 + 0.08 * random.next(),
      wallOffsetMs: (random.next() - 0.5) * random.scale(1, 20_000),
      disk: this.newDisk(),
      boots: 1,
      lostPower: false,
    };
    this.machines.push(machine);
    return machine;
  }

  newDisk(): SimDisk {
    return new SimDisk(this.world, this.shape.syncMs);
  }

  start(machine: Machine): void {
    if (machine.process?.alive || machine.lostPower) return;
    const runtime = new SimProcess(this.world, machine);
    Object.assign(machine, { process: runtime, running: undefined, coordinator: undefined });
    this.world.note(machine.name, "starts");
    const run = async () => {
      const running = await this.#run(machine, runtime);
      if (runtime.alive) machine.running = running;
      await running.ready;
    };
    run().catch((error) => runtime.panic(error));
  }

  /** What the agency's store holds, whoever knows it or not. */
  storedPlan(): Plan {
    const embedded = this.all("agent")[0]?.disk.contents.scanText(prefixRange("plan/")) ?? [];
    const rows = [
      ...this.etcd.rows,
      ...[...embedded].map(({ key, value }) => [key.slice("plan/".length), value] as const),
    ];
    const plan = new Plan();
    for (const [key, json] of rows) {
      const [table = "", id] = key.split("/");
      if (id !== undefined && table !== "receipts") plan.apply(1, [decodeEdit({ table, id, json })]);
    }
    return plan;
  }

  /** To that coordinator or else to any, once it serves. */
  async connect(to?: Machine): Promise<Connection> {
    const serving = () =>
      (to === undefined ? this.all("coord") : [to]).filter(({ coordinator, process }) => coordinator && process?.alive);
    while (serving().length === 0) await this.world.sleep(200);
    const { coordinator, process } = this.world.random.pick(serving()) as Required<Machine>;
    const send: Connection["send"] = (request) =>
      new Promise((resolve, reject) => {
        const lose = () => reject(new ConnectionLost());
        if (!process.alive) return lose();
        process.onDeath.add(lose);
        const answer = async () => request(coordinator);
        const run = () =>
          answer()
            .then(resolve, reject)
            .finally(() => process.onDeath.delete(lose));
        this.world.at(this.world.nowMs + this.network.latencyMs() / 2, () => process.deliver(run));
      });
    return { coordinator, send };
  }

  /** Resolves to nothing if it was refused or not answered. */
  async command(command: Command): Promise<number | undefined> {
    try {
      const { id } = await (await this.connect()).send(({ agency }) => agency.change(command));
      this.world.note("operator", "did", command);
      return id;
    } catch (error) {
      if (!(error instanceof ArangoError || error instanceof ConnectionLost)) throw error;
      this.world.note("operator", `could not: ${error.message}`, command);
      return undefined;
    }
  }

  async createCollection(
    spec: Pick<CollectionSpec, "name"> & Partial<CollectionSpec>,
  ): Promise<CollectionRecord | undefined> {
    const defaults = {
      database: 1,
      type: "document",
      isSystem: false,
      ...COLLECTION_DEFAULTS,
      writeConcern: 1,
      numberOfShards: 1,
      replicationFactor: 2,
      enforceReplicationFactor: true,
    } as const;
    const id = await this.command({ kind: "createCollection", spec: { ...defaults, ...spec } });
    return this.storedPlan().collections.get(id ?? 0);
  }

  /** Resolves to the job's id. */
  reshard({ id: collection }: Pick<CollectionRecord, "id">, numberOfShards: number): Promise<number | undefined> {
    const plan = this.storedPlan();
    const record = plan.collections.get(collection);
    const copies = record === undefined ? 1 : plan.replicationFactorOf(record);
    const placements = Array.from({ length: numberOfShards }, () =>
      this.world.random.shuffled(openServers(plan)).slice(0, copies),
    );
    if (placements[0]?.length === 0) return Promise.resolve(undefined);
    return this.command({ kind: "startReshard", collection, placements, documents: 0 });
  }

  async #run(machine: Machine, runtime: SimProcess): Promise<RunningRole> {
    const { name, disk } = machine;
    const { sizes, logRetention, durability, scrub, replaceAfterMs, agents } = this.shape;
    const network = this.network.seenFrom(runtime);
    const agency = this.all("agent").map((agent) => agent.name);
    const common = { runtime, network, listen: name, advertise: name };
    if (machine.role === "agent") {
      const store =
        agents === 1 ? new EmbeddedStore(disk.open(runtime), String(disk.restores)) : this.etcd.storeFor(runtime);
      return runAgent({ ...common, store, replaceAfterMs });
    }
    const spillSpace = spillSpaceInMemory(16 * MiB, () => new Promise((done) => runtime.clock.after(1, done)));
    if (machine.role === "db") {
      return runDbServer({
        ...common,
        spillSpace,
        agency,
        stores: disk.storesOf(runtime),
        machine: machine.chassis,
        durability,
        scrub,
        bootId: String(machine.boots),
        logRetention,
        sizes,
      });
    }
    const coordinator = new Coordinator({
      runtime,
      network,
      agency,
      address: name,
      limits: DEFAULT_LIMITS,
      spillSpace,
    });
    await coordinator.ready;
    machine.coordinator = coordinator;
    return { ready: coordinator.ready, stop: () => coordinator.stop() };
  }
}
