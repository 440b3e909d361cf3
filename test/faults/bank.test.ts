import { expect, test } from "vitest";
import { clusterForTest } from "../support/fixtures.ts";
import { BANK_CLUSTER, runBank } from "./bank-run.ts";

test("the bank's books add up while servers are killed and shards move", async () => {
  const victims = ["coordinator", "dbserver", "coordinator", "dbserver"] as const;
  const report = await runBank(await clusterForTest(BANK_CLUSTER), { victims, periodMs: 3000 });
  expect(report.problems).toEqual([]);
  expect(report.audits).toBeGreaterThan(0);
  expect(report.moves).toBeGreaterThan(0);
});
