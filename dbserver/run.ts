/** One run of a DB server, from the opening of its store until it stops or meets damage: its parts, put together. */
import { serverMemory } from "../aql/run/memory.ts";
import { Leaders } from "../cluster/leaders.ts";
import { type Applicant, Membership } from "../cluster/membership.ts";
import { Peers } from "../cluster/peers.ts";
import type { LogRetention } from "../common/limits.ts";
import type { MemoryBudget } from "../common/memory-budget.ts";
import type { Metric, MonitoredRole } from "../common/monitoring/metric.ts";
import type { GroupId } from "../common/plan/records.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { inBackground, Serial } from "../common/runtime/waiting.ts";
import type { KeyValueStore } from "../common/storage/key-value.ts";
import type { SpillSpace } from "../common/storage/spill-space.ts";
import { SegmentCache } from "../indexes/segments/cache.ts";
import { Damage, type DiskRoom, type HeartbeatRequest } from "../proto/generated/messages.ts";
import type { Network } from "../proto/rpc/network.ts";
import { type Handlers, serve } from "../proto/rpc/server.ts";
import { Background } from "./background.ts";
import type { BatchSizes } from "./batch-sizes.ts";
import type { Durability } from "./context.ts";
import type { Findings } from "./damage/findings.ts";
import { Scrubber, type ScrubPace } from "./damage/scrub.ts";
import { Groups } from "./group/groups.ts";
import { handOver } from "./group/handover.ts";
import { handlersFor } from "./handlers.ts";
import { HybridClock } from "./hybrid-clock.ts";
import { ServerMeter, stateMetrics } from "./metrics.ts";
import { ReadCache } from "./read/cache.ts";
import { Fragments } from "./read/fragments.ts";
import { ReadService } from "./read/service.ts";
import { obstacleToReadiness } from "./readiness.ts";
import { Backlog } from "./replication/backlog.ts";
import { Copies } from "./storage/copies.ts";
import type { Stores } from "./storage/data-directory.ts";
import type { Disk } from "./storage/disk.ts";
import { Identity } from "./storage/identity.ts";
import { Janitor } from "./storage/janitor.ts";
import { LastKnownGroups } from "./storage/last-known-groups.ts";
import { setCopiesAside } from "./storage/set-aside.ts";
import { DeadlockDetector } from "./transactions/deadlocks.ts";
import { upgradeStore } from "./upgrade/upgrade.ts";

/** Each is a few megabytes. */
const STRETCHES_AT_ONCE = 8;

export interface RunOptions {
  readonly runtime: Runtime;
  readonly network: Network;
  /** Changes whenever the machine starts, if the system can say. */
  readonly bootId: string | undefined;
  readonly listen: string;
  readonly advertise: string;
  readonly zone?: string;
  readonly machine?: string;
  readonly agency: readonly string[];
  readonly logRetention: LogRetention;
  readonly durability: Durability;
  readonly scrub: ScrubPace;
  readonly sizes: BatchSizes;
  /** Without it, queries make do with memory. */
  readonly spillSpace?: SpillSpace;
  /** These concern the process, so the simulator has none of them. */
  readonly budget?: MemoryBudget;
  readonly room?: () => DiskRoom | undefined;
  readonly onHeartbeat?: (beat: HeartbeatRequest) => void;
  readonly monitoring?: { metrics(): Metric[]; render(metrics: readonly Metric[]): Promise<string> };
}

/** What a run is given by the server, which outlives it. */
export interface RunStart {
  readonly disk: Disk;
  readonly findings: Findings;
  readonly store: Pick<KeyValueStore, "wasCutShort" | "forgetCut">;
  readonly stores: Pick<Stores, "keep">;
  /** The group whose copy failed to apply an entry, if that ended the last run. */
  readonly untrusted: GroupId | undefined;
}

export interface Run extends MonitoredRole {
  /** Whether every copy is whole, and as much in sync as its leader allows. */
  isSound(): boolean;
}

export async function startRun(options: RunOptions, start: RunStart): Promise<Run> {
  const { runtime, network, budget, monitoring } = options;
  const { disk, findings, stores } = start;
  const startedAtMs = runtime.clock.monotonicMs();
  const { identity, copies, clock } = await recover(options, start);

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
  const lastKnownGroups = new LastKnownGroups(disk);
  const applicant = (): Applicant => ({
    role: "DBServer",
    server: identity.server,
    address: options.advertise,
    cluster: identity.cluster,
    lastId: copies.highestId,
    groups: lastKnownGroups.all().map((group) => JSON.stringify(group)),
    zone: options.zone ?? "",
    machine: options.machine,
    mark: identity.planMark,
  });
  const mayBeat = (beat: HeartbeatRequest): boolean => {
    if (disk.isHung) return false;
    options.onHeartbeat?.(beat);
    return true;
  };
  const setAside = (groups: readonly GroupId[]): Promise<void> =>
    setCopiesAside({ runtime, disk, copies, lastKnownGroups, stores }, groups);
  const membership = new Membership(runtime, network, options.agency, applicant, {
    mayBeat,
    setAside,
    contradicts: (group) => lastKnownGroups.contradicts(group),
  });
  const peers = new Peers(runtime, network, membership, clock);
  const leaders = new Leaders(runtime.clock, membership, peers);
  const background = new Background(runtime.clock, disk);
  const context = {
    runtime,
    membership,
    peers,
    leaders,
    disk,
    stores,
    copies,
    lastKnownGroups,
    clock,
    background,
    carrying: Array.from({ length: STRETCHES_AT_ONCE }, () => new Serial()),
    backlog,
    findings,
    sizes: options.sizes,
    durability: options.durability,
    room: options.room,
    memory: serverMemory(budget?.workBytes, options.spillSpace),
    readCache: new ReadCache(disk, budget?.readCacheBytes),
    segmentCache: new SegmentCache(budget?.segmentCacheBytes),
    segmentLines: { seals: new Serial(), smallMerges: new Serial(), largeMerges: new Serial() },
    cachedShardBytes: (budget?.cacheBytes ?? 0) / 16,
  };
  const deadlocks = new DeadlockDetector(context);
  const groups = new Groups({ context, deadlocks, startedAtMs }, identity);
  const reads = new ReadService(context, groups);
  const fragments = new Fragments(reads);
  const scrubber = new Scrubber(context, groups, options.scrub);
  Object.assign(handlers, handlersFor(context, groups, deadlocks, reads, fragments, meter, scrubber));
  const metrics = (): Metric[] => [
    ...meter.metrics(),
    ...stateMetrics(context, groups.terms(), queueMs()),
    ...context.readCache.metrics(),
    ...scrubber.metrics(),
    ...findings.metrics(),
    ...(options.spillSpace?.metrics() ?? []),
    ...(monitoring?.metrics() ?? []),
  ];
  if (monitoring !== undefined)
    Object.assign(handlers, { Metrics: async () => ({ text: await monitoring.render(metrics()) }) });
  const janitor = new Janitor({ runtime, disk, copies, clock, background, retention: options.logRetention });
  inBackground(runtime, janitor.run());
  inBackground(runtime, scrubber.run());
  const obstacle = (): string | undefined => obstacleToReadiness(membership.plan, membership.id);

  return {
    ready: membership.ready,
    obstacle,
    isSound: () =>
      obstacle() === undefined && copies.all().every(({ state, isDamaged }) => state.complete && !isDamaged),
    metrics,
    async stop(how) {
      if (how.handOver && membership.plan.revision > 0) await handOver(runtime, membership);
      janitor.stop();
      scrubber.stop();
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

async function recover({ runtime, bootId, durability }: RunOptions, { disk, findings, store, untrusted }: RunStart) {
  const { wasCutShort } = store;
  const identity = new Identity(runtime, disk, { bootId, syncsAll: durability === "synced", wasCutShort });
  const copies = new Copies(disk);
  const clock = new HybridClock(runtime.clock, disk);
  if (wasCutShort)
    findings.add("the write-ahead log is damaged; this server's copies will be compared with the others");
  else if (identity.mayHaveLostWrites && !identity.mayLackCopies) {
    runtime.log.warn({}, "the machine went down while this server ran; its copies will be compared with the others");
  }
  for (const copy of copies.all()) {
    clock.observe(copy.log.head.timestamp);
    if (identity.mayHaveLostWrites) copy.setState({ complete: false });
    if (copy.group === untrusted) copy.setState({ damage: Damage.UNTRUSTED });
  }
  identity.save();
  await disk.sync();
  store.forgetCut();
  await upgradeStore(runtime, disk, identity, copies);
  return { identity, copies, clock };
}
