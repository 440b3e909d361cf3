/** Ties the life of a cluster to vitest's, and prints the servers' logs when a test fails. */
import { afterAll, beforeAll, beforeEach, onTestFailed, onTestFinished } from "vitest";
import { type ClusterOptions, startCluster, TestCluster } from "./cluster.ts";

/** One cluster for all the tests of the file or `describe` that calls this. It runs from their `beforeAll` on. */
export function useCluster(options: ClusterOptions = {}): TestCluster {
  const cluster = new TestCluster(options);
  beforeAll(() => cluster.start());
  beforeEach(() => onTestFailed(() => console.error(cluster.logs())));
  afterAll(() => cluster.stop());
  return cluster;
}

/** A cluster for the running test alone, which may do what it likes to it. */
export async function clusterForTest(options: ClusterOptions = {}): Promise<TestCluster> {
  const cluster = await startCluster(options);
  onTestFailed(() => console.error(cluster.logs()));
  onTestFinished(() => cluster.stop());
  return cluster;
}
