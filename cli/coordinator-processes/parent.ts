/**
 * The parent of `zutano coordinator --processes N`. It holds the port and the login throttle, and keeps N workers
 * running. It sees no request. [`ProcessGroup`](../../coordinator/process-group.ts) says how the workers act as one.
 */
import type { ChildProcess } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ListenAddress } from "../../common/address.ts";
import { messageOf, StartupError } from "../../common/errors.ts";
import type { Logger, RunningRole } from "../../common/runtime/runtime.ts";
import { systemRuntime } from "../../common/runtime/system.ts";
import { LoginThrottle } from "../../coordinator/auth/login-throttle.ts";
import { Child, type ChildSpec } from "../local-cluster/child.ts";
import { ASSIGNMENT_VARIABLE, type Assignment, type FromWorker } from "./protocol.ts";
import { SharedPort, tell } from "./shared-port.ts";

/** Longer than a coordinator lets its requests finish. */
const DRAIN_GRACE_MS = 30_000;
/** The kernel cuts a socket's path off at about 104 bytes. */
const MAX_TEMPORARY_PATH_BYTES = 64;

export interface ParentOptions extends Pick<ChildSpec, "args" | "variables" | "renews"> {
  readonly listen: ListenAddress;
  readonly count: number;
}

export async function startParent({ listen, count, ...spec }: ParentOptions, log: Logger): Promise<RunningRole> {
  const port = new SharedPort(log);
  await port.listen(listen);
  const directory = makeSocketDirectory();
  const throttle = new LoginThrottle(systemRuntime(log));
  const onSpawn = (worker: ChildProcess): void => {
    port.attach(worker);
    shareThrottle(throttle, worker);
  };

  const workers = Array.from({ length: count }, (_, index) => {
    const assignment: Assignment = { number: index + 1, directory };
    const variables = { ...spec.variables, [ASSIGNMENT_VARIABLE]: JSON.stringify(assignment) };
    const name = `process ${assignment.number}`;
    return new Child({ ...spec, role: "coordinator", name, variables, onSpawn }, log);
  });
  if (spec.renews) {
    process.on("SIGHUP", () => {
      for (const worker of workers) worker.renew();
    });
  }
  return {
    ready: Promise.all(workers.map((worker) => worker.start())).then(() => {}),
    async stop({ handOver }) {
      // Without a handover, the workers end with this process.
      if (!handOver) return;
      port.closeWithLastWorker();
      await Promise.all(workers.map((worker) => worker.stop(DRAIN_GRACE_MS)));
    },
  };
}

function makeSocketDirectory(): string {
  const parent = Buffer.byteLength(tmpdir()) <= MAX_TEMPORARY_PATH_BYTES ? tmpdir() : "/tmp";
  try {
    const directory = mkdtempSync(join(parent, "zutano-coordinator-"));
    process.on("exit", () => rmSync(directory, { recursive: true, force: true }));
    return directory;
  } catch (cause) {
    throw new StartupError(`--processes needs a directory in ${parent} (TMPDIR): ${messageOf(cause)}`, { cause });
  }
}

/** The worker asks for a turn, verifies the password itself, and tells how that went. */
function shareThrottle(throttle: LoginThrottle, worker: ChildProcess): void {
  const verifying = new Map<number, (isRight: boolean | undefined) => void>();
  let isGone = false;

  const attempt = async (id: number, account: string, address: string): Promise<void> => {
    let isGranted = false;
    const verify = (): Promise<boolean> =>
      new Promise((resolve, reject) => {
        isGranted = true;
        if (isGone) return reject(new Error("the worker has gone"));
        verifying.set(id, (isRight) => (isRight === undefined ? reject(new Error("not verified")) : resolve(isRight)));
        tell(worker, { kind: "turn", id, isGranted });
      });
    await throttle.attempt(account, address, verify).catch(() => {
      if (!isGranted) tell(worker, { kind: "turn", id, isGranted });
    });
    verifying.delete(id);
  };

  worker.on("message", (message: FromWorker) => {
    if (message.kind === "login") void attempt(message.id, message.account, message.address);
    else if (message.kind === "verified") verifying.get(message.id)?.(message.isRight);
  });
  worker.on("close", () => {
    isGone = true;
    for (const settle of verifying.values()) settle(undefined);
  });
}
