/**
 * Sends a batch of rows to the shards that can match them, one call per shard, and merges what comes back: by input
 * row, then by the fragment's sort keys, then by shard. So the order of a result does not depend on timing.
 */
import type { Fragment } from "../../aql/plan/fragment.ts";
import type { Remote } from "../../aql/plan/operators.ts";
import type { Row } from "../../aql/query.ts";
import { type Compare, Heap } from "../../aql/run/sorter.ts";
import { BATCH_ROWS, type Frame, isCutOff, project, type Rows, type Stage } from "../../aql/run/stage.ts";
import { compileValues } from "../../aql/run/values.ts";
import { KiB, MiB } from "../../common/limits.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { shardOfValues } from "../../common/sharding/shard-keys.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { compareValues } from "../../common/values/order.ts";
import { assign, attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { toJson } from "../../proto/plan-records.ts";
import { ShardStream } from "./shard-stream.ts";
import type { StatementRun } from "./statement-run.ts";

/** What all the shards of one fragment may have under way at once. */
const BUFFER_BYTES = 4 * MiB;
const MAX_COMBINATIONS = 100_000;

/** One shard's place in the merge. */
interface Lane {
  readonly rank: number;
  readonly stream: ShardStream;
  /** Which rows of the batch it was sent. */
  readonly inputs: readonly number[];
  rows: Value[][];
  at: number;
  /** The input row that its next row belongs to, or the least that it can. */
  input: number;
}

export function remoteStage(remote: Remote, width: number): Stage<StatementRun> {
  const { body, inputs, outputs } = remote;
  const fragment = toJson({ body, inputs, outputs, width } satisfies Fragment);
  const parameterNames = [...parametersIn(body as unknown as Value, new Set())];
  const shardsFor = compileRoute(remote);
  const compare = laneOrder(remote);

  async function open(batch: readonly Row[], run: StatementRun): Promise<Lane[]> {
    const collection = run.collection(remote.collection.id);
    const byShard = new Map<ShardRecord, number[]>();
    for (const [index, row] of batch.entries()) {
      for (const shard of shardsFor(collection, row, run))
        byShard.get(shard)?.push(index) ?? byShard.set(shard, [index]);
    }
    if (byShard.size === 0) return [];
    const shards = [...byShard.keys()].sort((a, b) => a.firstHash - b.firstHash);
    const snapshot = await run.snapshotFor(shards.map(({ group }) => group));
    const { transaction } = run.scope;
    const { timestamp, asOfSerial } =
      remote.readsOwnWrites && transaction !== undefined
        ? { timestamp: transaction.snapshot ?? snapshot, asOfSerial: transaction.serial }
        : { timestamp: snapshot, asOfSerial: run.statistics.intermediateCommits > 0 ? 0 : run.startSerial };
    await transaction?.restoreLostWrites();

    const parameters: ValueObject = {};
    for (const name of parameterNames) assign(parameters, name, attribute(run.parameters, name) ?? null);
    const settings = toJson({ ...run.settings, parameters });
    const replyBytes = Math.min(Math.max(Math.floor(BUFFER_BYTES / shards.length), 16 * KiB), 512 * KiB);
    let everyRow: string | undefined;
    const requests = shards.map((shard) => {
      const indexes = byShard.get(shard) as number[];
      if (indexes.length === batch.length) everyRow ??= encodeInputs(remote, batch, run);
      const text =
        indexes.length === batch.length
          ? everyRow
          : encodeInputs(
              remote,
              indexes.map((i) => batch[i] as Row),
              run,
            );
      return {
        collection,
        shard,
        timestamp,
        asOfSerial,
        fragment,
        inputs: text as string,
        inputRows: indexes.length,
        settings,
        replyBytes,
      };
    });
    return requests.map((request, rank) => {
      const indexes = byShard.get(request.shard) as number[];
      return {
        rank,
        stream: new ShardStream(run, request),
        inputs: indexes,
        rows: [],
        at: 0,
        input: indexes[0] as number,
      };
    });
  }

  async function* merge(lanes: Lane[], batch: readonly Row[], frame: Frame<StatementRun>): Rows {
    const heap = new Heap(lanes, compare);
    let out: Row[] = [];
    for (let lane = heap.top; lane !== undefined; lane = heap.top) {
      const values = lane.rows[lane.at++];
      if (values === undefined || out.length === BATCH_ROWS) {
        if (out.length > 0) yield out;
        out = [];
        if (isCutOff(batch.at(-1) as Row, frame)) return;
      }
      if (values === undefined) {
        lane.rows = (await lane.stream.next()) ?? [];
        lane.at = 0;
      } else {
        const row = (batch[lane.input] as Row).slice();
        for (let i = 0; i < outputs.length; i++) row[outputs[i]?.variable as number] = values[i + 1] as Value;
        out.push(row);
      }
      const next = lane.rows[lane.at];
      if (next !== undefined) lane.input = lane.inputs[next[0] as number] as number;
      if (lane.rows.length === 0 || (next === undefined && lane.stream.hasEnded)) heap.pop();
      else heap.sift();
    }
    if (out.length > 0) yield out;
  }

  return async function* (input, frame) {
    for await (const rows of input) {
      const batch = rows.filter((row) => !isCutOff(row, frame));
      const lanes = await open(batch, frame.run);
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

function compileRoute({
  route,
}: Remote): (collection: CollectionRecord, row: Row, run: StatementRun) => Iterable<ShardRecord> {
  const valuesOf = route?.map(compileValues);
  return (collection, row, run) => {
    const lists = valuesOf?.map((values) => values(row, run));
    if (lists === undefined || lists.reduce((count, list) => count * list.length, 1) > MAX_COMBINATIONS)
      return collection.shards;
    for (const list of lists) run.memory.checkValue(list as Value[]);
    const combinations = lists.reduce<Value[][]>(
      (heads, list) => heads.flatMap((head) => list.map((value) => [...head, value])),
      [[]],
    );
    return new Set(combinations.map((values) => shardOfValues(collection, values)));
  };
}

/** A value that all the rows share, such as a list made before the loop, is sent once. */
function encodeInputs({ inputs }: Remote, rows: readonly Row[], run: StatementRun): string {
  const columns = inputs.map((use) => {
    const isShared = rows.every((row) => row[use.variable] === rows[0]?.[use.variable]);
    return (isShared ? rows.slice(0, 1) : rows).map((row) => project(row[use.variable] ?? null, use));
  });
  run.memory.checkValue(columns);
  return stringifyJson(columns);
}

/** A plan is plain data, so this need not know its operators. */
function parametersIn(node: Value | undefined, names: Set<string>): Set<string> {
  if (isObject(node) && node.kind === "parameter") return names.add(node.name as string);
  if (typeof node !== "object" || node === null || (isObject(node) && node.kind === "literal")) return names;
  for (const child of Object.values(node)) parametersIn(child, names);
  return names;
}
