/**
 * Carries the changes of smart edges over to their mirrors.
 *
 * Invariant: in every snapshot, an edge whose target is in another shard group has a mirror there with the same text.
 * The edge is written first, and its shard answers with what it stored; that is copied in the same transaction. So
 * patches, computed values and revisions are worked out once, and the lock on an edge stands for its mirror too.
 */
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { shardOf } from "../../common/sharding/shard-keys.ts";
import { crossesGroups } from "../../common/sharding/smart-keys.ts";
import {
  OperationKind,
  type OperationOptions,
  type OperationResult,
  OverwriteMode,
} from "../../proto/generated/messages.ts";
import { type Batch, type IndexedOperation, outcomeOf, type WritePlan, type WriteRecorder } from "./write-plan.ts";

/** Good for one run of a plan. */
export class MirrorWrites implements WriteRecorder {
  readonly collection: CollectionRecord;
  readonly options: OperationOptions;
  readonly returnedBytes = 0;
  /** Stands in for the plan while the edges are written. */
  readonly edges: WriteRecorder;
  readonly #plan: WritePlan;
  readonly #batches = new Map<ShardRecord, Batch>();

  constructor(mirror: CollectionRecord, plan: WritePlan) {
    this.collection = mirror;
    this.options = { ...plan.options, returnOld: false, returnNew: false };
    this.#plan = plan;
    this.edges = {
      collection: plan.collection,
      options: { ...plan.options, returnNew: true },
      get returnedBytes(): number {
        return plan.returnedBytes;
      },
      record: (operations, results) => this.#recordEdges(operations, results),
    };
  }

  get batches(): Batch[] {
    return [...this.#batches.values()];
  }

  /** The edge is already written, so a mirror that is refused must fail the whole request. */
  record(_operations: readonly IndexedOperation[], results: readonly OperationResult[]): void {
    const refused = results.find(({ errorNum }) => errorNum !== 0);
    if (refused !== undefined) throw outcomeOf(refused, this).error;
  }

  #recordEdges(operations: readonly IndexedOperation[], results: readonly OperationResult[]): void {
    const plan = this.#plan;
    for (const [i, { errorNum, key, revision, oldRevision, new: body = "" }] of results.entries()) {
      const { kind, index } = operations[i] as IndexedOperation;
      const hasChanged = errorNum === 0 && (kind === OperationKind.REMOVE || revision !== oldRevision);
      if (!hasChanged || !crossesGroups(plan.collection, key)) continue;
      const shard = shardOf(this.collection, key, {});
      const batch = this.#batches.get(shard) ?? { shard, operations: [] };
      this.#batches.set(shard, batch);
      batch.operations.push({ index, kind: OperationKind.MIRROR, key, body, overwrite: OverwriteMode.CONFLICT });
    }
    plan.record(operations, results);
  }
}
