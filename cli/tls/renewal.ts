import { messageOf } from "../../common/errors.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import { Serial } from "../../common/runtime/waiting.ts";
import type { Renewable } from "../../common/tls.ts";

/** Calls `load` now, and at each SIGHUP. Only the first call may fail the server: later, it keeps what it has. */
export async function renewedOnSighup<T>(what: string, load: () => T | Promise<T>, log: Logger): Promise<Renewable<T>> {
  const listeners: ((renewed: T) => void)[] = [];
  let current: T = await load();
  const reload = async (): Promise<void> => {
    current = await load();
    for (const listener of listeners) listener(current);
    log.info({}, `reloaded the ${what}`);
  };
  // One at a time, so that an earlier reading cannot overtake a later one.
  const renewals = new Serial();
  const renew = (): Promise<void> => {
    const renewal = renewals.run(reload);
    renewal.catch((error) => log.error({ reason: messageOf(error) }, `kept the old ${what}`));
    return renewal;
  };
  process.on("SIGHUP", () => void renew());
  return {
    get current() {
      return current;
    },
    renew,
    onRenewal: (listener) => void listeners.push(listener),
  };
}
