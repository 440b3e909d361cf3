/** The Kubernetes resources as Kustomize renders them, and what their selectors and policies mean. */
import type { IStatefulSet } from "kubernetes-models/apps/v1";
import type { INetworkPolicy } from "kubernetes-models/networking.k8s.io/v1";
import type { IConfigMap, IService } from "kubernetes-models/v1";
import type { ApiServer } from "./api-server.ts";
import { KUSTOMIZATION, parseResources, type Resource } from "./files.ts";

export type Labels = Readonly<Record<string, string>>;
export type Workload = Resource & { readonly spec: NonNullable<IStatefulSet["spec"]> };

interface Kinds {
  ConfigMap: IConfigMap;
  Service: IService;
  NetworkPolicy: INetworkPolicy;
  StatefulSet: Workload;
  /** What we read of it, a StatefulSet has too. */
  Deployment: Workload;
}

/** A pod, as a network policy sees it. */
export interface Identity {
  readonly labels: Labels;
  /** Of its namespace, if that is not the cluster's own. */
  readonly namespaceLabels?: Labels;
}

export function selects(wanted: Labels | undefined, labels: Labels): boolean {
  return Object.entries(wanted ?? {}).every(([key, value]) => labels[key] === value);
}

export class Manifests {
  readonly resources: readonly Resource[];

  static async render(api: ApiServer): Promise<Manifests> {
    return new Manifests(parseResources(await api.kubectl("kustomize", KUSTOMIZATION)));
  }

  private constructor(resources: readonly Resource[]) {
    this.resources = resources;
  }

  all<Kind extends keyof Kinds>(kind: Kind): Kinds[Kind][] {
    return this.resources.filter((resource) => resource.kind === kind) as unknown as Kinds[Kind][];
  }

  named<Kind extends keyof Kinds>(kind: Kind, name: string | undefined): Kinds[Kind] {
    const found = this.all(kind).find(({ metadata }) => metadata?.name === name);
    if (found === undefined) throw new Error(`there is no ${kind} named ${name}`);
    return found;
  }

  portsOpen(from: Identity, to: Identity): number[] | "all" {
    const policies = this.all("NetworkPolicy").filter(({ spec }) => selects(spec?.podSelector.matchLabels, to.labels));
    if (policies.length === 0 || to.namespaceLabels !== undefined) return "all";
    return policies
      .flatMap(({ spec }) => spec?.ingress ?? [])
      .filter((rule) =>
        rule.from?.some(({ podSelector, namespaceSelector }) => {
          const isInNamespace =
            namespaceSelector === undefined
              ? from.namespaceLabels === undefined
              : selects(namespaceSelector.matchLabels, from.namespaceLabels ?? {});
          return isInNamespace && selects(podSelector?.matchLabels, from.labels);
        }),
      )
      .flatMap(({ ports = [] }) => ports.map(({ port }) => Number(port)));
  }
}
