import { readFile } from "node:fs/promises";
import { formatAddress, type ListenAddress } from "../common/address.ts";
import type { LogRetention } from "../common/limits.ts";
import { divideMemory } from "../common/memory-budget.ts";
import { Exposition } from "../common/monitoring/exposition.ts";
import { gauge, type MonitoredRole } from "../common/monitoring/metric.ts";
import { tuneGarbageCollector } from "../common/runtime/garbage-collector.ts";
import type { Logger } from "../common/runtime/runtime.ts";
import { systemRuntime } from "../common/runtime/system.ts";
import { openSpillSpace, type SpillOptions } from "../common/storage/spill-directory.ts";
import type { Tls } from "../common/tls.ts";
import { SocketNetwork } from "../proto/rpc/sockets.ts";
import { BATCH_SIZES } from "./batch-sizes.ts";
import type { Durability } from "./context.ts";
import type { ScrubPace } from "./damage/scrub.ts";
import { keepHeapWithin } from "./heap.ts";
import { startHeartbeatThread } from "./heartbeat-thread/heartbeat-thread.ts";
import { runDbServer } from "./server.ts";
import { DataDirectory } from "./storage/data-directory.ts";

export interface DbServerOptions {
  readonly listen: ListenAddress;
  readonly advertise: string;
  readonly secret?: string;
  readonly tls?: Tls;
  readonly agency: readonly string[];
  readonly directory: string;
  readonly zone?: string;
  readonly machine: string;
  readonly logRetention: LogRetention;
  readonly durability: Durability;
  readonly scrub: ScrubPace;
  readonly memoryBytes: number;
  readonly spill: SpillOptions;
}

export async function startDbServer(options: DbServerOptions, log: Logger): Promise<MonitoredRole> {
  const runtime = systemRuntime(log);
  const budget = divideMemory(options.memoryBytes);
  tuneGarbageCollector();
  keepHeapWithin(budget.heapBytes);
  const stores = new DataDirectory(options.directory, budget);
  const exposition = new Exposition("dbserver");
  const limit = gauge("zutano_memory_limit_bytes", "The value of --memory.", options.memoryBytes);
  // Only Linux has this.
  const bootId = await readFile("/proc/sys/kernel/random/boot_id", "utf8").catch(() => undefined);
  return runDbServer({
    runtime,
    network: new SocketNetwork(options.secret, log, options.tls),
    stores,
    budget,
    spillSpace: await openSpillSpace(options.spill, options.directory, log),
    onHeartbeat: startHeartbeatThread({ agency: options.agency, secret: options.secret }, options.tls, log),
    monitoring: { metrics: () => [limit, ...stores.metrics()], render: (metrics) => exposition.render(metrics) },
    bootId,
    room() {
      // Containers on one kernel may share a file system under different host names.
      const room = stores.room(bootId?.trim() ?? options.machine);
      return room && { ...room, logLimitBytes: options.logRetention.bytes };
    },
    listen: formatAddress(options.listen),
    advertise: options.advertise,
    zone: options.zone,
    machine: options.machine,
    agency: options.agency,
    logRetention: options.logRetention,
    durability: options.durability,
    scrub: options.scrub,
    sizes: BATCH_SIZES,
  });
}
