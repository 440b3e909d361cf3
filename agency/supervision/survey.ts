import { FailureDomains } from "../../common/plan/failure-domains.ts";
import { isInMaintenance, openServers, retiringServers } from "../../common/plan/placement.ts";
import { isServing, type Plan } from "../../common/plan/plan.ts";
import type { GroupId, GroupRecord, ServerId } from "../../common/plan/records.ts";
import { Load } from "./load.ts";

/** What supervision knows beyond the Plan. */
export interface Facts {
  /** Wall-clock time. It decides when things are tidied up, never whether they are safe. */
  readonly nowMs: number;
  /** Servers whose heartbeats are arriving. */
  readonly heard: ReadonlySet<ServerId>;
  /** Those whose heartbeats have been arriving for a moment. After a partition heals, the first back is not special. */
  readonly steady: ReadonlySet<ServerId>;
  /** Servers that have been silent for too long. Just after a takeover, a server is in none of the three. */
  readonly silent: ReadonlySet<ServerId>;
  readonly replaceAfterMs: number;
  /** The reshards whose records this process has seen unchanged for as long as sources are kept, by its monotonic clock. */
  readonly unreadReshards?: ReadonlySet<number>;
}

/** Copying is throttled, so that a server that joins is not swamped while it already serves. */
const MAX_CATCHING_UP = 8;

/** The Plan and the facts, digested into the questions that one pass of supervision asks, and its answers so far. */
export class Survey {
  readonly plan: Plan;
  readonly facts: Facts;
  /** Kept up to date as the pass decides, so that its choices spread. */
  readonly load: Load;
  readonly domains: FailureDomains;
  readonly resting: boolean;
  readonly #retiring: ReadonlySet<ServerId>;
  readonly #open: readonly ServerId[];
  readonly #satellites: readonly GroupRecord[];
  readonly #lost = new Set<ServerId>();
  readonly #revised = new Map<GroupId, GroupRecord>();

  constructor(plan: Plan, facts: Facts) {
    this.plan = plan;
    this.facts = facts;
    this.load = new Load(plan.groups.values());
    this.domains = FailureDomains.of(plan);
    this.resting = isInMaintenance(plan.cluster, facts.nowMs);
    this.#retiring = retiringServers(plan);
    this.#open = openServers(plan).filter((id) => facts.steady.has(id) && !this.isInMaintenance(id));
    this.#satellites = [...plan.groups.values()].filter(
      ({ id, isSatellite, leader }) => isSatellite && plan.isLive(id) && isServing(plan.servers.get(leader)),
    );
    const servers = plan.serversIn("DBServer");
    const addressesInUse = new Set(servers.filter(isServing).map(({ address }) => address));
    for (const { id, address, failedAtMs } of servers) {
      if (failedAtMs === undefined || !this.hasFailed(id)) continue;
      // A newcomer at its address is most likely the same machine with an empty disk: no point in waiting.
      if (facts.nowMs - failedAtMs >= facts.replaceAfterMs || addressesInUse.has(address)) this.#lost.add(id);
    }
  }

  /** As revised so far in this pass. */
  group(id: GroupId): GroupRecord | undefined {
    return this.#revised.get(id) ?? this.plan.groups.get(id);
  }

  groups(): GroupRecord[] {
    return [...this.plan.groups.values()].map((group) => this.#revised.get(group.id) ?? group);
  }

  revise(group: GroupRecord): void {
    const before = this.group(group.id);
    if (before === undefined || before === group) return;
    this.load.replace(before, group);
    this.#revised.set(group.id, group);
  }

  revised(id: GroupId): GroupRecord | undefined {
    return this.#revised.get(id);
  }

  /** Failed, and not excused by maintenance. */
  hasFailed(id: ServerId): boolean {
    return this.plan.servers.get(id)?.failedAtMs !== undefined && !this.resting && !this.isInMaintenance(id);
  }

  /** Such a server is about to be restarted, so it is given no copies, and leads only if no other can. */
  isInMaintenance(id: ServerId): boolean {
    return isInMaintenance(this.plan.servers.get(id), this.facts.nowMs);
  }

  isRetiring(id: ServerId): boolean {
    return this.#retiring.has(id);
  }

  /** Whether its copies should be made again elsewhere. */
  isGoing(id: ServerId): boolean {
    return this.#lost.has(id) || this.#retiring.has(id);
  }

  /** Only a copy that is in sync may lead: any other may lack acknowledged writes. */
  canLead(group: GroupRecord, id: ServerId): boolean {
    return group.inSync.includes(id) && isServing(this.plan.servers.get(id)) && this.facts.steady.has(id);
  }

  /** Queries on a leader read the satellites beside it, so a change that can wait does, until those are there. */
  isReadyToLead(group: GroupRecord, id: ServerId): boolean {
    const isAwaited = ({ servers, inSync }: GroupRecord): boolean =>
      !inSync.includes(id) && (servers.includes(id) || (this.#open.includes(id) && !this.resting));
    return this.canLead(group, id) && (group.isSatellite === true || !this.#satellites.some(isAwaited));
  }

  /** The servers that could be given a copy of the group. */
  candidatesFor(group: GroupRecord): ServerId[] {
    return this.#open.filter((id) => !group.servers.includes(id));
  }

  hasRoom(id: ServerId): boolean {
    return this.load.catchingUp(id) < MAX_CATCHING_UP;
  }
}
