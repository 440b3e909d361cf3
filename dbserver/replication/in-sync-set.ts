/**
 * Tracks which followers of a group its leader must wait for.
 *
 * Invariant: the leader waits for every follower that the agency lists as in sync, or may come to list. So a follower
 * is waited for before it is proposed, and until its removal is confirmed. In either other order, a failover in
 * between could promote a copy that lacks an acknowledged write.
 *
 *   behind --join--> joining --admit--> member --drop--> leaving --(agency confirms)--> behind
 */
import type { GroupRecord, ServerId } from "../../common/plan/records.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { FOLLOWER_TIMEOUT_MS } from "../../common/timing.ts";
import type { Target } from "../../proto/generated/messages.ts";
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
      this.#context.runtime.log.info({ group: this.#target.group, follower, why }, "dropping a follower");
      this.#propose(server, "leaving");
    }
  }

  close(): void {
    this.#closed = true;
  }

  #propose(server: ServerId, standing: Standing): void {
    this.#standings.set(server, standing);
    this.#unrecorded = true;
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
      // If the agency's store is ever set back, we may be the only one who knows that a copy fell behind.
      lastKnownGroups.remember({ ...this.#group, inSync: reply.servers, inSyncSerial: request.serial });
      await disk.sync();
      if (this.#closed) break;
      this.#recorded = reply.servers;
      for (const [server] of settled) {
        this.#newcomers.delete(server);
        if (!reply.servers.includes(server)) this.#standings.delete(server);
      }
      this.#onChange();
    }
    this.#recording = false;
  }
}
