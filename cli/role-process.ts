/**
 * The life of a process that runs one role.
 *
 * SIGTERM or SIGINT means that this server alone is leaving, so it hands its work over first. A parent such as
 * `zutano start` holds an IPC channel instead: we send `READY` on it, and when it closes the whole cluster is going,
 * and there is nobody to hand over to. The kernel closes the channel however the parent dies, so no orphan is left.
 */

import { type Endpoint, formatAddress, type ListenAddress } from "../common/address.ts";
import { messageOf, StartupError } from "../common/errors.ts";
import type { MonitoredRole } from "../common/monitoring/metric.ts";
import type { Logger, RunningRole } from "../common/runtime/runtime.ts";
import type { Tls } from "../common/tls.ts";
import { VERSION } from "../common/version.ts";
import { reachableAt } from "./flags/addresses.ts";
import type { Values } from "./flags/flag.ts";
import type { ROLE_FLAGS } from "./flags/shared.ts";
import { openLog } from "./log.ts";
import type { Monitor } from "./metrics-port.ts";
import { ensureRocksDbBinding, loadRocksDbLibrary } from "./rocksdb-binding.mjs";
import { readSecret, requireToExpose } from "./secrets.ts";
import { openTls, requireCertificateFor } from "./tls/certificates.ts";

export const READY = "ready";
/** A parent's SIGTERM. A signal could be the child's second, since an init system may signal every process. */
export const HAND_OVER = "hand over";

/** How long a child may take to stop once its parent has let go of it. */
export const STOP_GRACE_MS = 10_000;

/** The options that all three roles take. */
export interface RoleOptions {
  readonly listen: ListenAddress;
  readonly advertise: string;
  readonly secret?: string;
}

export function roleOptions(flags: Values<typeof ROLE_FLAGS> & { readonly agency?: readonly Endpoint[] }): RoleOptions {
  const { listen, advertise, secretFile, agency = [] } = flags;
  requireCertificateFor(flags, [listen, advertise, ...agency]);
  requireToExpose(listen.host, "--jwt-secret-file", secretFile);
  return {
    listen,
    advertise: formatAddress(advertise ?? reachableAt(listen)),
    secret: secretFile === undefined ? undefined : readSecret(secretFile),
  };
}

export async function runRole(
  name: string,
  flags: Values<typeof ROLE_FLAGS> & { readonly metricsListen?: ListenAddress; readonly processNumber?: number },
  start: (log: Logger, tls: Tls | undefined) => Promise<RunningRole & Partial<MonitoredRole>>,
): Promise<void> {
  const suffix = flags.processNumber === undefined ? "" : `/${flags.processNumber}`;
  const log = await openLog(`${name}:${flags.listen.port}${suffix}`, flags.logLevel);
  exitOnUncaughtError(log);

  let role: (RunningRole & Partial<MonitoredRole>) | undefined;
  let stopping = false;
  const stop = async (reason: string, handOver: boolean): Promise<void> => {
    if (stopping) return;
    stopping = true;
    log.info({ reason }, "stopping");
    await role?.stop({ handOver });
    process.exit(0);
  };
  onStopSignal(log, (signal) => stop(signal, true));
  process.on("message", (message) => message === HAND_OVER && stop("the parent process is stopping", true));
  onParentGone(() => {
    setTimeout(() => process.exit(1), STOP_GRACE_MS);
    void stop("the parent process let go", false);
  });

  if (flags.metricsListen !== undefined) {
    requireToExpose(flags.metricsListen.host, "--jwt-secret-file", flags.secretFile);
    const monitor: Monitor = {
      obstacle: () => (stopping ? "it is stopping" : role === undefined ? "it is starting" : role.obstacle?.()),
      metrics: () => role?.metrics?.() ?? [],
    };
    await (await import("./metrics-port.ts")).openMetricsPort(flags.metricsListen, name, monitor, log);
  }
  role = await start(log, await openTls(flags, (flags.advertise ?? reachableAt(flags.listen)).host, log));
  await role.ready;
  if (stopping) return;
  log.info({ listen: formatAddress(flags.listen), version: VERSION }, "ready");
  // Sending fails only if the parent has gone, which is handled above.
  process.send?.(READY, () => {});
}

/** Call it before importing a role that stores data. */
export function requireRocksDb(): void {
  try {
    loadRocksDbLibrary(ensureRocksDbBinding());
  } catch (cause) {
    throw new StartupError(messageOf(cause), { cause });
  }
}

/** Unhandled rejections arrive here too. */
export function exitOnUncaughtError(log: Logger): void {
  process.on("uncaughtException", (error) => {
    if (error instanceof StartupError) log.error({}, error.message);
    else log.error({ err: error }, "stopping at once after an unexpected error");
    process.exit(1);
  });
}

/** Calls `stop` at the first SIGTERM or SIGINT. A second one ends the process at once. */
export function onStopSignal(log: Logger, stop: (signal: NodeJS.Signals) => void): void {
  // Ctrl-C under `npm start` arrives twice, from the terminal and through npm. That is one request.
  const echoMs = 200;
  let firstAtMs: number | undefined;
  const handle = (signal: NodeJS.Signals): void => {
    if (firstAtMs === undefined) {
      firstAtMs = performance.now();
      stop(signal);
    } else if (performance.now() - firstAtMs > echoMs) {
      log.warn({ signal }, "stopping at once after a second signal");
      process.exit(1);
    }
  };
  process.on("SIGTERM", handle).on("SIGINT", handle);
}

export function onParentGone(callback: () => void): void {
  if (process.send === undefined) return;
  if (process.connected) process.once("disconnect", callback);
  else callback();
}
