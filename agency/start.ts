import { formatAddress, type ListenAddress } from "../common/address.ts";
import type { MonitoredRole } from "../common/monitoring/metric.ts";
import type { Logger, Runtime } from "../common/runtime/runtime.ts";
import { systemRuntime } from "../common/runtime/system.ts";
import type { Renewable, Tls } from "../common/tls.ts";
import { SocketNetwork } from "../proto/rpc/sockets.ts";
import { runAgent } from "./agent.ts";
import type { EtcdAccess } from "./store/etcd.ts";
import type { Store } from "./store/store.ts";

export interface AgencyOptions {
  readonly listen: ListenAddress;
  readonly advertise: string;
  readonly secret?: string;
  readonly tls?: Tls;
  readonly store:
    | { readonly kind: "etcd"; readonly endpoints: readonly string[]; readonly access?: Renewable<EtcdAccess> }
    | { readonly kind: "embedded"; readonly directory: string };
  /** How long a DB server stays failed before its copies are made again elsewhere. */
  readonly replaceAfterMs: number;
}

export async function startAgency(options: AgencyOptions, log: Logger): Promise<MonitoredRole> {
  const runtime = systemRuntime(log);
  return runAgent({
    runtime,
    network: new SocketNetwork(options.secret, log, options.tls),
    store: await openStore(runtime, options.store),
    listen: formatAddress(options.listen),
    advertise: options.advertise,
    replaceAfterMs: options.replaceAfterMs,
  });
}

/** Loads only the store that is used: either library takes a noticeable part of a start. */
async function openStore(runtime: Runtime, store: AgencyOptions["store"]): Promise<Store> {
  if (store.kind === "etcd") {
    const { EtcdStore } = await import("./store/etcd.ts");
    return new EtcdStore(runtime.clock, store.endpoints, store.access);
  }
  return (await import("./store/embedded-directory.ts")).openEmbeddedStore(store.directory, runtime.panic);
}
