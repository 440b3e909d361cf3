import { tmpdir } from "node:os";
import type { Limits } from "../common/limits.ts";
import { Exposition } from "../common/monitoring/exposition.ts";
import { tuneGarbageCollector } from "../common/runtime/garbage-collector.ts";
import type { Logger, RunningRole } from "../common/runtime/runtime.ts";
import { systemRuntime } from "../common/runtime/system.ts";
import { openSpillSpace, type SpillOptions } from "../common/storage/spill-directory.ts";
import { SocketNetwork } from "../proto/rpc/sockets.ts";
import { ROUTES } from "./api/routes.ts";
import { fallbackFor } from "./api/unbuilt.ts";
import { ApplierRunner } from "./applier/runner.ts";
import { ensureRoot } from "./auth/accounts.ts";
import { Authenticator } from "./auth/authenticator.ts";
import { Lockout } from "./auth/lockout.ts";
import { UsersLease } from "./auth/users-lease.ts";
import { Coordinator } from "./coordinator.ts";
import { Cursors } from "./cursors/cursors.ts";
import { Tracker } from "./cursors/tracker.ts";
import { Admission } from "./http/admission.ts";
import { QueueTime } from "./http/queue-time.ts";
import type { Api, StartupFlag } from "./http/request.ts";
import { RequestMeter } from "./http/request-meter.ts";
import { HttpServer, type PortOptions } from "./http/server.ts";
import { Siblings } from "./http/siblings.ts";
import { Actions } from "./javascript/actions.ts";
import { UserFunctions } from "./javascript/user-functions.ts";
import { Jobs } from "./jobs/jobs.ts";

/** How long open work has to end after SIGTERM. It is within the ten seconds that Docker gives a process. */
const DRAIN_MS = 7000;

export interface CoordinatorOptions extends PortOptions {
  /** The `HOST:PORT` at which others reach this coordinator. */
  readonly advertise: string;
  readonly agency: readonly string[];
  /** Without one, authentication is off. */
  readonly secret?: string;
  /** Takes effect only while `root` has no password. */
  readonly rootPassword?: string;
  /** In a group, this and `spill` are those of all its processes together. */
  readonly limits: Limits;
  readonly spill: SpillOptions;
  /** Without one, it goes by the number of DB servers. */
  readonly defaultReplicationFactor?: number;
  readonly flags: readonly StartupFlag[];
}

/** Resolves once the port is open. Until the role is ready, every request is answered with 503. */
export async function startCoordinator(options: CoordinatorOptions, log: Logger): Promise<RunningRole> {
  const { advertise, agency, secret, tls, group } = options;
  const { limits, spill } = shareOf(options, group?.count ?? 1);
  const spillSpace = await openSpillSpace(spill, tmpdir(), log);
  // The port comes first, so that a coordinator that cannot serve never shows up in the Plan.
  const server = await HttpServer.listen(options, ROUTES, fallbackFor);

  tuneGarbageCollector();
  const runtime = systemRuntime(log);
  const network = new SocketNetwork(secret, log, tls);
  const cluster = new Coordinator({ runtime, network, agency, address: advertise, group, limits, spillSpace });
  const { links } = cluster.inner;
  const appliers = new ApplierRunner(cluster, tls);
  const admission = new Admission(limits);
  const userFunctions = new UserFunctions(runtime, cluster);
  cluster.queries.userFunctions = userFunctions;
  const api: Api = {
    cluster,
    runtime,
    siblings: new Siblings(runtime.clock, cluster, tls, group),
    cursors: new Cursors(runtime.clock),
    tracker: new Tracker(runtime),
    jobs: new Jobs(runtime, cluster.ids),
    actions: new Actions(runtime.clock, limits, ROUTES),
    userFunctions,
    queueTime: new QueueTime(runtime.clock, cluster, admission),
    appliers,
    admission,
    meter: new RequestMeter(),
    exposition: new Exposition("coordinator"),
    authenticator:
      secret === undefined
        ? undefined
        : new Authenticator(cluster, secret, runtime, new UsersLease(links), group?.throttle),
    tls,
    settings: {
      advertise,
      agency,
      flags: options.flags,
      trustedOrigins: options.trustedOrigins,
      defaultReplicationFactor: options.defaultReplicationFactor,
    },
    isDraining: () => server.isDraining,
  };

  const lockout = new Lockout(api);
  links.membership.onPlanChange((edits) => lockout.planChanged(edits));

  const stopping = new AbortController();
  const becomeReady = async (): Promise<void> => {
    await cluster.ready;
    await ensureRoot(cluster, runtime, options.rootPassword ?? "", stopping.signal);
    if (!stopping.signal.aborted) server.serve(api);
  };
  const finishWork = async (): Promise<void> => {
    await Promise.all([cluster.transactions, api.cursors, api.jobs].map((open) => open.drain(DRAIN_MS)));
  };
  return {
    ready: becomeReady(),
    async stop({ handOver }) {
      stopping.abort();
      appliers.close();
      cluster.feed.close();
      if (handOver) await server.drain(runtime.clock, finishWork);
      else server.abort();
      api.cursors.closeAll();
      lockout.stop();
      api.queueTime.stop();
      api.siblings.close();
      await cluster.stop();
    },
  };
}

/** One process's part of the limits that bound a whole coordinator. Those that bound one request stay as they are. */
function shareOf(
  { limits, spill }: CoordinatorOptions,
  processes: number,
): Pick<CoordinatorOptions, "limits" | "spill"> {
  const share = (total: number): number => Math.max(Math.floor(total / processes), Math.min(total, 1));
  return {
    limits: {
      ...limits,
      requestsInFlight: share(limits.requestsInFlight),
      bytesInFlight: share(limits.bytesInFlight),
      javascriptThreads: share(limits.javascriptThreads),
    },
    spill: { ...spill, limitBytes: share(spill.limitBytes) },
  };
}
