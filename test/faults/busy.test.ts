/** A DB server's main thread is held from within, for longer than a silent server is given. */
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { FAILED_AFTER_MS } from "../../common/timing.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";

const HELD_MS = 2.5 * FAILED_AFTER_MS;

test.each([
  {
    how: "computes",
    hold: `for (const end = Date.now() + ${HELD_MS}; Date.now() < end; );`,
    isTls: true,
    isFailed: false,
  },
  {
    how: "is blocked",
    hold: `Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${HELD_MS});`,
    isTls: false,
    isFailed: true,
  },
])("a server whose main thread $how is declared failed: $isFailed", async ({ hold, isTls, isFailed }) => {
  const cluster = await clusterForTest({ dbservers: 0, isTls, rootPassword: "secret" });
  const preload = `data:text/javascript,${encodeURIComponent(`process.on("SIGUSR2", () => { ${hold} })`)}`;
  const server = await cluster.addDbServer((spec) => ({ ...spec, env: { NODE_OPTIONS: `--import=${preload}` } }));
  const operator = new Operator(cluster);
  const name = await operator.nameOf(server);
  await operator.untilStatus(name, "GOOD");

  server.process?.signal("SIGUSR2");
  await sleep(HELD_MS);
  await operator.untilStatus(name, "GOOD");
  expect(cluster.agents[0]?.log.includes("a server has stopped answering")).toBe(isFailed);
});
