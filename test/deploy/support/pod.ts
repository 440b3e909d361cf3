/** Does for one pod what a kubelet would: its variables, volumes, probes and end. */
import fs from "node:fs";
import { join } from "node:path";
import type { IContainer, IPodSpec, IProbe } from "kubernetes-models/v1";
import { temporaryDirectory } from "../../support/leftovers.ts";
import type { Exit } from "../../support/test-process.ts";
import { imageNamed } from "./image.ts";
import { type Host, type Lan, succeeds } from "./lan.ts";
import type { Labels, Manifests, Workload } from "./manifests.ts";
import { type Mount, scratchAt } from "./sandbox.ts";

export interface Surroundings {
  readonly manifests: Manifests;
  readonly lan: Lan;
  /** Has a file for each key of the Secret `zutano`. */
  readonly secretDirectory: string;
  /** Has a directory for each claim. */
  readonly claimsDirectory: string;
}

export class Pod {
  readonly name: string;
  /** Its name in the cluster's DNS, if it has one. */
  readonly hostName: string;
  readonly labels: Labels;
  readonly #around: Surroundings;
  readonly #workload: Workload;
  readonly #spec: IPodSpec;
  readonly #container: IContainer;

  constructor(around: Surroundings, workload: Workload, ordinal: number, zone: string) {
    const { template, serviceName } = workload.spec;
    this.#around = around;
    this.#workload = workload;
    this.#spec = template.spec as IPodSpec;
    this.#container = this.#spec.containers[0] as IContainer;
    this.name = `${workload.metadata.name}-${ordinal}`;
    this.labels = { ...template.metadata?.labels, "topology.kubernetes.io/zone": zone };
    this.hostName = serviceName === undefined ? this.name : `${this.name}.${serviceName}`;
  }

  get host(): Host {
    return this.#around.lan.host(this.hostName);
  }

  port(nameOrNumber: string | number | undefined): number {
    if (typeof nameOrNumber === "number") return nameOrNumber;
    const port = this.#container.ports?.find(({ name }) => name === nameOrNumber);
    if (port === undefined) throw new Error(`${this.name} has no port named ${nameOrNumber}`);
    return port.containerPort;
  }

  async start(): Promise<void> {
    const image = await imageNamed(this.#container.image ?? "");
    const { runAsUser, runAsGroup } = this.#spec.securityContext ?? {};
    const env = this.#variables();
    const args = (this.#container.args ?? []).map((arg) =>
      arg.replace(/\$\((\w+)\)/g, (all, name) => env[name] ?? all),
    );
    const mounts = (this.#container.volumeMounts ?? []).map(({ name, mountPath }) => this.#volume(name, mountPath));
    this.host.start({ ...image, user: `${runAsUser}:${runAsGroup}`, env, mounts }, [...image.entrypoint, ...args]);
  }

  async untilReady(): Promise<void> {
    for (const probe of ["startupProbe", "readinessProbe", "livenessProbe"] as const) {
      await this.host.process.until(`its ${probe}`, () => this.#passes(this.#container[probe] as IProbe));
    }
  }

  /** The hook's time counts towards the grace period. */
  async terminate(): Promise<Exit> {
    const deadlineMs = performance.now() + 1000 * (this.#spec.terminationGracePeriodSeconds ?? 30);
    const preStop = this.#container.lifecycle?.preStop?.exec?.command;
    if (preStop !== undefined) await this.host.exec(preStop);
    const exit = await this.host.stop(deadlineMs - performance.now());
    await this.#around.lan.unplug(this.hostName);
    return exit;
  }

  #passes({ httpGet, tcpSocket }: IProbe): Promise<boolean> {
    const { machine } = this.#around.lan;
    if (httpGet === undefined) return machine.canConnect(this.host.ip, this.port(tcpSocket?.port));
    const url = this.host.url(this.port(httpGet.port)) + httpGet.path;
    return succeeds(machine.run("curl", "--noproxy", "*", "--fail", "--max-time", "5", url));
  }

  #variables(): Record<string, string> {
    const { envFrom = [], env = [] } = this.#container;
    const fields = new Map([
      ["metadata.name", this.name],
      ["spec.nodeName", `node-of-${this.name}`],
      ["status.podIP", this.host.ip],
      ...Object.entries(this.labels).map(([key, value]) => [`metadata.labels['${key}']`, value] as const),
    ]);
    const { manifests } = this.#around;
    const exists = (name?: string): boolean => manifests.all("ConfigMap").some((map) => map.metadata?.name === name);
    const shared = envFrom
      .filter(({ configMapRef }) => !configMapRef?.optional || exists(configMapRef.name))
      .map(({ configMapRef }) => manifests.named("ConfigMap", configMapRef?.name).data);
    const own = env.map(({ name, value, valueFrom }) => ({
      [name]: value ?? fields.get(valueFrom?.fieldRef?.fieldPath ?? "") ?? "",
    }));
    return Object.assign({}, ...shared, ...own);
  }

  /** Files belong to root, and to the pod's `fsGroup`. */
  #volume(name: string, target: string): Mount {
    const share = (path: string, mode: number): void => {
      fs.chownSync(path, 0, this.#spec.securityContext?.fsGroup ?? 0);
      fs.chmodSync(path, mode);
    };
    if (this.#workload.spec.volumeClaimTemplates?.some(({ metadata }) => metadata?.name === name)) {
      const source = join(this.#around.claimsDirectory, `${name}-${this.name}`);
      fs.mkdirSync(source, { recursive: true });
      share(source, 0o2770);
      return { source, target };
    }
    const { emptyDir, secret } = this.#spec.volumes?.find((volume) => volume.name === name) ?? {};
    if (emptyDir !== undefined) return scratchAt(target);
    if (secret?.secretName !== "zutano") throw new Error(`${this.name} has no volume ${name} that can be mounted`);
    const source = temporaryDirectory("secret");
    share(source, 0o750);
    for (const { key, path } of secret.items ?? []) {
      fs.copyFileSync(join(this.#around.secretDirectory, key), join(source, path));
      share(join(source, path), secret.defaultMode ?? 0o644);
    }
    return { source, target, readOnly: true };
  }
}
