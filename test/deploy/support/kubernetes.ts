/** Applies the manifests to an API server, and does what controllers and nodes would, with a process for each pod. */
import { temporaryDirectory } from "../../support/leftovers.ts";
import { ApiServer } from "./api-server.ts";
import { KUSTOMIZATION } from "./files.ts";
import { type Family, Lan } from "./lan.ts";
import { type Identity, Manifests, selects, type Workload } from "./manifests.ts";
import { Pod, type Surroundings } from "./pod.ts";
import type { Deployment, Secrets } from "./story.ts";

/** Fewer zones than DB servers, so that placement has something to get wrong. */
const ZONES = ["east", "west"];

/** Pods that run nothing, and are there to call from. */
const VISITORS: Readonly<Record<string, Identity>> = {
  client: { labels: { "zutano-client": "true" } },
  stranger: { labels: {} },
  "client-elsewhere": { labels: {}, namespaceLabels: { "zutano-client": "true" } },
  prometheus: { labels: {}, namespaceLabels: { "kubernetes.io/metadata.name": "monitoring" } },
};

export class KubernetesAsProcesses implements Deployment, Surroundings {
  readonly secrets: Secrets;
  readonly manifests: Manifests;
  readonly lan: Lan;
  readonly claimsDirectory = temporaryDirectory("claims");
  readonly #api: ApiServer;
  /** By host name. */
  readonly #pods: Map<string, Pod>;

  static async create(secrets: Secrets, family?: Family): Promise<KubernetesAsProcesses> {
    const api = await ApiServer.start();
    const manifests = await Manifests.render(api);
    const pods = new Map<string, Pod>();
    const identity = (name: string): Identity => pods.get(name) ?? (VISITORS[name] as Identity);
    const lan = await Lan.create((from, to) => manifests.portsOpen(identity(from), identity(to)), family);
    await lan.add(Object.keys(VISITORS));
    return new KubernetesAsProcesses(secrets, api, manifests, lan, pods);
  }

  private constructor(secrets: Secrets, api: ApiServer, manifests: Manifests, lan: Lan, pods: Map<string, Pod>) {
    this.secrets = secrets;
    this.#api = api;
    this.manifests = manifests;
    this.lan = lan;
    this.#pods = pods;
  }

  get secretDirectory(): string {
    return this.secrets.directory;
  }

  get etcdHosts(): string[] {
    return this.podsOf("zutano-etcd").map(({ hostName }) => hostName);
  }

  podsOf(workload: string): Pod[] {
    return [...this.#pods.values()].filter(({ name }) => name.startsWith(`${workload}-`));
  }

  async apply(): Promise<void> {
    await this.#api.kubectl("create", "namespace", "zutano");
    await this.#api.kubectl("apply", "--kustomize", KUSTOMIZATION);
    const workloads = [...this.manifests.all("StatefulSet"), ...this.manifests.all("Deployment")];
    await this.run(workloads.flatMap((workload) => this.#newPods(workload, 0, workload.spec.replicas ?? 1)));
  }

  /** Afterwards, there are as many DB servers as their StatefulSet says. */
  async kubectl(...args: readonly string[]): Promise<string> {
    const inNamespace = (...words: readonly string[]) => this.#api.kubectl("--namespace=zutano", ...words);
    const output = await inNamespace(...args);
    const replicas = await inNamespace("get", "statefulset/zutano-dbserver", "--output=jsonpath={.spec.replicas}");
    await this.#scale("zutano-dbserver", Number(replicas));
    return output;
  }

  async close(): Promise<void> {
    await this.lan.close();
    await this.#api.stop();
  }

  async #scale(statefulSet: string, replicas: number): Promise<void> {
    const pods = this.podsOf(statefulSet);
    for (const pod of pods.slice(replicas)) {
      await pod.terminate();
      this.#pods.delete(pod.hostName);
    }
    await this.run(this.#newPods(this.manifests.named("StatefulSet", statefulSet), pods.length, replicas));
  }

  /** Returns once they are ready. */
  async run(pods: readonly Pod[]): Promise<void> {
    for (const pod of pods) this.#pods.set(pod.hostName, pod);
    await this.lan.add(pods.map(({ hostName }) => hostName));
    for (const pod of pods) await pod.start();
    for (const pod of pods) await pod.untilReady();
  }

  /** The endpoints of the Service that clients use. */
  coordinatorUrls(): string[] {
    const { selector, ports } = this.manifests.named("Service", "zutano").spec ?? {};
    return [...this.#pods.values()]
      .filter(({ labels, hostName }) => selects(selector, labels) && this.lan.hosts.has(hostName))
      .map((pod) => pod.host.url(pod.port(ports?.[0]?.targetPort)));
  }

  curl(args: readonly string[]): Promise<string> {
    return this.lan.host("client").run("curl", ...args);
  }

  crash(host: string): Promise<void> {
    return this.lan.unplug(host);
  }

  revive(host: string): Promise<void> {
    return this.run([this.#pods.get(host) as Pod]);
  }

  #newPods(workload: Workload, from: number, to: number): Pod[] {
    const { serviceName, template } = workload.spec;
    if (serviceName !== undefined) {
      const { clusterIP, publishNotReadyAddresses, selector } = this.manifests.named("Service", serviceName).spec ?? {};
      if (clusterIP !== "None" || !publishNotReadyAddresses || !selects(selector, template.metadata?.labels ?? {})) {
        throw new Error(`the Service ${serviceName} would give a starting pod no name`);
      }
    }
    const ordinals = Array.from({ length: Math.max(0, to - from) }, (_, i) => from + i);
    return ordinals.map((ordinal) => new Pod(this, workload, ordinal, ZONES[ordinal % ZONES.length] as string));
  }
}
