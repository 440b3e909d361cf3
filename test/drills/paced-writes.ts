/** Single inserts that fall due at set moments, whatever has been answered. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../support/client.ts";

const MOST_IN_FLIGHT = 256;

/** Inserts into the collection `c`. Gives each write's delay, from the moment that it was due to its answer. */
export async function writeWhenDue(client: Client, total: number, dueMs: (n: number) => number): Promise<number[]> {
  const delaysMs: number[] = [];
  let next = 0;
  const writer = async (): Promise<void> => {
    for (let n = next++; n < total; n = next++) {
      const earlyMs = dueMs(n) - performance.now();
      if (earlyMs > 0) await sleep(earlyMs);
      await client.ok("POST", "/_api/document/c", { n, name: `Person ${n}`, city: "Lisbon", tags: ["a", "b"] });
      delaysMs[n] = performance.now() - dueMs(n);
    }
  };
  await Promise.all(Array.from({ length: MOST_IN_FLIGHT }, writer));
  return delaysMs;
}
