import { availableParallelism } from "node:os";
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config";

/** Timeouts only end a test that hangs. They are long, so that a busy machine fails nothing. */
const TIMEOUT_MS = 120_000;

/** A test file that kills servers under load keeps about two cores busy. The others mostly wait for one request. */
const CLUSTERS_AT_ONCE = Math.max(1, Math.floor(availableParallelism() / 2));

/** Suites run one after another in this order, the quickest first. */
const SUITES = [
  { name: "unit", maxWorkers: availableParallelism() },
  { name: "sim", maxWorkers: availableParallelism() },
  { name: "formats", maxWorkers: availableParallelism() },
  { name: "api", maxWorkers: availableParallelism() },
  { name: "ui", maxWorkers: 1 },
  { name: "faults", maxWorkers: CLUSTERS_AT_ONCE },
];

export default defineConfig({
  test: {
    projects: SUITES.map(
      ({ name, maxWorkers }, groupOrder): TestProjectInlineConfiguration => ({
        test: {
          name,
          include: [`test/${name}/**/*.test.ts`],
          maxWorkers,
          sequence: { groupOrder },
          testTimeout: TIMEOUT_MS,
          hookTimeout: TIMEOUT_MS,
          expect: { poll: { timeout: TIMEOUT_MS / 2, interval: 100 } },
        },
      }),
    ),
  },
});
