import { setTimeout as sleep } from "node:timers/promises";

/** Only a hang takes this long. It is under vitest's timeouts, so that the error can say what hung. */
export const PATIENCE_MS = 60_000;

const POLL_INTERVAL_MS = 20;

/** Polls until `probe` gives something other than `false` or `undefined`. An error from it ends the wait. */
export async function waitFor<T>(
  what: string,
  probe: () => T | false | undefined | Promise<T | false | undefined>,
  patienceMs = PATIENCE_MS,
): Promise<T> {
  const deadline = performance.now() + patienceMs;
  while (performance.now() < deadline) {
    const found = await probe();
    if (found !== false && found !== undefined) return found;
    await sleep(POLL_INTERVAL_MS);
  }
  throw new Error(`gave up waiting for ${what}`);
}
