/** Does to a test cluster what an operator would, through the administration routes. */
import type { Health, Job, ServerSummary, Summary } from "../../cli/cluster/replies.ts";
import type { Client } from "./client.ts";
import type { TestCluster } from "./cluster.ts";
import type { Server } from "./server.ts";
import { waitFor } from "./waiting.ts";

/** By the short names of the servers. */
export interface Placement {
  readonly shard: string;
  readonly leader: string;
  readonly followers: readonly string[];
}

export type Shards = Readonly<Record<string, Omit<Placement, "shard">>>;

export interface Distribution {
  readonly results: Readonly<Record<string, { readonly Plan: Shards; readonly Current: Shards }>>;
}

interface CopyChecksum {
  readonly count: number;
  readonly checksum: string;
}

export class Operator {
  readonly #cluster: TestCluster;
  readonly #client: Client | undefined;

  /** It uses the first coordinator, unless it is given a client. */
  constructor(cluster: TestCluster, client?: Client) {
    this.#cluster = cluster;
    this.#client = client;
  }

  get client(): Client {
    return this.#client ?? this.#cluster.client();
  }

  admin<Body>(method: string, route: string, body?: unknown): Promise<Body> {
    return this.client.ok<Body>(method, `/_admin/cluster/${route}`, body);
  }

  summary(): Promise<Summary> {
    return this.admin("GET", "summary");
  }

  /** The newest member of the cluster at the server's address. */
  async describe(server: Server): Promise<ServerSummary> {
    const address = advertised(server);
    return waitFor(`${address} to be in the Plan`, async () =>
      (await this.summary()).servers.findLast((each) => each.address === address),
    );
  }

  async nameOf(server: Server): Promise<string> {
    return (await this.describe(server)).name;
  }

  async serverNamed(name: string): Promise<Server> {
    const { address } = (await this.summary()).servers.find((server) => server.name === name) ?? {};
    return this.#cluster.servers.find((server) => advertised(server) === address) as Server;
  }

  async leadingAgent(): Promise<Server> {
    const { Health } = await this.admin<Health>("GET", "health");
    const { Endpoint } = Object.values(Health).find(({ Leading }) => Leading) ?? {};
    return this.#cluster.agents.find((agent) => Endpoint === `tcp://${advertised(agent)}`) as Server;
  }

  async untilStatus(name: string, status: "GOOD" | "FAILED"): Promise<void> {
    await waitFor(`${name} to be ${status}`, async () => {
      const { body } = await this.client.get<Partial<Health>>("/_admin/cluster/health");
      return Object.values(body.Health ?? {}).some((each) => each.ShortName === name && each.Status === status);
    });
  }

  /** The copies of each shard that are in sync. */
  async placements(collection: string): Promise<Placement[]> {
    const { results } = await this.admin<Distribution>("GET", `collectionShardDistribution?collection=${collection}`);
    return Object.entries(results[collection]?.Current ?? {}).map(([shard, copies]) => ({ shard, ...copies }));
  }

  async firstShard(collection: string): Promise<Placement> {
    return (await this.placements(collection))[0] as Placement;
  }

  /** Makes the server lead the collection's first shard. */
  async makeLead(server: Server, collection: string): Promise<void> {
    const [{ shard, leader }, toServer] = [await this.firstShard(collection), await this.nameOf(server)];
    if (leader === toServer) return;
    await this.runJob("moveShard", { database: "_system", collection, shard, fromServer: leader, toServer });
  }

  async startJob(route: string, body: unknown): Promise<string> {
    return (await this.admin<{ id: string }>("POST", route, body)).id;
  }

  async runJob(route: string, body: unknown): Promise<Job> {
    return this.finished(await this.startJob(route, body));
  }

  reshard(collection: string, numberOfShards: number): Promise<Job> {
    return this.runJob("reshard", { collection, numberOfShards });
  }

  job(id: string): Promise<Job> {
    return this.admin("GET", `queryAgencyJob?id=${id}`);
  }

  /** Throws if the job fails. */
  finished(id: string, patienceMs?: number): Promise<Job> {
    const probe = async (): Promise<Job | false> => {
      const job = await this.job(id);
      if (job.status === "Failed") throw new Error(`job ${id} failed: ${job.reason}`);
      return job.status === "Finished" && job;
    };
    return waitFor(`job ${id}`, probe, patienceMs);
  }

  /** Resolves once no job runs, and every group serves with all its copies in sync. */
  settled(): Promise<Summary> {
    return waitFor("the cluster to settle", async () => {
      const summary = await this.summary();
      const { moving, degraded, unavailable } = summary.groups;
      return moving + degraded + unavailable + summary.jobs.length === 0 && summary;
    });
  }

  /** Counts the documents, and throws unless the in-sync copies of each shard are alike. No write may be under way. */
  async countAgreed(collection: string): Promise<number> {
    const path = `/_api/collection/${collection}/checksum?details=true&withRevisions=true&withData=true`;
    const { shards } = await this.client.ok<{ shards: Record<string, CopyChecksum[]> }>("GET", path);
    let documents = 0;
    for (const [shard, copies] of Object.entries(shards)) {
      const states = new Set(copies.map(({ count, checksum }) => `${count} ${checksum}`));
      if (states.size !== 1) throw new Error(`the copies of ${shard} differ: ${JSON.stringify(copies)}`);
      documents += copies[0]?.count ?? 0;
    }
    return documents;
  }
}

function advertised({ spec: { args, address } }: Server): string {
  return args.includes("--advertise") ? (args[args.indexOf("--advertise") + 1] as string) : address;
}
