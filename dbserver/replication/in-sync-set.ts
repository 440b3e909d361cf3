/**
 * Tracks which followers of a group its leader must wait for.
 *
 * Invariant: the leader waits for every follower that the agency lists as in sync, or may come to list. So a follower
 * is waited for before it is proposed, and until its removal is confirmed. In either other order, a failover in
 * between could promote a copy that lacks an acknowledged write.
 *
 *   behind --join--> joining --admit--> member --drop--> leaving --(agency confirms, members store it)--> behind
 *
 * Every copy that stays stores a removal before anything is acknowledged on the strength of it. If the agency's store is
 * [set back](../../agency/set-back.ts), any one of them then knows that it may hold writes which the dropped copy lacks.
 */
import type { GroupRecord, ServerId } from "../../common/plan/records.ts";
import { inBackground, Signal } from "../../common/runtime/waiting.ts";
import { FOLLOWER_TIMEOUT_MS } from "../../common/timing.ts";
import type { InSyncNews, Target } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ServerContext } from "../context.ts";

export type Standing = "behind" | "joining" | "member" | "leaving";

export class InSyncSet {
  readonly #context: ServerContext;
  readonly #group: GroupRecord;
  readonly #target: Target;
  readonly #onChange: () => void;
  /** Followers that are behind are left out. */
  readonly #standings = new Map<ServerId, Standing>();
  /** Members that the agency has yet to record, each with the group's `reshapes` when it was checked. */
  readonly #newcomers = new Map<ServerId, number>();
  /** What each member has yet to store. */
  readonly #untold = new Map<ServerId, InSyncNews>();
  readonly #told: Signal;
  #recorded: readonly ServerId[];
  #serial = 0;
  #unrecorded = false;
  #recording = false;
  #closed = false;

  constructor(context: ServerContext, group: GroupRecord, onChange: () => void) {
    this.#context = context;
    this.#group = group;
    this.#target = { group: group.id, epoch: group.epoch };
    this.#onChange = onChange;
    this.#told = new Signal(context.runtime.clock);
    this.#recorded = group.inSync;
    for (const server of group.inSync) if (server !== group.leader) this.#standings.set(server, "member");
  }

  /** The followers that a write must reach before it is acknowledged. */
  get awaited(): Iterable<ServerId> {
    return this.#standings.keys();
  }

  /** How many copies, the leader's included, take every write and could be promoted. */
  get size(): number {
    let size = 1;
    for (const server of this.#recorded) if (this.#standings.get(server) === "member") size++;
    return size;
  }

  standingOf(server: ServerId): Standing {
    return this.#standings.get(server) ?? "behind";
  }

  /** From now on, nothing is acknowledged without it. */
  join(server: ServerId): void {
    if (this.standingOf(server) === "behind") this.#standings.set(server, "joining");
  }

  /** It has everything that was acknowledged without it, on disk. It said so knowing the group as given here. */
  admit(server: ServerId, { reshapes = 0 }: GroupRecord): void {
    if (this.standingOf(server) !== "joining") return;
    this.#newcomers.set(server, reshapes);
    this.#propose(server, "member");
  }

  drop(server: ServerId, why: string): void {
    const standing = this.standingOf(server);
    if (standing === "joining") {
      this.#standings.delete(server);
      this.#onChange();
    } else if (standing === "member") {
      const follower = this.#context.membership.plan.shortNameOf(server);
      this.#context.runtime.log.info(
        { topic: "replication", group: this.#target.group, follower, why },
        "dropping a follower",
      );
      this.#propose(server, "leaving");
    }
  }

  newsFor(server: ServerId): InSyncNews | undefined {
    return this.#untold.get(server);
  }

  /** The follower has the news on disk. */
  confirmNews(server: ServerId, news: InSyncNews): void {
    if (this.#untold.get(server) === news) this.#untold.delete(server);
    this.#told.notify();
  }

  close(): void {
    this.#closed = true;
    this.#told.notify();
  }

  #propose(server: ServerId, standing: Standing): void {
    this.#standings.set(server, standing);
    this.#unrecorded = true;
    this.#told.notify();
    if (!this.#recording) inBackground(this.#context.runtime, this.#record());
  }

  /** If the epoch has ended the agency refuses, and we keep waiting for the old set until the Plan tells us so. */
  async #record(): Promise<void> {
    const { membership, lastKnownGroups, disk } = this.#context;
    const { agency, id } = membership;
    this.#recording = true;
    while (this.#unrecorded && !this.#closed) {
      this.#unrecorded = false;
      const settled = [...this.#standings].filter(([, standing]) => standing !== "joining");
      const servers = [id, ...settled.filter(([, standing]) => standing === "member").map(([server]) => server)];
      const reshapes = Math.min(...this.#newcomers.values());
      const request = { ...this.#target, serial: ++this.#serial, servers, reshapes };
      const reply = await agency.call("SetInSync", request, FOLLOWER_TIMEOUT_MS).catch(ignoreCallFailure);
      if (reply === undefined) {
        this.#unrecorded = true;
        await agency.pause();
        continue;
      }
      if (this.#closed) break;
      const hasRemovals = settled.some(([server]) => !reply.servers.includes(server));
      lastKnownGroups.remember({ ...this.#group, inSync: reply.servers, inSyncSerial: request.serial });
      const told = !hasRemovals || this.#tellMembers({ serial: request.serial, servers: reply.servers });
      const [haveAllStored] = await Promise.all([told, disk.sync()]);
      if (this.#closed || !haveAllStored) continue;
      this.#recorded = reply.servers;
      for (const [server] of settled) {
        this.#newcomers.delete(server);
        if (!reply.servers.includes(server)) this.#standings.delete(server);
      }
      this.#onChange();
    }
    this.#recording = false;
  }

  /** Resolves to false if one of them is dropped first, which then has to be recorded too. */
  async #tellMembers(news: InSyncNews): Promise<boolean> {
    for (const server of news.servers) if (this.#standings.has(server)) this.#untold.set(server, news);
    this.#onChange();
    const isAnyDropped = (): boolean => [...this.#untold.keys()].some((server) => this.standingOf(server) !== "member");
    await this.#told.until(() => this.#closed || this.#untold.size === 0 || isAnyDropped());
    const haveAllStored = this.#untold.size === 0;
    this.#untold.clear();
    return haveAllStored;
  }
}
