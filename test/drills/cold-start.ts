/** Whether a cluster that has just said that it is ready can carry a load at once. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { quantile } from "../bench/report.ts";
import { Client } from "../support/client.ts";
import type { Drill } from "./figure.ts";
import { onCluster } from "./on-cluster.ts";
import { writeWhenDue } from "./paced-writes.ts";

const WRITES_PER_SECOND = 2000;
const SECONDS = 10;
const CLIENT_WARM_UP_WRITES = 20_000;

export const coldStart: Drill = async function* () {
  await warmUpClient();
  yield* onFreshCluster();
};

const onFreshCluster = onCluster(async function* (cluster) {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "c", numberOfShards: 6, replicationFactor: 2 });
  const startMs = performance.now();
  const delaysMs = await writeWhenDue(
    client,
    SECONDS * WRITES_PER_SECOND,
    (n) => startMs + (1000 * n) / WRITES_PER_SECOND,
  );
  const inSecond = (second: number) => delaysMs.slice(second * WRITES_PER_SECOND, (second + 1) * WRITES_PER_SECOND);
  yield { what: "The most that a write was behind", value: Math.max(...delaysMs), unit: "ms", atMost: 500 };
  for (const second of [0, 1, 2, SECONDS - 1])
    yield { what: `Median delay in second ${second + 1}`, value: quantile(inSecond(second), 0.5), unit: "ms" };
}, {});

/** Our own code must be compiled too, and that is not the cluster's delay. */
async function warmUpClient(): Promise<void> {
  const server = createServer((request, response) => {
    request.resume().on("end", () => response.setHeader("content-type", "application/json").end('{"_key":"1"}'));
  });
  await once(server.listen(0, LOOPBACK_HOST), "listening");
  const client = new Client(`http://${LOOPBACK_HOST}:${(server.address() as AddressInfo).port}`);
  await writeWhenDue(client, CLIENT_WARM_UP_WRITES, () => 0);
  server.close().closeAllConnections();
}
