import { Leaders } from "../cluster/leaders.ts";
import { Membership } from "../cluster/membership.ts";
import { Peers } from "../cluster/peers.ts";
import type { Limits } from "../common/limits.ts";
import { workBytesAmong } from "../common/memory-budget.ts";
import type { Plan } from "../common/plan/plan.ts";
import type { ServerRecord } from "../common/plan/records.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import type { SpillSpace } from "../common/storage/spill-space.ts";
import { LOOK_AGAIN_MS } from "../common/timing.ts";
import type { Network } from "../proto/rpc/network.ts";
import { Timeline } from "../proto/rpc/timeline.ts";
import { RemoteAgency } from "./agency-access.ts";
import { Feed } from "./changes/feed.ts";
import { PastDocuments } from "./changes/past-documents.ts";
import type { Cluster } from "./cluster.ts";
import { StandaloneCollections } from "./data/collections.ts";
import { StandaloneDocuments } from "./data/documents.ts";
import { KeySupply } from "./data/key-supply.ts";
import type { Links } from "./data/links.ts";
import { RequestIds } from "./data/request-ids.ts";
import { EarlyReaders } from "./data/resharded.ts";
import { StatisticsCache } from "./data/statistics.ts";
import { Graphs } from "./graphs/graphs.ts";
import { keepDoing } from "./indexes/chores.ts";
import { expiryChore } from "./indexes/expiry.ts";
import { fillChore } from "./indexes/fill.ts";
import { Indexes } from "./indexes/indexes.ts";
import type { ProcessGroup } from "./process-group.ts";
import { Queries } from "./queries/queries.ts";
import { RoutableIds } from "./routable-ids.ts";
import type { AgencyAccess, Collections, Documents } from "./services.ts";
import { AtomicWriter } from "./transactions/atomic-writer.ts";
import { OpenTransactions } from "./transactions/open-transactions.ts";
import { Streams } from "./transactions/streams.ts";

export interface CoordinatorParts {
  readonly runtime: Runtime;
  readonly network: Network;
  readonly agency: readonly string[];
  /** The advertised `HOST:PORT`, by which the agency knows it. */
  readonly address: string;
  /** If several processes share that address. */
  readonly group?: Pick<ProcessGroup, "number" | "count">;
  readonly limits: Limits;
  /** Without it, queries make do with memory. */
  readonly spillSpace?: SpillSpace;
}

export interface InnerParts {
  readonly links: Links;
  readonly keys: KeySupply;
  readonly open: OpenTransactions;
}

/** A coordinator, less its HTTP server. The simulator's clients call this directly. */
export class Coordinator implements Cluster {
  readonly plan: Plan;
  readonly limits: Limits;
  readonly ids: RoutableIds;
  readonly agency: AgencyAccess;
  readonly documents: Documents;
  readonly collections: Collections;
  readonly keys: KeySupply;
  readonly indexes: Indexes;
  readonly statistics: StatisticsCache;
  readonly transactions: Streams;
  readonly queries: Queries;
  readonly graphs: Graphs;
  readonly feed: Feed;
  readonly past: PastDocuments;
  /** For what runs on a coordinator by itself, as an applier does. */
  readonly inner: InnerParts;
  readonly ready: Promise<void>;
  readonly #links: Links;

  constructor({ runtime, network, agency, address, group, limits, spillSpace }: CoordinatorParts) {
    const applicant = {
      role: "Coordinator",
      server: "",
      address,
      cluster: "",
      lastId: 0,
      groups: [],
      zone: "",
      process: group?.number,
      processes: group?.count,
    };
    const membership = new Membership(runtime, network, agency, () => applicant);
    const peers = new Peers(runtime, network, membership, new Timeline());
    const leaders = new Leaders(runtime.clock, membership, peers);
    const links = {
      runtime,
      limits,
      membership,
      peers,
      leaders,
      spillSpace,
      workBytes: group && workBytesAmong(group.count),
      requestIds: new RequestIds(membership),
      recentWrites: new WeakMap(),
    };
    const keys = new KeySupply(links);
    this.keys = keys;
    const ids = new RoutableIds(runtime.clock, membership);
    const open = new OpenTransactions(links, ids);
    const atomic = new AtomicWriter(links, open);

    this.#links = links;
    this.plan = membership.plan;
    this.limits = limits;
    this.ids = ids;
    this.agency = new RemoteAgency(links);
    this.documents = new StandaloneDocuments(links, keys, atomic);
    this.collections = new StandaloneCollections(links, atomic);
    this.indexes = new Indexes(links, this.agency);
    const readers = new EarlyReaders(runtime, membership, this.agency);
    this.transactions = new Streams(links, open, keys, this.collections, readers);
    keepDoing(links, fillChore(links, open, this.agency));
    keepDoing(links, expiryChore(links, this.documents));
    this.statistics = new StatisticsCache(links);
    this.queries = new Queries(links, keys, open, this.statistics, readers);
    this.graphs = new Graphs({ links, keys, queries: this.queries }, open);
    this.feed = new Feed(links, this.agency);
    this.past = new PastDocuments(links, readers);
    this.inner = { links, keys, open };
    this.ready = membership.ready;
  }

  get self(): ServerRecord {
    return this.#links.membership.self;
  }

  async whenPlan(condition: () => boolean, timeoutMs?: number): Promise<void> {
    await this.#links.membership.planChanged.until(condition, timeoutMs);
  }

  /** How long work waits at the busiest DB server. */
  get queueMs(): number {
    return this.#links.peers.queueMs;
  }

  /** Call it once no request is under way. */
  async stop(): Promise<void> {
    const { membership, peers } = this.#links;
    // Saying goodbye spares schema changes the wait until the agency finds that we have gone.
    membership.announceStop();
    await membership.planChanged.until(() => this.plan.servers.get(membership.id)?.stopping ?? false, LOOK_AGAIN_MS);
    membership.close();
    peers.close();
  }
}
