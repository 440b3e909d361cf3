/**
 * Carries the changes of smart edges over to their mirrors.
 *
 * Invariant: in every snapshot, an edge whose target is in another shard group has a mirror there with the same text.
 * The edge is written first, and its shard answers with what it stored; that is copied in the same transaction. So
 * patches, computed values and revisions are worked out once, and the lock on an edge stands for its mirror too.
 */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { crossesGroups } from "../../common/sharding/smart-keys.ts";
import {
  OperationKind,
  type OperationOptions,
  type OperationResult,
  OverwriteMode,
} from "../../proto/generated/messages.ts";
import {
  type Batch,
  batchesByKey,
  type IndexedOperation,
  outcomeOf,
  recordingBy,
  type WritePlan,
  type WriteRecorder,
} from "./write-plan.ts";

/** Good for one run of a plan. */
export class MirrorWrites implements WriteRecorder {
  readonly collection: CollectionRecord;
  readonly options: OperationOptions;
  readonly returnedBytes = 0;
  /** Stands in for the plan while the edges are written. */
  readonly edges: WriteRecorder;
  readonly #plan: WritePlan;
  /** By their places in the request. An edge may be written again, or taken back, for the sake of a global index. */
  readonly #operations: (IndexedOperation | undefined)[];

  constructor(mirror: CollectionRecord, plan: WritePlan) {
    this.collection = mirror;
    this.options = { ...plan.options, returnOld: false, returnNew: false };
    this.#plan = plan;
    this.#operations = new Array(plan.outcomes.length);
    this.edges = recordingBy(plan, { ...plan.options, returnNew: true }, (operations, results) =>
      this.#recordEdges(operations, results),
    );
  }

  get batches(): Batch[] {
    return batchesByKey(
      this.collection,
      this.#operations.filter((operation) => operation !== undefined),
    );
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
      this.#operations[index] =
        hasChanged && crossesGroups(plan.collection, key)
          ? { index, kind: OperationKind.MIRROR, key, body, overwrite: OverwriteMode.CONFLICT }
          : undefined;
    }
    plan.record(operations, results);
  }
}
