import { serverMemory } from "../aql/run/memory.ts";
import type { LogRetention } from "../common/limits.ts";
import type { MemoryBudget } from "../common/memory-budget.ts";
import type { Metric, MonitoredRole } from "../common/monitoring/metric.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { inBackground } from "../common/runtime/waiting.ts";
import type { KeyValueStore } from "../common/storage/key-value.ts";
import { Leaders } from "../proto/leaders.ts";
import { Membership } from "../proto/membership.ts";
import { Peers } from "../proto/peers.ts";
import type { Network } from "../proto/rpc/network.ts";
import { type Handlers, serve } from "../proto/rpc/server.ts";
import { Background } from "./background.ts";
import type { BatchSizes } from "./batch-sizes.ts";
import { Groups } from "./groups.ts";
import { handlersFor } from "./handlers.ts";
import { handOver } from "./handover.ts";
import { HybridClock } from "./hybrid-clock.ts";
import { ServerMeter, stateMetrics } from "./metrics.ts";
import { Fragments } from "./queries/fragments.ts";
import { obstacleToReadiness } from "./readiness.ts";
import { Backlog } from "./replication/backlog.ts";
import { Copies } from "./storage/copies.ts";
import { Disk } from "./storage/disk.ts";
import { Identity } from "./storage/identity.ts";
import { Janitor } from "./storage/janitor.ts";
import { DeadlockDetector } from "./transactions/deadlocks.ts";

export interface ServerOptions {
  readonly runtime: Runtime;
  readonly network: Network;
  readonly store: KeyValueStore;
  /** Changes whenever the machine starts, if the system can say. */
  readonly bootId: string | undefined;
  readonly listen: string;
  readonly advertise: string;
  readonly zone?: string;
  readonly agency: readonly string[];
  readonly logRetention: LogRetention;
  readonly sizes: BatchSizes;
  /** These two concern the process, so the simulator has neither. */
  readonly budget?: MemoryBudget;
  readonly monitoring?: { metrics(): Metric[]; render(metrics: readonly Metric[]): Promise<string> };
}

export async function runDbServer(options: ServerOptions): Promise<MonitoredRole> {
  const { runtime, network, budget, monitoring } = options;
  const startedAtMs = runtime.clock.monotonicMs();
  const disk = new Disk(runtime, options.store);
  const { identity, copies, clock } = await recover(options, disk);

  // The port is taken before we register, so that a second process on it cannot disturb the first.
  const handlers: Handlers = {};
  const meter = new ServerMeter();
  const backlog = new Backlog(runtime.clock);
  const queueMs = (): number => Math.max(runtime.clock.turns?.queueMs ?? 0, backlog.ms);
  const listener = await serve({
    runtime,
    network,
    address: options.listen,
    id: identity.server,
    handlers,
    meter,
    queueMs,
    timeline: clock,
  });
  const membership = new Membership(runtime, network, options.agency, () => ({
    role: "DBServer",
    server: identity.server,
    address: options.advertise,
    cluster: identity.cluster,
    lastId: identity.lastId,
    zone: options.zone ?? "",
  }));
  const peers = new Peers(runtime, network, membership, clock);
  const leaders = new Leaders(runtime.clock, membership, peers);
  const background = new Background(runtime.clock, disk);
  const context = {
    runtime,
    membership,
    peers,
    leaders,
    disk,
    copies,
    clock,
    background,
    backlog,
    sizes: options.sizes,
    memory: serverMemory(budget?.workBytes),
  };
  const deadlocks = new DeadlockDetector(context);
  const groups = new Groups({ context, deadlocks, startedAtMs }, identity);
  const fragments = new Fragments(context, groups, budget?.adjacencyBytes);
  Object.assign(handlers, handlersFor(context, groups, deadlocks, fragments, meter));
  const metrics = (): Metric[] => [
    ...meter.metrics(),
    ...stateMetrics(context, groups.terms(), queueMs()),
    ...(monitoring?.metrics() ?? []),
  ];
  if (monitoring !== undefined)
    Object.assign(handlers, { Metrics: async () => ({ text: await monitoring.render(metrics()) }) });
  const janitor = new Janitor({ runtime, disk, copies, clock, background, retention: options.logRetention });
  inBackground(runtime, janitor.run());

  return {
    ready: membership.ready,
    obstacle: () => obstacleToReadiness(membership.plan, membership.id),
    metrics,
    async stop(how) {
      if (how.handOver && membership.plan.revision > 0) await handOver(runtime, membership);
      janitor.stop();
      groups.close();
      fragments.closeAll();
      // One more turn lets the refusals out, so that coordinators know what was not applied.
      await disk.flushed();
      membership.close();
      peers.close();
      listener.close();
      identity.save({ runningOn: undefined });
      await disk.close();
    },
  };
}

async function recover({ runtime, bootId, store }: ServerOptions, disk: Disk) {
  const identity = new Identity(runtime, disk, bootId);
  const copies = new Copies(disk);
  const clock = new HybridClock(runtime.clock, disk);
  const mayHaveLostWrites = identity.mayHaveLostWrites || store.wasCutShort;
  if (mayHaveLostWrites) {
    const why = store.wasCutShort ? "the write-ahead log is damaged" : "the machine went down while this server ran";
    runtime.log.warn({}, `${why}; its copies will be compared with the others`);
  }
  for (const copy of copies.all()) {
    clock.observe(copy.log.head.timestamp);
    if (mayHaveLostWrites) copy.setState({ complete: false });
  }
  identity.save();
  await disk.sync();
  return { identity, copies, clock };
}
