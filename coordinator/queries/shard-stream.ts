import type { Report } from "../../aql/run/run.ts";
import { refusal } from "../../common/errors.ts";
import type { CollectionRecord, ServerId, ShardRecord } from "../../common/plan/records.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import { parseJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";
import type { FragmentReply, FragmentRequest } from "../../proto/generated/messages.ts";
import { isNotLeader } from "../../proto/not-leader.ts";
import { ignoreCallFailure, NoAnswer } from "../../proto/rpc/failure.ts";
import { shardTarget } from "../data/links.ts";
import type { StatementRun } from "./statement-run.ts";

/** A leader answers within a fraction of this, rows or no rows. */
const FETCH = { timeoutMs: FAILOVER_PATIENCE_MS / 4 };
const MAX_RESUMES = 20;

export interface StreamRequest
  extends Pick<FragmentRequest, "fragment" | "inputs" | "inputRows" | "settings" | "replyBytes"> {
  readonly collection: CollectionRecord;
  readonly shard: ShardRecord;
  readonly timestamp: number | undefined;
  /** The last step of the transaction whose writes it sees. */
  readonly asOfSerial: number;
}

type Fetched = { readonly reply: FragmentReply } | { readonly error: unknown };

/**
 * The rows of a fragment on one shard. One reply is always fetched ahead. If the server goes away, the fragment is run
 * again on the next leader, at the same snapshot, from the row where it broke off.
 */
export class ShardStream {
  readonly #run: StatementRun;
  readonly #request: StreamRequest;
  #timestamp: number | undefined;
  #server: ServerId = "";
  #receivedRows = 0;
  #resumes = 0;
  #ahead: Promise<Fetched> | undefined;

  constructor(run: StatementRun, request: StreamRequest) {
    this.#run = run;
    this.#request = request;
    this.#timestamp = request.timestamp;
    this.#fetchAhead(this.#open());
  }

  get hasEnded(): boolean {
    return this.#ahead === undefined;
  }

  /** Some rows, or `undefined` at the end. */
  async next(): Promise<Value[][] | undefined> {
    const run = this.#run;
    while (this.#ahead !== undefined) {
      const fetched = await this.#ahead;
      run.resume();
      this.#ahead = undefined;
      if ("error" in fetched) throw fetched.error;
      const { cursor, rows: text, timestamp, report } = fetched.reply;
      const rows = parseJson(text) as Value[][];
      this.#timestamp ??= run.adopt(timestamp);
      this.#receivedRows += rows.length;
      if (cursor !== 0) this.#fetchAhead(this.#fetch(cursor));
      run.addReport(JSON.parse(report) as Report);
      if (rows.length > 0) return rows;
    }
    return undefined;
  }

  close(): void {
    const { peers, runtime } = this.#run.parts.links;
    const closing = this.#ahead?.then(async (fetched) => {
      if ("error" in fetched || fetched.reply.cursor === 0) return;
      const request = { cursor: fetched.reply.cursor, receivedRows: 0 };
      await peers.call(this.#server, "CloseFragment", request, FETCH).catch(ignoreCallFailure);
    });
    this.#ahead = undefined;
    if (closing !== undefined) inBackground(runtime, closing);
  }

  #fetchAhead(fetching: Promise<FragmentReply>): void {
    this.#run.statistics.requests++;
    this.#ahead = fetching.then(
      (reply) => ({ reply }),
      (error: unknown) => ({ error }),
    );
  }

  #open(): Promise<FragmentReply> {
    const { parts, scope } = this.#run;
    const { collection, shard, asOfSerial, fragment, inputs, inputRows, settings, replyBytes } = this.#request;
    return parts.links.leaders.call(shard.group, "OpenFragment", (target) => {
      this.#server = parts.links.membership.plan.groups.get(shard.group)?.leader ?? "";
      return {
        target: shardTarget(target, collection, shard),
        timestamp: this.#timestamp,
        keepSnapshot: !parts.prepared.readsOnce,
        fragment,
        inputs,
        inputRows,
        settings,
        query: parts.id,
        memoryLimit: parts.memoryLimit,
        branch: scope.transaction?.branchWithWrites(shard.group, asOfSerial)?.refForReading(target),
        asOfSerial,
        skipRows: this.#receivedRows,
        replyBytes,
      };
    });
  }

  async #fetch(cursor: number): Promise<FragmentReply> {
    try {
      const request = { cursor, receivedRows: this.#receivedRows };
      const reply = await this.#run.parts.links.peers.call(this.#server, "FetchFragment", request, FETCH);
      if (!reply.lost) return reply;
    } catch (error) {
      if (!(error instanceof NoAnswer || isNotLeader(error))) throw error;
    }
    if (++this.#resumes > MAX_RESUMES)
      throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "a shard keeps breaking off its part of the query");
    return this.#open();
  }
}
