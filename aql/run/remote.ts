/**
 * Sends a batch of rows to the shards that can match them, and merges what comes back: by input
 * row, then by the fragment's sort keys, then by shard. So the order of a result does not depend on timing.
 */
import { compareValues } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { compileWindow } from "../compile/loops.ts";
import { type OperatorOf, perCollection, type Remote } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { type DispatchingRun, dealOut, PreparedFragment, type RowStream, type Share } from "./dispatch.ts";
import { compileRouting } from "./routing.ts";
import { type Compare, Heap } from "./sorter.ts";
import { BATCH_ROWS, type Frame, isCutOff, type Rows, type Stage } from "./stage.ts";
import { isWait, type Work } from "./work.ts";

/** The rows after a fragment may yet be filtered, so a shard's first reply has room for this many under any limit. */
const FEWEST_ROWS = 32;

/** One shard's place in the merge. */
interface Lane {
  readonly rank: number;
  readonly stream: RowStream;
  /** Which rows of the batch it was sent. */
  readonly inputs: readonly number[];
  rows: Value[][];
  at: number;
  /** The input row that its next row belongs to, or the least that it can. */
  input: number;
}

export function remoteStage(remote: OperatorOf<"remote">, width: number): Stage<DispatchingRun> {
  const { id, inputs, outputs, passed, readsOwnWrites } = remote;
  const targets = perCollection(remote).map(({ collection, body, passed }) => ({
    id: collection.id,
    fragment: new PreparedFragment({ body, inputs, outputs, passed, width }),
  }));
  const received = [...outputs, ...(passed ? [passed] : [])].map(({ variable }) => variable);
  const routesOf = compileRouting(remote);
  const compare = laneOrder(remote);
  const windowOf = remote.wanted && compileWindow(remote.wanted);

  function* open(batch: readonly Row[], run: DispatchingRun): Work<Lane[]> {
    const shares: Share[] = [];
    for (const target of targets) {
      const [collection, chosen] = [run.collection(target.id), run.chosenShards?.get(target.id)];
      const routes = routesOf && (yield* routesOf(collection, batch, run));
      for (const share of dealOut(target.fragment, collection, batch, routes))
        if (chosen?.has(share.shard.id) !== false) shares.push(share);
    }
    const firstRows = Math.min(BATCH_ROWS, batch.length * Math.max(FEWEST_ROWS, windowOf?.(run).end ?? BATCH_ROWS));
    const streams = yield* run.dispatch(shares, { operator: id, firstRows, readsOwnWrites });
    const lanes: Lane[] = [];
    for (let rank = 0; rank < shares.length; rank++) {
      const [stream, { inputs }] = [streams[rank] as RowStream, shares[rank] as Share];
      if (!stream.hasEnded) lanes.push({ rank, stream, inputs, rows: [], at: 0, input: inputs[0] as number });
    }
    return lanes;
  }

  function* merge(lanes: Lane[], batch: readonly Row[], frame: Frame): Rows {
    const heap = new Heap(lanes, compare);
    let out: Row[] = [];
    for (let lane = heap.top; lane !== undefined; lane = heap.top) {
      const values = lane.rows[lane.at++];
      // The first replies of all shards make one batch, so that the inner side of a join takes one round for them.
      const isFirstReply = lane.rows.length === 0 && frame.wanted === undefined;
      if ((values === undefined && !isFirstReply) || out.length === BATCH_ROWS) {
        if (out.length > 0) yield out;
        out = [];
        if (isCutOff(batch.at(-1) as Row, frame)) return;
      }
      if (values === undefined) {
        lane.rows = (yield* lane.stream.next()) ?? [];
        lane.at = 0;
      } else {
        const row = (batch[lane.input] as Row).slice();
        for (let i = 0; i < received.length; i++) row[received[i] as number] = values[i + 1] as Value;
        out.push(row);
      }
      const next = lane.rows[lane.at];
      if (next !== undefined) lane.input = lane.inputs[next[0] as number] as number;
      if (lane.rows.length === 0 || (next === undefined && lane.stream.hasEnded)) heap.pop();
      else heap.sift();
    }
    if (out.length > 0) yield out;
  }

  return function* (input, frame) {
    for (const rows of input) {
      if (isWait(rows)) {
        yield rows;
        continue;
      }
      const batch = rows.filter((row) => !isCutOff(row, frame));
      const lanes = yield* open(batch, frame.run);
      try {
        yield* merge(lanes, batch, frame);
      } finally {
        for (const { stream } of lanes) stream.close();
      }
    }
  };
}

/** A lane whose rows have not come yet counts as having the least that it could, so it is waited for only if need be. */
function laneOrder({ order, outputs }: Remote): Compare<Lane> {
  const keys = order.map(({ variable, descending }) => ({
    place: 1 + outputs.findIndex((use) => use.variable === variable),
    sign: descending ? -1 : 1,
  }));
  return (a, b) => {
    if (a.input !== b.input || keys.length === 0) return a.input - b.input || a.rank - b.rank;
    const [ours, theirs] = [a.rows[a.at], b.rows[b.at]];
    if (ours === undefined || theirs === undefined) return Number(ours !== undefined) - Number(theirs !== undefined);
    for (const { place, sign } of keys) {
      // A key that the fragment does not set is the same in all its rows.
      const result = place === 0 ? 0 : compareValues(ours[place] as Value, theirs[place] as Value);
      if (result !== 0) return sign * result;
    }
    return a.rank - b.rank;
  };
}
