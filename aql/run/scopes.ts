/** What the stages share that hold something for each scope, such as all its rows, until the scope ends. */
import type { Value } from "../../common/values/value.ts";
import type { Row } from "../query.ts";
import type { Memory } from "./memory.ts";
import { eachBatch, type Frame, type Produced, type Rows, scopeOf } from "./stage.ts";

const ROW_BYTES = 96;

/** Takes the rows of one scope. */
export interface Sink {
  /** Returns the row if it is to be passed on at once. */
  add(row: Row): Row | undefined;
  /** Asked after each row. If it says so, `makeRoom` is called. */
  isFull?(): boolean;
  makeRoom?(): Produced;
  finish(): Produced;
  /** Gives back what it has besides the memory that it was opened with. It is called however the scope ends. */
  close?(): void;
}

type OpenSink = (memory: Memory, seed: Row) => Sink;

/** With `evenIfEmpty`, a scope that has no rows gets a sink too. */
export function* byScope(input: Rows, frame: Frame, open: OpenSink, evenIfEmpty = false): Rows {
  const scopes = new Scopes(frame, open, evenIfEmpty);
  try {
    yield* eachBatch(input, frame.run, (batch) => scopes.take(batch));
    // One more batch, of no rows, ends the scopes that are still open.
    yield* eachBatch([[]], frame.run, () => scopes.finishUpTo(frame.seeds.length));
  } finally {
    scopes.closeSink();
  }
}

/** A value that the row before had too, such as one set before the loop, is counted once. */
export function holdRow(memory: Memory, row: Row, before: Row | undefined): void {
  memory.hold(ROW_BYTES + 8 * row.length);
  for (let i = 0; i < row.length; i++) if (row[i] !== null && row[i] !== before?.[i]) memory.holdValue(row[i] as Value);
}

class Scopes {
  readonly #memory: Memory;
  readonly #frame: Frame;
  readonly #open: OpenSink;
  readonly #evenIfEmpty: boolean;
  #sink: Sink | undefined;
  #scope = -1;

  constructor(frame: Frame, open: OpenSink, evenIfEmpty: boolean) {
    this.#memory = frame.run.memory.share();
    this.#frame = frame;
    this.#open = open;
    this.#evenIfEmpty = evenIfEmpty;
  }

  *take(batch: Row[]): Produced {
    for (const row of batch) {
      const scope = scopeOf(row, this.#frame);
      if (scope !== this.#scope) yield* this.finishUpTo(scope);
      const sink = this.#opened();
      yield sink.add(row);
      if (sink.isFull?.()) yield* sink.makeRoom?.() ?? [];
    }
  }

  *finishUpTo(next: number): Produced {
    for (; this.#scope < next; this.#scope++) {
      if (this.#evenIfEmpty && this.#scope >= 0) this.#opened();
      if (this.#sink === undefined) continue;
      for (const row of this.#sink.finish()) {
        if (this.#scope <= this.#frame.cutoff.scope) break;
        yield row;
      }
      this.closeSink();
    }
  }

  closeSink(): void {
    this.#sink?.close?.();
    this.#sink = undefined;
    this.#memory.release();
  }

  #opened(): Sink {
    this.#sink ??= this.#open(this.#memory, this.#frame.seeds[this.#scope] as Row);
    return this.#sink;
  }
}
