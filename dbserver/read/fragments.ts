/** Runs the fragments of queries on this server, and keeps a cursor for each that does not end with its first reply. */
import type { Row } from "../../aql/query.ts";
import { type Column, rowsOf } from "../../aql/run/dispatch.ts";
import type { RunSettings } from "../../aql/run/run.ts";
import { Restart, TENTATIVE_MS } from "../../cluster/snapshots.ts";
import { BusyMap } from "../../common/busy-map.ts";
import { ArangoError } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { hasRoomNow } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import { parseJson } from "../../common/values/json.ts";
import { assign, type Value } from "../../common/values/value.ts";
import {
  type CursorRequest,
  type FragmentPart,
  type FragmentReply,
  type FragmentRequest,
  FragmentStatus,
} from "../../proto/generated/messages.ts";
import { deposed, isNotLeader, planIsBehind } from "../../proto/refusals.ts";
import { toFailure } from "../../proto/rpc/failure.ts";
import { Accounts } from "./accounts.ts";
import { FragmentCursor } from "./cursor.ts";
import { type FragmentCall, FragmentRun } from "./fragment-run.ts";
import type { GroupReader } from "./group-reader.ts";
import { ReceivedParcels } from "./parcels.ts";
import { type Compiled, CompiledPlans } from "./plans.ts";
import type { ReadService } from "./service.ts";

/** A reply goes out after this long even with no rows, so that the coordinator can notice that it should stop. */
const REPLY_WITHIN_MS = 200;
/** A fixed snapshot needs the clocks of other servers, which a walk that stays in its group should seldom trouble. */
const TENTATIVE_WALK_MS = 1000;
/** A fragment that ends within this long is run at once the next time. */
const QUICK_MS = 20;
/** The parts of a call that come after this much keep their rows for their next reply. */
const CALL_BYTES = 8 * MiB;

/** One that still computes is asked for several times a second, so silence means that its coordinator has gone. */
const BUSY_EXPIRES_AFTER_MS = 5000;
/** One that has rows ready may be waiting for a slow client. */
const IDLE_EXPIRES_AFTER_MS = 60_000;

const NO_ROWS = { cursor: 0, rows: "[]", digest: 0, report: "", validity: { since: 0, until: 0 } };
const LOST: FragmentReply = { ...NO_ROWS, status: FragmentStatus.LOST };
const OUTGROWN: FragmentReply = { ...NO_ROWS, status: FragmentStatus.OUTGROWN };
/** A call that is waiting for a cursor when it is closed will send the coordinator to the next leader. */
const CLOSED = deposed();

interface Running {
  readonly cursor: FragmentCursor;
  readonly run: FragmentRun;
  /** 0 unless it has outlasted the turn in which it began. */
  id: number;
  /** Absent while a call waits for it. */
  expiry?: Timer;
}

/** The values of parcels, by their ids. */
type Unpacked = ReadonlyMap<string, Value[]> | undefined;

export class Fragments {
  readonly parcels: ReceivedParcels;
  readonly #service: ReadService;
  readonly #clock: Clock;
  readonly #plans = new CompiledPlans();
  readonly #open = new BusyMap<number, Running>();
  readonly #accounts: Accounts;

  constructor(service: ReadService) {
    this.#service = service;
    this.#clock = service.context.runtime.clock;
    this.#accounts = new Accounts(service.context.memory);
    this.parcels = new ReceivedParcels(this.#clock, this.#accounts);
  }

  async run(request: FragmentRequest): Promise<FragmentReply[]> {
    const { planId, plan, parts, names } = request;
    const compiled = plan === undefined ? this.#plans.find(planId) : this.#plans.findOrAdd(planId, plan);
    const known = this.#service.context.membership.plan;
    const isBehind = names !== undefined && known.revision < names.planRevision;
    if (isBehind && names.collections.length === 0) return parts.map(() => LOST);
    if (isBehind || !knowsRestores(known, request)) await this.#catchUp(request);
    const hasParcels = request.parcels.length > 0 || parts.some(({ parcels }) => parcels.length > 0);
    const parcels = hasParcels ? await this.#unpack(request) : undefined;
    if (compiled === undefined || (hasParcels && parcels === undefined)) return parts.map(() => LOST);

    const call = { service: this.#service, plans: this.#plans, request, settings: settingsOf(request, parcels) };
    let rows: Row[] = [];
    const inputs = parts.map((part) => {
      if (part.inputs !== "") rows = rowsOf(compiled.fragment, columnsOf(part, parcels), part.inputRows);
      return rows;
    });
    return this.#service.open(parts, request.point, (readers) => {
      const all = readers.map((reader, i) =>
        this.#start(call, compiled, parts[i] as FragmentPart, inputs[i] as Row[], reader),
      );
      const withinMs = !request.isTentative ? REPLY_WITHIN_MS : names === undefined ? TENTATIVE_MS : TENTATIVE_WALK_MS;
      return this.#replies(all, withinMs, request.isTentative);
    });
  }

  /** Needs no leadership: the snapshot was settled when the fragment was opened. */
  async fetch({ cursor, receivedRows }: CursorRequest): Promise<FragmentReply> {
    const running = this.#open.get(cursor);
    if (running?.expiry === undefined || running.cursor.sentRows !== receivedRows) {
      this.close(cursor);
      return LOST;
    }
    running.expiry.cancel();
    running.expiry = undefined;
    return (await this.#replies([running], REPLY_WITHIN_MS, false))[0] as FragmentReply;
  }

  renew(id: number): void {
    const running = this.#open.get(id);
    if (running?.expiry === undefined) return;
    running.expiry.cancel();
    running.expiry = this.#clock.after(IDLE_EXPIRES_AFTER_MS, () => this.#close(running));
  }

  close(id: number): void {
    const running = this.#open.get(id);
    if (running !== undefined) this.#close(running);
  }

  closeAll(): void {
    for (const id of this.#open.keys()) this.close(id);
    this.parcels.dropAll();
  }

  async #catchUp(request: FragmentRequest): Promise<void> {
    const { plan, planChanged } = this.#service.context.membership;
    if (!(await planChanged.until(() => knowsRestores(plan, request), FAILOVER_PATIENCE_MS / 4))) throw planIsBehind();
    // The query goes on without a collection that is still unknown after this, and fails only if it comes to need it.
    await planChanged.until(
      () => request.names?.collections.every(({ id }) => plan.hasIssued(id)) ?? true,
      PROMPT_ANSWER_MS,
    );
  }

  #unpack({ parcels, parts }: FragmentRequest): Promise<Unpacked> {
    return this.parcels.valuesOf([...parcels, ...parts.flatMap((part) => part.parcels)].map(({ id }) => id));
  }

  #start(call: FragmentCall, compiled: Compiled, part: FragmentPart, inputs: Row[], reader: GroupReader): Running {
    const { request } = call;
    const run = new FragmentRun(call, this.#accounts.join(request, "fragments"), part.target.group, reader);
    const beganAtMs = run.monotonicMs();
    const cursor = new FragmentCursor(this.#clock, {
      fragment: compiled.fragment,
      run,
      rows: compiled.pipeline.rows(run, inputs),
      skipRows: part.skipRows,
      skipDigest: part.skipDigest,
      replyBytes: request.replyBytes,
      firstRows: request.firstRows,
      beforeWait: () => run.holdSnapshot(),
      onEnded: () => {
        compiled.isQuick = run.monotonicMs() - beganAtMs < QUICK_MS;
        run.release();
        this.#accounts.leave(request.query, "fragments");
      },
    });
    const running = { cursor, run, id: 0 };
    cursor.start(compiled.isQuick && hasRoomNow(this.#clock));
    if (!cursor.hasEnded) this.#keep(running);
    return running;
  }

  /** Neither rows nor an error may leave before what they were made of is committed. */
  async #replies(all: readonly Running[], withinMs: number, isTentative: boolean): Promise<FragmentReply[]> {
    try {
      const working = all.map(({ cursor }) => cursor.whenReady(withinMs));
      if (working.some((wait) => wait !== undefined)) await Promise.all(working);
      let bytes = 0;
      const replies = all.map((running) => {
        const hasRoom = bytes < CALL_BYTES;
        bytes += running.cursor.bytes;
        return this.#reply(running, hasRoom, isTentative);
      });
      const committing = all.map(({ run }) => run.whenCommitted());
      if (committing.some((wait) => wait !== undefined)) await Promise.all(committing);
      for (const [index, { cursor, rows }] of replies.entries()) {
        const running = all[index] as Running;
        const lastsMs = rows === "[]" && running.cursor.bytes === 0 ? BUSY_EXPIRES_AFTER_MS : IDLE_EXPIRES_AFTER_MS;
        if (this.#open.has(cursor)) running.expiry = this.#clock.after(lastsMs, () => this.#close(running));
      }
      return replies;
    } catch (error) {
      for (const running of all) this.#close(running);
      throw error;
    }
  }

  #reply(running: Running, hasRoom: boolean, isTentative: boolean): FragmentReply {
    const { cursor, run } = running;
    if (isTentative && !(hasRoom && cursor.hasEnded)) {
      this.#close(running);
      return OUTGROWN;
    }
    const { validity } = run;
    try {
      const { rows, digest, isLast } = hasRoom ? cursor.take() : cursor.takeNothing();
      if (isLast) this.#close(running);
      else if (running.id === 0) this.#keep(running);
      const report = JSON.stringify(run.takeReport());
      return { status: FragmentStatus.ROWS, cursor: isLast ? 0 : running.id, rows, digest, validity, report };
    } catch (error) {
      this.#close(running);
      // After a write between its reads, its validity is empty, which says the same to the caller.
      if (error instanceof Restart)
        return error.isOutgrown ? OUTGROWN : { ...NO_ROWS, status: FragmentStatus.ROWS, validity };
      if (!(error instanceof ArangoError) || isNotLeader(error)) throw error;
      return { ...NO_ROWS, status: FragmentStatus.ROWS, validity, failure: toFailure(error) };
    }
  }

  #keep(running: Running): void {
    running.id = this.#service.context.clock.next();
    this.#open.set(running.id, running);
  }

  #close(running: Running): void {
    if (running.id === 0) return;
    this.#open.delete(running.id);
    running.expiry?.cancel();
    running.cursor.close(CLOSED);
  }
}

/** It need not be as new as the coordinator's Plan, which would stop reads while the agency is down. */
function knowsRestores(plan: Plan, { restoredBy }: FragmentRequest): boolean {
  for (const restore of restoredBy) if (!plan.hasIssued(restore) || plan.restores.has(restore)) return false;
  return true;
}

function settingsOf(request: FragmentRequest, parcels: Unpacked): RunSettings {
  const settings = parseJson(request.settings) as unknown as RunSettings;
  for (const { id, parameter = "" } of request.parcels)
    assign(settings.parameters, parameter, parcels?.get(id)?.[0] ?? null);
  return settings;
}

function columnsOf(part: FragmentPart, parcels: Unpacked): Column[] {
  const columns = parseJson(part.inputs) as unknown as Column[];
  for (const { id, column } of part.parcels)
    columns[column] = { values: parcels?.get(id) as Value[], repeats: columns[column]?.repeats ?? [] };
  return columns;
}
