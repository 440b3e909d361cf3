/**
 * Has fragments run on the shards, with one call to each server.
 *
 * On a tentative snapshot, that call brings all their rows, and the servers keep nothing. Whatever does not fit in one
 * short call restarts the query on a fixed snapshot, where each shard's rows come as a [stream](fragment-streams.ts).
 */
import type { Delivery, DispatchOptions, RowStream } from "../aql/run/dispatch.ts";
import { readRows } from "../aql/run/row-text.ts";
import { type Work, wait } from "../aql/run/work.ts";
import type { Value } from "../common/values/value.ts";
import { FragmentStatus } from "../proto/generated/messages.ts";
import { type Caller, type Dispatch, encodeDeliveries, requestFor } from "./fragment-requests.ts";
import { openStreams } from "./fragment-streams.ts";
import type { Answer } from "./leaders.ts";
import { Restart } from "./snapshots.ts";

type Answers = Answer<"RunFragment">[];

/** Gives a stream for each delivery. */
export function* sendFragments(
  caller: Caller,
  deliveries: readonly Delivery[],
  options: DispatchOptions,
): Work<RowStream[]> {
  const { run, snapshot, links } = caller;
  if (deliveries.length === 0) return [];
  // Everything is encoded before anything is sent, so that a refusal leaves no stream open.
  const dispatches = encodeDeliveries(caller, deliveries, options);
  if (!caller.parcels.isEmpty) snapshot.requireFixed();
  const choosing = snapshot.whenReady(deliveries);
  if (choosing !== undefined) {
    yield* wait(choosing);
    run.resume();
  }
  // The calls of one turn to one server travel as one message.
  run.countRequests(options.operator, links.leaders.countLeaders(deliveries));
  if (!snapshot.isTentative) return dispatches.flatMap(openStreams);

  const all = yield* wait(Promise.all(dispatches.map((dispatch) => callLeaders(dispatch, false))));
  const streams: RowStream[] = [];
  for (const [index, dispatch] of dispatches.entries()) {
    const first = all[index] as Answers;
    const isLost = first.some(({ reply }) => reply.status === FragmentStatus.LOST);
    const answers = isLost ? yield* wait(callLeaders(dispatch, true)) : first;
    run.resume();
    yield* receive(dispatch, answers, streams);
  }
  return streams;
}

function callLeaders(dispatch: Dispatch, isRetry: boolean): Promise<Answers> {
  return dispatch.caller.links.leaders.callAll(dispatch.parts, {
    method: "RunFragment",
    request: (parts, targets, server) => requestFor(dispatch, parts, targets, server, isRetry),
  });
}

/** Adds a stream for each part. */
function* receive(
  { caller: { run, snapshot }, fragment, parts }: Dispatch,
  answers: Answers,
  streams: RowStream[],
): Work {
  const first = streams.length;
  for (let i = 0; i < parts.length; i++) streams.push(NO_ROWS);
  for (const { places, reply } of answers) {
    if (reply.status !== FragmentStatus.ROWS) throw new Restart(true);
    snapshot.accept(reply.validity);
    if (reply.report !== undefined) run.addReport(reply.report);
    run.spend(reply.rows.length);
    const reading = readRows(fragment.plan, reply.rows, run);
    const rows = Array.isArray(reading) ? reading : yield* wait(reading);
    for (let index = 0, start = 0; start < rows.length; index++) {
      const end = start + (reply.rowsPerPart[index] as number);
      if (end > start) streams[first + (places[index] as number)] = new WholeStream(rows.slice(start, end));
      start = end;
    }
    if (run.isDue()) yield run.pause();
  }
}

/** Rows that have all come. */
class WholeStream implements RowStream {
  #rows: Value[][] | undefined;

  constructor(rows: Value[][] | undefined) {
    this.#rows = rows;
  }

  get hasEnded(): boolean {
    return this.#rows === undefined;
  }

  // biome-ignore lint/correctness/useYield: it has nothing to wait for.
  *next(): Work<Value[][] | undefined> {
    const rows = this.#rows;
    this.#rows = undefined;
    return rows;
  }

  close(): void {}
}

const NO_ROWS = new WholeStream(undefined);
