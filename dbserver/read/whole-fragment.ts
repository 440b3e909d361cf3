/**
 * Runs a fragment to its end on all the shards of a call, one after another, as one run with one reply.
 *
 * This is the way of nearly all small queries, so it has no cursor and keeps nothing. Where one would be needed, it gives
 * up, and the query starts again with [cursors](fragments.ts). That includes errors and warnings: they count only if the
 * caller comes to want that shard's rows, and in the order of the shards.
 */
import type { Row } from "../../aql/query.ts";
import { ROW_SEPARATOR, writeRow } from "../../aql/run/row-text.ts";
import { drive, isWait, type Work, wait } from "../../aql/run/work.ts";
import { Restart, TENTATIVE_MS } from "../../cluster/snapshots.ts";
import { ArangoError } from "../../common/errors.ts";
import { hasRoomNow } from "../../common/runtime/waiting.ts";
import { FragmentStatus, type WholeReply } from "../../proto/generated/messages.ts";
import { isNotLeader } from "../../proto/refusals.ts";
import { Account } from "./accounts.ts";
import { type FragmentCall, FragmentRun } from "./fragment-run.ts";
import type { GroupReader } from "./group-reader.ts";
import { type Compiled, QUICK_MS } from "./plans.ts";

/** A fixed snapshot needs the clocks of other servers, which a walk that stays in its group should seldom trouble. */
const TENTATIVE_WALK_MS = 1000;

const NO_ROWS = { rows: "", rowsPerPart: [], validity: { since: 0, until: 0 } };
export const LOST_WHOLE: WholeReply = { ...NO_ROWS, status: FragmentStatus.LOST };
const OUTGROWN: WholeReply = { ...NO_ROWS, status: FragmentStatus.OUTGROWN };

/** `inputs` has the rows of each reader's part. Gives a promise only if it had to wait. */
export function runWhole(
  call: FragmentCall,
  compiled: Compiled,
  inputs: readonly Row[][],
  readers: readonly GroupReader[],
): WholeReply | Promise<WholeReply> {
  const { clock } = call.service.context.runtime;
  const account = new Account(call.request, call.service.context.memory);
  const run = new FragmentRun(call, account, readers, () => account.memory.close());
  const work = replyOf(run, call, compiled, inputs);
  const first = work.next();
  if (first.done) return first.value;

  return new Promise((resolve, reject) => {
    // It may be waiting for a server that is down. The caller does not wait with it.
    const deadline = clock.after(call.request.names === undefined ? TENTATIVE_MS : TENTATIVE_WALK_MS, () => {
      run.stop(new Restart(true));
      resolve(OUTGROWN);
    });
    void drive(work, first)
      .then(resolve, reject)
      .then(() => deadline.cancel());
  });
}

function* replyOf(
  run: FragmentRun,
  call: FragmentCall,
  compiled: Compiled,
  inputs: readonly Row[][],
): Work<WholeReply> {
  const { parts, firstRows, replyBytes } = call.request;
  const beganAtMs = run.monotonicMs();
  const rowsPerPart: number[] = [];
  let rows = "";
  try {
    if (!compiled.isQuick || !hasRoomNow(call.service.context.runtime.clock)) yield run.holding(run.pause());
    for (let part = 0; part < parts.length; part++) {
      let count = 0;
      for (const batch of compiled.pipeline.rows(run, inputs[part] as Row[], parts[part]?.target.group)) {
        if (isWait(batch)) {
          yield run.holding(batch);
          continue;
        }
        for (const row of batch) {
          if (++count > firstRows || rows.length > replyBytes * parts.length) return OUTGROWN;
          const writing = writeRow(compiled.fragment, row, run);
          const text = typeof writing === "string" ? writing : yield* wait(run.holding(writing));
          rows = rows === "" ? text : rows + ROW_SEPARATOR + text;
        }
      }
      rowsPerPart.push(count);
    }
  } catch (error) {
    // After a write between its reads, its validity is empty, which says the same to the caller.
    if (error instanceof Restart && !error.isOutgrown)
      return { ...NO_ROWS, status: FragmentStatus.ROWS, validity: run.validity };
    if (error instanceof Restart || (error instanceof ArangoError && !isNotLeader(error))) return OUTGROWN;
    throw error;
  } finally {
    compiled.isQuick = run.monotonicMs() - beganAtMs < QUICK_MS;
    run.release();
  }
  const committing = run.whenCommitted();
  if (committing !== undefined) yield committing;
  return { status: FragmentStatus.ROWS, rows, rowsPerPart, validity: run.validity, report: run.takeReport() };
}
