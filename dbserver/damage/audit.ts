/**
 * Counts the ways in which one copy contradicts itself. When two copies differ, a vote cannot say which is right, and
 * the leader's is as likely to be wrong as the other. But a copy stores much twice over: its documents are in its log
 * and in its counters too.
 */
import { revisionOf } from "../../common/documents/stored.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import {
  type KeyRange,
  type KeyValueReader,
  keyAfter,
  numberKey,
  prefixRange,
} from "../../common/storage/key-value.ts";
import type { LogEntry, ShardState } from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import { documentKey } from "../storage/document-key.ts";
import { LOG_ENTRY } from "../storage/log.ts";
import { readShardState } from "../storage/shard.ts";
import { ENTRIES_END } from "../storage/stored-index.ts";

export async function audit(context: ServerContext, { keys, log, group }: Copy): Promise<number> {
  const { head } = log;
  const store = context.disk.snapshot(prefixRange(keys.all));
  const visitAll = (range: KeyRange, visit: (value: Uint8Array) => void) => visitRange(context, store, range, visit);
  try {
    const states = new Map<number, ShardState>();
    for (const { shard } of context.membership.plan.storedIn(group))
      states.set(shard.id, readShardState(store, keys, shard.id));
    let contradictions = 0;

    for (const [shard, state] of states) {
      const withEntries = state.indexes.filter(({ definition }) => definition.segments === undefined);
      const [documents, ...indexes] = keys.contentsOf(shard, { ...state, indexes: withEntries }) as [
        KeyRange,
        ...KeyRange[],
      ];
      let bytes = 0;
      const count = await visitAll(documents, (value) => {
        bytes += value.length;
      });
      contradictions += Math.abs(count - state.count) + Number(bytes !== state.bytes);
      for (const [i, { from }] of indexes.entries()) {
        const entries = await visitAll({ from, to: from + ENTRIES_END }, () => {});
        contradictions += Math.abs(entries - (withEntries[i]?.entries ?? 0));
      }
      for (const { definition, segments } of state.indexes) {
        for (const { id, bytes, isOpen } of segments?.segments ?? []) {
          const from = keys.generationOf(shard, state.generation) + numberKey(definition.id) + numberKey(id);
          let missing = bytes;
          await visitAll({ from, to: from + ENTRIES_END }, (page) => {
            missing -= page.length;
          });
          contradictions += Number(!isOpen && missing !== 0);
        }
      }
    }

    const logged = await visitAll(keys.rangeOfLog(head), (encoded) => {
      const entry = decodeOrNothing(encoded);
      contradictions += Number(entry === undefined);
      for (const { shard, key, after } of entry?.changes ?? []) {
        const generation = states.get(shard)?.generation ?? 0;
        const stored = store.getText(keys.documentsOf(shard, generation) + documentKey(key)) ?? after;
        // A later revision says nothing about this one.
        contradictions += Number(after !== "" && stored !== after && revisionOf(stored) === revisionOf(after));
      }
    });
    return contradictions + Math.abs(logged - (head.position - head.trimmed));
  } finally {
    store.release();
  }
}

/** Returns how many keys there were. */
async function visitRange(
  { runtime, sizes }: ServerContext,
  store: KeyValueReader,
  range: KeyRange,
  visit: (value: Uint8Array) => void,
): Promise<number> {
  let count = 0;
  for (let from: string | undefined = range.from; from !== undefined; await nextTurn(runtime.clock)) {
    const rows: ReturnType<KeyValueReader["scanBytes"]> = store.scanBytes({ from, to: range.to });
    let cost = 0;
    from = undefined;
    for (const { key, value } of rows) {
      visit(value);
      count++;
      cost += KEY_COST + value.length;
      if (cost < sizes.sendBytes) continue;
      from = keyAfter(key);
      break;
    }
  }
  return count;
}

function decodeOrNothing(encoded: Uint8Array): LogEntry | undefined {
  try {
    return LOG_ENTRY.decode(encoded);
  } catch {
    return undefined;
  }
}
