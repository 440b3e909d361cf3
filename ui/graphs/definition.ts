/** A named graph, as `/_api/gharial` describes it. */
export interface Graph {
  readonly name: string;
  readonly edgeDefinitions: readonly { collection: string; from: string[]; to: string[] }[];
  readonly orphanCollections: readonly string[];
  readonly numberOfShards: number;
  readonly replicationFactor: number | "satellite";
  readonly isSmart: boolean;
  readonly smartGraphAttribute?: string;
  readonly isDisjoint?: boolean;
}

export const KINDS = {
  general: "General",
  smart: "SmartGraph",
  disjoint: "Disjoint SmartGraph",
  enterprise: "EnterpriseGraph",
  satellite: "SatelliteGraph",
} as const;

export type Kind = keyof typeof KINDS;

export function kindOf({ replicationFactor, isSmart, smartGraphAttribute, isDisjoint }: Graph): Kind {
  if (replicationFactor === "satellite") return "satellite";
  if (!smartGraphAttribute) return isSmart ? "enterprise" : "general";
  return isDisjoint ? "disjoint" : "smart";
}
