/** What the HTTP API asks of the rest of the cluster. Nothing behind these interfaces knows about HTTP. */
import type { Limits } from "../common/limits.ts";
import type { Plan } from "../common/plan/plan.ts";
import type { ServerRecord } from "../common/plan/records.ts";
import type { Feed } from "./changes/feed.ts";
import type { PastDocuments } from "./changes/past-documents.ts";
import type { KeySupply } from "./data/key-supply.ts";
import type { StatisticsCache } from "./data/statistics.ts";
import type { Graphs } from "./graphs/graphs.ts";
import type { Indexes } from "./indexes/indexes.ts";
import type { Queries } from "./queries/queries.ts";
import type { RoutableIds } from "./routable-ids.ts";
import type { AgencyAccess, Collections, Documents } from "./services.ts";
import type { Streams } from "./transactions/streams.ts";

export interface Cluster {
  readonly plan: Plan;
  readonly limits: Limits;
  /** This coordinator. */
  readonly self: ServerRecord;
  readonly ids: RoutableIds;
  readonly agency: AgencyAccess;
  readonly documents: Documents;
  readonly collections: Collections;
  readonly indexes: Indexes;
  readonly statistics: StatisticsCache;
  readonly keys: Pick<KeySupply, "advance">;
  readonly transactions: Streams;
  readonly queries: Queries;
  readonly graphs: Graphs;
  readonly feed: Feed;
  readonly past: PastDocuments;
  /** Resolves once the condition holds of the Plan, or after `timeoutMs`. */
  whenPlan(condition: () => boolean, timeoutMs?: number): Promise<void>;
}
