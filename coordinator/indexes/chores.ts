/**
 * Work on indexes that takes transactions, and so a coordinator, though no client is waiting for it.
 *
 * The Plan says what is to be done, and each index falls to one of the coordinators that it lists as serving. They need not
 * agree on that: a chore keeps nothing that cannot be lost, and two who do it side by side only waste time.
 */
import { isServing } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, IndexId, IndexRecord } from "../../common/plan/records.ts";
import { inBackground, sleep } from "../../common/runtime/waiting.ts";
import { LOOK_AGAIN_MS } from "../../common/timing.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";

/** Does a little of the work, with the collection as it is now. After a call has failed, it is simply asked again. */
export type ChoreStep = (collection: CollectionRecord, index: IndexRecord) => Promise<void>;

export interface Chore {
  isDue(collection: CollectionRecord, index: IndexRecord): boolean;
  begin(): ChoreStep;
}

export function keepDoing({ membership, runtime }: Links, chore: Chore): void {
  const { plan } = membership;
  const running = new Set<IndexId>();
  const isOurs = (collection: CollectionRecord, index: IndexRecord): boolean => {
    if (membership.isClosed || !chore.isDue(collection, index)) return false;
    const serving = plan.serversIn("Coordinator").filter(isServing);
    return serving[index.id % serving.length]?.id === membership.id;
  };
  const run = async (owner: CollectionId, id: IndexId): Promise<void> => {
    running.add(id);
    for (const step = chore.begin(); ; ) {
      const collection = plan.collections.get(owner);
      const index = collection?.indexes?.find((each) => each.id === id);
      if (collection === undefined || index === undefined || !isOurs(collection, index)) break;
      await step(collection, index).catch(
        (error: unknown) => ignoreCallFailure(error) ?? sleep(runtime.clock, LOOK_AGAIN_MS),
      );
    }
    running.delete(id);
    // A restore may have passed the index on to another collection.
    lookForWork();
  };
  const lookForWork = (): void => {
    for (const collection of plan.collections.values()) {
      for (const index of (collection.mirrorOf === undefined && collection.indexes) || []) {
        if (!running.has(index.id) && isOurs(collection, index)) inBackground(runtime, run(collection.id, index.id));
      }
    }
  };
  membership.onPlanChange((edits) => {
    if (edits.some(({ table }) => table === "collections" || table === "servers")) lookForWork();
  });
}
