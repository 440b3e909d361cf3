/** A worker's end of the channel to its [parent](parent.ts). */
import { rmSync } from "node:fs";
import type { Socket } from "node:net";
import { type Throttle, tooManyAttempts } from "../../coordinator/auth/login-throttle.ts";
import type { ProcessGroup } from "../../coordinator/process-group.ts";
import { onParentGone } from "../role-process.ts";
import { type Assignment, type FromWorker, socketPath, type ToWorker } from "./protocol.ts";

export function joinProcessGroup(assignment: Assignment, count: number): ProcessGroup {
  // The port has gone with the parent. Lingering would only get in the way of the coordinator that is started next.
  onParentGone(() => {
    try {
      rmSync(assignment.directory, { recursive: true, force: true });
    } finally {
      process.exit(1);
    }
  });
  // The process that this one replaces may have left its socket.
  rmSync(socketPath(assignment), { force: true });

  return {
    number: assignment.number,
    count,
    throttle: parentsThrottle(),
    socketPath: (number) => socketPath({ ...assignment, number }),
    joinPort(accept) {
      hear("connection", (_, socket) => {
        tell({ kind: "accepted" });
        accept(socket);
      });
    },
    announce: (phase) => tell({ kind: "phase", phase }),
    leavePort: () =>
      new Promise((resolve) => {
        hear("left", () => resolve());
        tell({ kind: "leave" });
      }),
  };
}

function parentsThrottle(): Throttle {
  const waiting = new Map<number, (isGranted: boolean) => void>();
  let lastId = 0;
  hear("turn", ({ id, isGranted }) => waiting.get(id)?.(isGranted));
  return {
    async attempt(account, address, verify) {
      const id = ++lastId;
      const isGranted = await new Promise<boolean>((resolve) => {
        waiting.set(id, resolve);
        tell({ kind: "login", id, account, address });
      });
      waiting.delete(id);
      if (!isGranted) throw tooManyAttempts();
      let isRight: boolean | undefined;
      try {
        isRight = await verify();
        return isRight;
      } finally {
        tell({ kind: "verified", id, isRight });
      }
    },
  };
}

function hear<Kind extends ToWorker["kind"]>(
  kind: Kind,
  listener: (message: Extract<ToWorker, { kind: Kind }>, socket: Socket) => void,
): void {
  process.on("message", (message: Extract<ToWorker, { kind: Kind }>, socket) => {
    if (message.kind === kind) listener(message, socket as Socket);
  });
}

/** Sending fails only if the parent has gone, which ends this process. */
function tell(message: FromWorker): void {
  process.send?.(message, () => {});
}
