/** The Kubernetes cluster where pods have no IPv4 address. */
import { afterAll, beforeAll, beforeEach } from "vitest";
import { KubernetesAsProcesses } from "./support/kubernetes.ts";
import { Client, makeSecrets, tellStory } from "./support/story.ts";

let cluster: KubernetesAsProcesses;

beforeAll(async () => {
  cluster = await KubernetesAsProcesses.create(await makeSecrets(), "IPv6");
  await cluster.apply();
});
beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(cluster.lan.logs())));
afterAll(() => cluster?.close());

tellStory(() => cluster, new Client(() => cluster));
