/** The [heartbeat thread](heartbeat-thread.ts) itself. It seldom has to send anything, so it loads the network late. */
import { setTimeout as sleep } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";
import { BUSY_FOR_MS, HEARTBEAT_EVERY_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { ThreadMessage, ThreadSetup } from "./heartbeat-thread.ts";

/** Of one processor. RocksDB's threads count too, so this proves little more than that the process is not asleep. */
const BUSY_SHARE = 0.05;

const { agency: addresses, secret }: ThreadSetup = workerData;
let latest: ThreadMessage;
let timer: NodeJS.Timeout | undefined;

parentPort?.on("message", (message: ThreadMessage) => {
  latest = message;
  clearTimeout(timer);
  // The margin lets a withdrawal arrive first.
  if (message !== undefined)
    timer = setTimeout(() => void beatWhileBusy(message), message.afterMs + HEARTBEAT_EVERY_MS / 10);
});

async function beatWhileBusy(message: NonNullable<ThreadMessage>): Promise<void> {
  const endMs = performance.now() + BUSY_FOR_MS;
  const agency = await connect(message);
  for (let isBusy = true; latest === message && performance.now() < endMs; ) {
    const [before, beganMs] = [process.cpuUsage(), performance.now()];
    const answer = isBusy && (await agency.call("Heartbeat", message.beat, PROMPT_ANSWER_MS).catch(() => undefined));
    await (answer === undefined ? agency.pause() : sleep(HEARTBEAT_EVERY_MS));
    const { user, system } = process.cpuUsage(before);
    isBusy = (user + system) / 1000 > BUSY_SHARE * (performance.now() - beganMs);
  }
  agency.close();
}

async function connect({ tls }: NonNullable<ThreadMessage>) {
  const [{ systemRuntime }, { certificatesOf }, { AgencyClient }, { SocketNetwork }] = await Promise.all([
    import("../../common/runtime/system.ts"),
    import("../../common/tls.ts"),
    import("../../cluster/agency-client.ts"),
    import("../../proto/rpc/sockets.ts"),
  ]);
  // Whatever is wrong with the agency, the main thread will say.
  const log = { debug() {}, info() {}, warn() {}, error() {} };
  const fixed = tls && { current: certificatesOf(tls.identity, tls.terms), onRenewal() {} };
  return new AgencyClient(systemRuntime(log), new SocketNetwork(secret, log, fixed), addresses);
}
