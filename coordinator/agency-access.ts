import { refusal } from "../common/errors.ts";
import type { LogAnswer, LogQuestion } from "../common/monitoring/log-book.ts";
import type { Command, CommandResult } from "../common/plan/commands.ts";
import { isServing } from "../common/plan/plan.ts";
import type { GroupId, ServerId, ServerRecord } from "../common/plan/records.ts";
import { FAILOVER_PATIENCE_MS, PROMPT_ANSWER_MS } from "../common/timing.ts";
import type { ServerReport } from "../proto/generated/messages.ts";
import { toJson } from "../proto/plan-records.ts";
import { outcomeUnknown } from "../proto/refusals.ts";
import { ignoreCallFailure, NoAnswer } from "../proto/rpc/failure.ts";
import type { Links } from "./data/links.ts";
import type { AgencyAccess, ClusterHealth, GroupHealth, ServerHealth } from "./services.ts";

/** Long enough for another agency process to be elected. */
const HEALTH_PATIENCE_MS = 5000;
/** Long enough for the feed's group to fail over. */
const TICK_PATIENCE_MS = 5000;
/** It reads every copy. A group that has no leader is soon given up on, so that the others get their turn. */
const VERIFY_CALL = { timeoutMs: 24 * 3_600_000, patienceMs: 5000 };

export class RemoteAgency implements AgencyAccess {
  readonly #links: Links;

  constructor(links: Links) {
    this.#links = links;
  }

  async change(command: Command): Promise<CommandResult> {
    const { runtime, membership } = this.#links;
    const request = { request: runtime.uuid(), command: toJson(command) };
    const { id, revision } = await membership.agency
      .persist("ChangePlan", request, FAILOVER_PATIENCE_MS)
      .catch((error) => {
        throw error instanceof NoAnswer && error.maybeDelivered ? outcomeUnknown(error.message) : asRefusal(error);
      });
    const { plan, planChanged } = membership;
    // The agency has waited for us, unless it took us for failed.
    if (!(await planChanged.until(() => plan.revision >= revision, FAILOVER_PATIENCE_MS)))
      throw refusal("CLUSTER_TIMEOUT", "the change was made, but this coordinator has lost touch with the agency");
    // Once the change has its tick, what the client does next comes after it in the feed.
    const last = plan.history.unstamped.at(-1)?.id ?? 0;
    await planChanged.until(() => plan.history.unstamped.every((record) => record.id > last), TICK_PATIENCE_MS);
    return { id };
  }

  async health(): Promise<ClusterHealth> {
    const { agency } = this.#links.membership;
    const { servers, agents } = await agency.persist("Health", {}, HEALTH_PATIENCE_MS).catch((error) => {
      throw asRefusal(error);
    });
    type Status = ServerHealth["status"];
    return {
      servers: servers.map(({ id, status, silentMs }) => ({ id, status: status as Status, silentMs })),
      agents: agents.map(({ agent: { id, address, version }, leading, status, silentMs }) => ({
        id,
        address,
        version,
        leading,
        status: status as Status,
        silentMs,
      })),
    };
  }

  async groupHealth(): Promise<GroupHealth[]> {
    return [...(await this.serverReports()).values()].flatMap(({ groups }) => groups);
  }

  async serverReports(): Promise<Map<ServerId, ServerReport>> {
    const { membership, peers } = this.#links;
    const servers = membership.plan.serversIn("DBServer").filter(isServing);
    const reports = await Promise.all(
      servers.map(({ id }) => peers.call(id, "Report", {}, { timeoutMs: PROMPT_ANSWER_MS }).catch(ignoreCallFailure)),
    );
    return new Map(servers.flatMap(({ id }, index) => (reports[index] ? [[id, reports[index]]] : [])));
  }

  async verify(group: GroupId): Promise<readonly ServerId[]> {
    return (await this.#links.leaders.call(group, "Verify", (target) => target, VERIFY_CALL)).servers;
  }

  async usage(): ReturnType<AgencyAccess["usage"]> {
    const { membership, peers } = this.#links;
    const servers = membership.plan.serversIn("DBServer").filter(isServing);
    const answers = await Promise.all(
      servers.map(({ id }) => peers.call(id, "Usage", {}, { timeoutMs: PROMPT_ANSWER_MS }).catch(ignoreCallFailure)),
    );
    return servers.flatMap(({ id }, index) => (answers[index] ? [{ id, ...answers[index] }] : []));
  }

  async metricsOf(server: string, timeoutMs: number): Promise<string | undefined> {
    return (await this.#links.peers.call(server, "Metrics", {}, { timeoutMs }).catch(ignoreCallFailure))?.text;
  }

  async logOf(server: ServerId, question: LogQuestion): Promise<LogAnswer | undefined> {
    const asking = this.#links.peers.call(
      server,
      "Log",
      { json: JSON.stringify(question) },
      { timeoutMs: PROMPT_ANSWER_MS },
    );
    const reply = await asking.catch(ignoreCallFailure);
    return reply?.json ? JSON.parse(reply.json) : undefined;
  }

  async compact(thorough: boolean): Promise<ServerRecord[]> {
    const { membership, peers } = this.#links;
    const servers = membership.plan.serversIn("DBServer");
    const answers = await Promise.all(
      servers.map(({ id }) =>
        peers.call(id, "Compact", { thorough }, { timeoutMs: PROMPT_ANSWER_MS }).catch(ignoreCallFailure),
      ),
    );
    return servers.filter((_, index) => answers[index] === undefined);
  }
}

function asRefusal(error: unknown): unknown {
  return error instanceof NoAnswer ? refusal("CLUSTER_AGENCY_COMMUNICATION_FAILED", error.message) : error;
}
