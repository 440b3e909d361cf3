/** Opens, continues and closes the fragments of queries on this server. */

import { type Column, rowsOf } from "../../aql/run/dispatch.ts";
import type { RunSettings } from "../../aql/run/run.ts";
import { BusyMap } from "../../common/busy-map.ts";
import { refusal } from "../../common/errors.ts";
import type { Runtime, Timer } from "../../common/runtime/runtime.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import { parseJson } from "../../common/values/json.ts";
import { assign, type Value } from "../../common/values/value.ts";
import type { CursorRequest, FragmentReply, FragmentRequest, Reach } from "../../proto/generated/messages.ts";
import { deposed } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import type { Groups } from "../group/groups.ts";
import type { Term } from "../group/term.ts";
import { Accounts } from "./accounts.ts";
import { AdjacencyCache } from "./adjacency-cache.ts";
import { CompiledFragments } from "./compiled.ts";
import { FragmentCursor } from "./cursor.ts";
import { FragmentRun, type Host, Outdated } from "./fragment-run.ts";
import { LocalSnapshots } from "./local-snapshots.ts";
import { ReceivedParcels } from "./parcels.ts";

/** One that still computes is asked for several times a second, so silence means that its coordinator has gone. */
const BUSY_EXPIRES_AFTER_MS = 5000;
/** One that has rows ready may be waiting for a slow client. */
const IDLE_EXPIRES_AFTER_MS = 60_000;

/** How long a walk is given to end, or to fill a reply, before it starts again on a snapshot of all groups. */
const NARROW_FOR_MS = 1000;

const LOST: FragmentReply = { cursor: 0, lost: true, rows: "[]", digest: 0, timestamp: 0, report: "" };

interface Open {
  readonly cursor: FragmentCursor;
  readonly run: FragmentRun;
  /** Absent while a call waits for it. */
  expiry?: Timer;
}

export class Fragments {
  readonly parcels: ReceivedParcels;
  readonly #runtime: Runtime;
  readonly #host: Host;
  readonly #open = new BusyMap<number, Open>();
  readonly #accounts: Accounts;

  constructor(context: ServerContext, groups: Groups, adjacencyBytes?: number) {
    this.#runtime = context.runtime;
    this.#accounts = new Accounts(context.memory);
    this.parcels = new ReceivedParcels(context.runtime.clock, this.#accounts);
    const views = new LocalSnapshots(context, groups);
    this.#host = { context, views, compiled: new CompiledFragments(), adjacency: new AdjacencyCache(adjacencyBytes) };
  }

  async open(term: Term, request: FragmentRequest): Promise<FragmentReply> {
    const { reach, timestamp } = request;
    if (reach !== undefined) await this.#catchUp(reach);
    if (reach !== undefined && timestamp === undefined) return this.#openWalk(term, request, reach);
    return this.#start(term, request, timestamp ?? (await term.readClock()), "wide");
  }

  /**
   * A fresh snapshot needs the clock of every leader that will be read, but a walk that stays in its group should
   * trouble no other server. So it starts on this group's clock alone. It starts again, with nothing sent yet, if it
   * cannot widen that snapshot when it leaves the group, or if it still might leave after its first reply.
   */
  async #openWalk(term: Term, request: FragmentRequest, reach: Reach): Promise<FragmentReply> {
    let reply: FragmentReply;
    try {
      reply = await this.#start(term, request, await term.readClock(), "narrow");
    } catch (error) {
      if (error instanceof Outdated) return this.#start(term, request, error.timestamp, "wide");
      throw error;
    }
    if (reply.cursor === 0 || reach.isDisjoint || this.#open.get(reply.cursor)?.run.snapshot === "wide") return reply;
    this.close(reply.cursor);
    return this.#start(term, request, await this.#host.views.freshTimestamp(reach), "wide");
  }

  async #catchUp({ planRevision }: Reach): Promise<void> {
    const { plan, planChanged } = this.#host.context.membership;
    await planChanged.until(() => plan.revision >= planRevision, FAILOVER_PATIENCE_MS / 4);
    if (plan.revision < planRevision)
      throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "a DB server has not learned of the latest changes to the Plan");
  }

  async #start(
    term: Term,
    request: FragmentRequest,
    timestamp: number,
    snapshot: "narrow" | "wide",
  ): Promise<FragmentReply> {
    const { fragment, pipeline } = this.#host.compiled.get(request.fragment);
    const parcels =
      request.parcels.length === 0 ? [] : await this.parcels.valuesOf(request.parcels.map(({ id }) => id));
    if (parcels === undefined) return LOST;
    const { settings, columns } = unpack(request, parcels);
    const inputs = rowsOf(fragment, columns, request.inputRows);
    const own = request.branch && { writes: term.branches.get(request.branch).writes, asOfSerial: request.asOfSerial };

    const lease = await term.views.lease(timestamp);
    const account = this.#accounts.join(request, "fragments");
    const run = new FragmentRun(this.#host, request, settings, { lease, own, account });
    run.snapshot = snapshot;
    const { skipRows, skipDigest, replyBytes, firstRows } = request;
    const cursor = new FragmentCursor(this.#runtime.clock, {
      fragment,
      run,
      rows: pipeline.rows(run, inputs),
      skipRows,
      skipDigest,
      replyBytes,
      firstRows,
      onReply() {
        if (run.snapshot === "narrow") run.snapshot = "committed";
      },
    });
    void cursor.ended.then(() => {
      run.release();
      run.memory.close();
      this.#accounts.leave(request.query, "fragments");
    });
    const id = term.context.clock.next();
    const open = { cursor, run };
    this.#open.set(id, open);
    return this.#reply(id, open, snapshot === "narrow" ? NARROW_FOR_MS : undefined);
  }

  /** Needs no leadership: the snapshot was settled when the fragment was opened. */
  fetch({ cursor, receivedRows }: CursorRequest): FragmentReply | Promise<FragmentReply> {
    const open = this.#open.get(cursor);
    if (open?.expiry !== undefined && open.cursor.sentRows === receivedRows) return this.#reply(cursor, open);
    this.close(cursor);
    return LOST;
  }

  close(id: number): void {
    const open = this.#open.get(id);
    this.#open.delete(id);
    open?.expiry?.cancel();
    // A call that is waiting for it will send the coordinator to the next leader.
    open?.cursor.close(deposed());
  }

  closeAll(): void {
    for (const id of this.#open.keys()) this.close(id);
    this.parcels.dropAll();
  }

  async #reply(id: number, open: Open, withinMs?: number): Promise<FragmentReply> {
    open.expiry?.cancel();
    open.expiry = undefined;
    const { rows, digest, isLast } = await open.cursor.take(withinMs).catch((error: unknown) => {
      this.#open.delete(id);
      throw error;
    });
    if (isLast) this.#open.delete(id);
    else
      open.expiry = this.#runtime.clock.after(rows === "[]" ? BUSY_EXPIRES_AFTER_MS : IDLE_EXPIRES_AFTER_MS, () =>
        this.close(id),
      );
    return {
      cursor: isLast ? 0 : id,
      lost: false,
      rows,
      digest,
      timestamp: open.run.timestamp,
      report: JSON.stringify(open.run.takeReport()),
    };
  }
}

/** `parcels` has the values of each that the request names. */
function unpack(request: FragmentRequest, parcels: readonly Value[][]): { settings: RunSettings; columns: Column[] } {
  const settings = parseJson(request.settings) as unknown as RunSettings;
  const columns = parseJson(request.inputs) as unknown as Column[];
  for (const [index, { parameter, column }] of request.parcels.entries()) {
    const values = parcels[index] as Value[];
    if (parameter !== undefined) assign(settings.parameters, parameter, values[0] ?? null);
    else columns[column] = { values, repeats: columns[column]?.repeats ?? [] };
  }
  return { settings, columns };
}
