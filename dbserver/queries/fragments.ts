/** Opens, continues and closes the fragments of queries on this server. */
import type { Fragment } from "../../aql/plan/fragment.ts";
import { Memory } from "../../aql/run/memory.ts";
import { emptyRow, Pipeline } from "../../aql/run/pipeline.ts";
import { Run, type RunSettings } from "../../aql/run/run.ts";
import { type ShardRun, scanStage } from "../../aql/run/scan.ts";
import type { ShardSource } from "../../aql/storage.ts";
import { refusal } from "../../common/errors.ts";
import { KiB, LIMIT_FLAGS } from "../../common/limits.ts";
import type { CollectionId } from "../../common/plan/records.ts";
import { Recent } from "../../common/recent.ts";
import type { Runtime, Timer } from "../../common/runtime/runtime.ts";
import { parseJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";
import type { CursorRequest, FragmentReply, FragmentRequest } from "../../proto/generated/messages.ts";
import { deposed } from "../../proto/not-leader.ts";
import { type OwnWrites, shardSource } from "../documents/source.ts";
import type { View } from "../documents/view.ts";
import type { Term } from "../term.ts";
import { FragmentCursor } from "./cursor.ts";

const COMPILED_KEPT = 1000;
const LONGEST_KEPT = 64 * KiB;
/** One that still computes is asked for several times a second, so silence means that its coordinator has gone. */
const BUSY_EXPIRES_AFTER_MS = 5000;
/** One that has rows ready may be waiting for a slow client. */
const IDLE_EXPIRES_AFTER_MS = 60_000;

const LOST: FragmentReply = { cursor: 0, lost: true, rows: "[]", timestamp: 0, report: "" };

interface Open {
  readonly cursor: FragmentCursor;
  readonly run: Run;
  readonly timestamp: number;
  /** Absent while a call waits for it. */
  expiry?: Timer;
}

class FragmentRun extends Run implements ShardRun {
  readonly source: (collection: CollectionId) => ShardSource;

  constructor(runtime: Runtime, settings: RunSettings, memory: Memory, source: FragmentRun["source"]) {
    super(runtime, settings, memory);
    this.source = source;
  }
}

export class Fragments {
  readonly #runtime: Runtime;
  readonly #compiled = new Recent<string, { fragment: Fragment; pipeline: Pipeline<ShardRun> }>(COMPILED_KEPT);
  readonly #open = new Map<number, Open>();
  readonly #memory: Memory;
  readonly #accounts = new Map<string, { readonly memory: Memory; fragments: number }>();

  constructor(runtime: Runtime, memory: Memory) {
    this.#memory = memory;
    this.#runtime = runtime;
  }

  async open(term: Term, request: FragmentRequest): Promise<FragmentReply> {
    const { fragment, pipeline } = this.#compile(request.fragment);
    const columns = parseJson(request.inputs) as Value[][];
    const inputs = Array.from({ length: request.inputRows }, (_, index) => {
      const row = emptyRow(fragment.width);
      for (const [i, { variable }] of fragment.inputs.entries())
        row[variable] = columns[i]?.at(index % columns[i].length) ?? null;
      return row;
    });
    const settings = parseJson(request.settings) as unknown as RunSettings;
    const own = request.branch && { writes: term.branches.get(request.branch).writes, asOfSerial: request.asOfSerial };

    const lease = await term.views.lease(request.timestamp ?? (await term.readClock()));
    const memory = this.#joinAccount(request);
    const run = new FragmentRun(this.#runtime, settings, memory, (id) => sourceOf(term, lease.view, id, own));
    const { skipRows, replyBytes } = request;
    const cursor = new FragmentCursor(this.#runtime.clock, {
      fragment,
      run,
      rows: pipeline.rows(run, inputs),
      skipRows,
      replyBytes,
    });
    void cursor.ended.then(() => {
      lease.release(request.keepSnapshot);
      memory.close();
      this.#leaveAccount(request.query);
    });
    const id = term.context.clock.next();
    const open = { cursor, run, timestamp: lease.timestamp };
    this.#open.set(id, open);
    return this.#reply(id, open);
  }

  /** Needs no leadership: the snapshot was settled when the fragment was opened. */
  fetch({ cursor, receivedRows }: CursorRequest): FragmentReply | Promise<FragmentReply> {
    const open = this.#open.get(cursor);
    if (open?.expiry !== undefined && open.cursor.sentRows === receivedRows) return this.#reply(cursor, open);
    this.close(cursor);
    return LOST;
  }

  close(id: number): void {
    const open = this.#open.get(id);
    this.#open.delete(id);
    open?.expiry?.cancel();
    // A call that is waiting for it will send the coordinator to the next leader.
    open?.cursor.close(deposed());
  }

  closeAll(): void {
    for (const id of this.#open.keys()) this.close(id);
  }

  async #reply(id: number, open: Open): Promise<FragmentReply> {
    open.expiry?.cancel();
    open.expiry = undefined;
    const { rows, isLast } = await open.cursor.take().catch((error: unknown) => {
      this.#open.delete(id);
      throw error;
    });
    if (isLast) this.#open.delete(id);
    else
      open.expiry = this.#runtime.clock.after(rows === "[]" ? BUSY_EXPIRES_AFTER_MS : IDLE_EXPIRES_AFTER_MS, () =>
        this.close(id),
      );
    return {
      cursor: isLast ? 0 : id,
      lost: false,
      rows,
      timestamp: open.timestamp,
      report: JSON.stringify(open.run.takeReport()),
    };
  }

  #compile(text: string): { fragment: Fragment; pipeline: Pipeline<ShardRun> } {
    let compiled = this.#compiled.get(text);
    if (compiled === undefined) {
      const fragment = parseJson(text) as unknown as Fragment;
      const pipeline = new Pipeline<ShardRun>(fragment.body, (operator) =>
        operator.kind === "scan" ? scanStage(operator) : undefined,
      );
      compiled = { fragment, pipeline };
      if (text.length <= LONGEST_KEPT) this.#compiled.set(text, compiled);
    }
    return compiled;
  }

  #joinAccount({ query, memoryLimit }: FragmentRequest): Memory {
    const name = `memoryLimit, or ${LIMIT_FLAGS.queryBytes}`;
    const account = this.#accounts.get(query) ?? { memory: new Memory(memoryLimit, name, this.#memory), fragments: 0 };
    this.#accounts.set(query, account);
    account.fragments++;
    return account.memory.share();
  }

  #leaveAccount(query: string): void {
    const account = this.#accounts.get(query);
    if (account !== undefined && --account.fragments === 0) this.#accounts.delete(query);
  }
}

function sourceOf(
  { context, copy }: Term,
  view: View,
  collection: CollectionId,
  own: OwnWrites | undefined,
): ShardSource {
  const shard = context.membership.plan.collections.get(collection)?.shards.find(({ group }) => group === copy.group);
  if (shard === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
  return shardSource(view, shard.id, own);
}
