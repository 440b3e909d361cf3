/**
 * Lets the agency tell a busy server from a dead one.
 *
 * Work is sliced, but a long collection of garbage or a starved processor can still hold the main thread for seconds.
 * Failing over then would move the same work to the next server, and hold that one too. So a second thread sends the
 * heartbeats while the main one is late and computing. A process that is dead or frozen has no thread left to do so,
 * and one that is blocked, as on a dead disk, uses no processor. One that never comes back is given `BUSY_FOR_MS`.
 */
import type { Logger } from "../../common/runtime/runtime.ts";
import { startWorker } from "../../common/runtime/threads.ts";
import { HEARTBEAT_EVERY_MS } from "../../common/timing.ts";
import type { Identity, Tls, TrustTerms } from "../../common/tls.ts";
import type { HeartbeatRequest } from "../../proto/generated/messages.ts";

/** After this long without a heartbeat, the main thread is late. */
const LATE_AFTER_MS = 1.5 * HEARTBEAT_EVERY_MS;

export interface ThreadSetup {
  readonly agency: readonly string[];
  readonly secret: string | undefined;
}

/**
 * The heartbeat that the thread is to repeat if no other message comes within `afterMs`. `undefined` says that the main
 * thread runs, and has chosen to be silent.
 */
export type ThreadMessage =
  | {
      readonly beat: HeartbeatRequest;
      readonly afterMs: number;
      readonly tls: { readonly identity: Identity; readonly terms: TrustTerms } | undefined;
    }
  | undefined;

/** Returns what to call with each heartbeat that the main thread sends. */
export function startHeartbeatThread(
  setup: ThreadSetup,
  tls: Tls | undefined,
  log: Logger,
): (beat: HeartbeatRequest) => void {
  const thread = startWorker(new URL("./thread-main", import.meta.url), { workerData: setup });
  thread.on("error", (error) =>
    log.warn({ err: error }, "from now on, this server looks dead whenever it is very busy"),
  );
  thread.unref();
  const post = (message: ThreadMessage): void => thread.postMessage(message);
  const withdrawal = setTimeout(() => post(undefined), LATE_AFTER_MS).unref();
  return (beat) => {
    withdrawal.refresh();
    post({ beat, afterMs: LATE_AFTER_MS, tls: tls && { identity: tls.current.identity, terms: tls.current.terms } });
  };
}
