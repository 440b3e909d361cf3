/** Runs the fragments of queries on this server, and keeps a cursor for each that does not end with its first reply. */
import type { Row } from "../../aql/query.ts";
import { type Column, rowsOf } from "../../aql/run/dispatch.ts";
import { drive, type Work, wait } from "../../aql/run/work.ts";
import { BusyMap } from "../../common/busy-map.ts";
import { ArangoError } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { hasRoomNow, whenAll } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import { parseJson } from "../../common/values/json.ts";
import { assign, type Value, type ValueObject } from "../../common/values/value.ts";
import {
  type CursorRequest,
  type FragmentPart,
  type FragmentReply,
  type FragmentRequest,
  FragmentStatus,
  type WholeReply,
} from "../../proto/generated/messages.ts";
import { deposed, isNotLeader, planIsBehind } from "../../proto/refusals.ts";
import { toFailure } from "../../proto/rpc/failure.ts";
import { Accounts } from "./accounts.ts";
import { FragmentCursor } from "./cursor.ts";
import { type FragmentCall, FragmentRun } from "./fragment-run.ts";
import { type GroupReader, UNSETTLED } from "./group-reader.ts";
import { ReceivedParcels } from "./parcels.ts";
import { type Compiled, CompiledPlans, QUICK_MS } from "./plans.ts";
import type { ReadService } from "./service.ts";
import { LOST_WHOLE, runWhole } from "./whole-fragment.ts";

/** A reply goes out after this long even with no rows, so that the coordinator can notice that it should stop. */
const REPLY_WITHIN_MS = 200;
/** The parts of a call that come after this much keep their rows for their next reply. */
const CALL_BYTES = 8 * MiB;

/** One that still computes is asked for several times a second, so silence means that its coordinator has gone. */
const BUSY_EXPIRES_AFTER_MS = 5000;
/** One that has rows ready may be waiting for a slow client. */
const IDLE_EXPIRES_AFTER_MS = 60_000;

const NO_ROWS = { cursor: 0, rows: "", digest: 0, validity: { since: 0, until: 0 } };
const LOST: FragmentReply = { ...NO_ROWS, status: FragmentStatus.LOST };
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

/** A request, made ready to run. */
interface Received {
  readonly call: FragmentCall;
  readonly compiled: Compiled;
  /** The input rows of each part. */
  readonly inputs: readonly Row[][];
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

  /** For a query on a tentative snapshot. */
  run(request: FragmentRequest): Promise<WholeReply> {
    return drive(this.#run(request));
  }

  open(request: FragmentRequest): Promise<FragmentReply[]> {
    return drive(this.#openCursors(request));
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
    return (await this.#replies([running]))[0] as FragmentReply;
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

  *#run(request: FragmentRequest): Work<WholeReply> {
    const received = yield* this.#receive(request, true);
    if (received === undefined) return LOST_WHOLE;
    const { call, compiled, inputs } = received;
    // One that reads a few documents by their keys seldom has to wait for any prepared transaction.
    for (let isHasty = compiled.isQuick && hasRoomNow(this.#clock); ; isHasty = false) {
      const readers = yield* this.#service.open(request.parts, request.point, isHasty);
      try {
        const reply = runWhole(call, compiled, inputs, readers);
        return reply instanceof Promise ? yield* wait(reply) : reply;
      } catch (error) {
        if (error !== UNSETTLED) throw error;
      }
    }
  }

  *#openCursors(request: FragmentRequest): Work<FragmentReply[]> {
    const { parts, point } = request;
    const received = yield* this.#receive(request, false);
    if (received === undefined) return parts.map(() => LOST);
    const { call, compiled, inputs } = received;
    const all = (yield* this.#service.open(parts, point)).map((reader, i) =>
      this.#start(call, compiled, parts[i] as FragmentPart, inputs[i] as Row[], reader),
    );
    return yield* wait(this.#replies(all));
  }

  /** `undefined` if the caller must send more: the plan, a parcel, or the names of collections. */
  *#receive(request: FragmentRequest, isTentative: boolean): Work<Received | undefined> {
    const { planId, plan, parts, names, options } = request;
    const compiled = plan === undefined ? this.#plans.find(planId) : this.#plans.findOrAdd(planId, plan);
    const known = this.#service.context.membership.plan;
    const isBehind = names !== undefined && known.revision < names.planRevision;
    if (isBehind && names.collections.length === 0) return undefined;
    if (isBehind || !knowsRestores(known, request)) yield this.#catchUp(request);
    const hasParcels = request.parcels.length > 0 || parts.some(({ parcels }) => parcels.length > 0);
    const parcels = hasParcels ? yield* wait(this.#unpack(request)) : undefined;
    if (compiled === undefined || (hasParcels && parcels === undefined)) return undefined;

    const { maxWarnings, profiles, spillRows, spillBytes } = options;
    const settings = {
      failOnWarning: isTentative || options.failOnWarning,
      maxWarnings,
      profiles,
      spillRows,
      spillBytes,
    };
    const parameters = parametersOf(request, parcels);
    const call = { service: this.#service, plans: this.#plans, request, parameters, settings, isTentative };
    let rows: Row[] = [];
    const inputs = parts.map((part) => {
      const isNew = part.inputs !== "" || part.inputRows !== rows.length;
      if (isNew) rows = rowsOf(compiled.fragment, columnsOf(part, parcels), part.inputRows);
      return rows;
    });
    return { call, compiled, inputs };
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
    const account = this.#accounts.join(request, "fragments");
    const run = new FragmentRun(call, account, [reader], () => this.#accounts.leave(request.query, "fragments"));
    const beganAtMs = run.monotonicMs();
    const cursor = new FragmentCursor(this.#clock, {
      fragment: compiled.fragment,
      run,
      rows: compiled.pipeline.rows(run, inputs, reader.group),
      skipRows: part.skipRows,
      skipDigest: part.skipDigest,
      replyBytes: request.replyBytes,
      firstRows: request.firstRows,
      beforeWait: () => run.holdSnapshot(),
      onEnded: () => {
        compiled.isQuick = run.monotonicMs() - beganAtMs < QUICK_MS;
        run.release();
      },
    });
    const running = { cursor, run, id: 0 };
    cursor.start(compiled.isQuick && hasRoomNow(this.#clock));
    if (!cursor.hasEnded) this.#keep(running);
    return running;
  }

  /** Neither rows nor an error may leave before what they were made of is committed. */
  async #replies(all: readonly Running[]): Promise<FragmentReply[]> {
    try {
      const working = whenAll(all, ({ cursor }) => cursor.whenReady(REPLY_WITHIN_MS));
      if (working !== undefined) await working;
      let bytes = 0;
      const replies = all.map((running) => {
        const hasRoom = bytes < CALL_BYTES;
        bytes += running.cursor.bytes;
        return this.#reply(running, hasRoom);
      });
      const committing = whenAll(all, ({ run }) => run.whenCommitted());
      if (committing !== undefined) await committing;
      for (const [index, { cursor, rows }] of replies.entries()) {
        const running = all[index] as Running;
        const lastsMs = rows === "" && running.cursor.bytes === 0 ? BUSY_EXPIRES_AFTER_MS : IDLE_EXPIRES_AFTER_MS;
        if (this.#open.has(cursor)) running.expiry = this.#clock.after(lastsMs, () => this.#close(running));
      }
      return replies;
    } catch (error) {
      for (const running of all) this.#close(running);
      throw error;
    }
  }

  #reply(running: Running, hasRoom: boolean): FragmentReply {
    const { cursor, run } = running;
    const { validity } = run;
    try {
      const { rows, digest, isLast } = hasRoom ? cursor.take() : cursor.takeNothing();
      if (isLast) this.#close(running);
      else if (running.id === 0) this.#keep(running);
      const report = run.takeReport();
      return { status: FragmentStatus.ROWS, cursor: isLast ? 0 : running.id, rows, digest, validity, report };
    } catch (error) {
      this.#close(running);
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

function parametersOf(request: FragmentRequest, parcels: Unpacked): ValueObject {
  const parameters = parseJson(request.parameters) as ValueObject;
  for (const { id, parameter = "" } of request.parcels) assign(parameters, parameter, parcels?.get(id)?.[0] ?? null);
  return parameters;
}

function columnsOf(part: FragmentPart, parcels: Unpacked): Column[] {
  if (part.inputs === "") return [];
  const columns = parseJson(part.inputs) as unknown as Column[];
  for (const { id, column } of part.parcels)
    columns[column] = { values: parcels?.get(id) as Value[], repeats: columns[column]?.repeats ?? [] };
  return columns;
}
