/** What the stages share that must see all the rows of a scope before they can pass any on. */
import type { Row } from "../query.ts";
import type { Memory } from "./memory.ts";
import { eachBatch, type Frame, type Produced, type Rows, scopeOf } from "./stage.ts";

/** Takes the rows of one scope. */
export interface Sink {
  add(row: Row): void;
  finish(): Produced;
}

type OpenSink = (memory: Memory, seed: Row) => Sink;

interface Gathering {
  /** A scope that has no rows gets a sink too. */
  readonly evenIfEmpty?: boolean;
  /** A sink that holds more is finished early, and a new one takes the rest of the scope. */
  readonly flushBytes?: number;
}

export function* byScope(input: Rows, frame: Frame, open: OpenSink, gathering: Gathering = {}): Rows {
  const scopes = new Scopes(frame, open, gathering);
  try {
    yield* eachBatch(input, frame.run, (batch) => scopes.take(batch));
    // One more batch, of no rows, ends the scopes that are still open.
    yield* eachBatch([[]], frame.run, () => scopes.finishUpTo(frame.seeds.length));
  } finally {
    scopes.memory.release();
  }
}

class Scopes {
  readonly memory: Memory;
  readonly #frame: Frame;
  readonly #open: OpenSink;
  readonly #evenIfEmpty: boolean;
  readonly #flushBytes: number;
  #sink: Sink | undefined;
  #scope = -1;

  constructor(frame: Frame, open: OpenSink, { evenIfEmpty = false, flushBytes = Number.POSITIVE_INFINITY }: Gathering) {
    this.memory = frame.run.memory.share();
    this.#frame = frame;
    this.#open = open;
    this.#evenIfEmpty = evenIfEmpty;
    this.#flushBytes = flushBytes;
  }

  *take(batch: Row[]): Produced {
    for (const row of batch) {
      const scope = scopeOf(row, this.#frame);
      if (scope !== this.#scope) yield* this.finishUpTo(scope);
      this.#opened().add(row);
      if (this.memory.used > this.#flushBytes) yield* this.#finishSink();
      yield undefined;
    }
  }

  *finishUpTo(next: number): Produced {
    for (; this.#scope < next; this.#scope++) {
      if (this.#evenIfEmpty && this.#scope >= 0) this.#opened();
      if (this.#sink !== undefined) yield* this.#finishSink();
    }
  }

  *#finishSink(): Produced {
    for (const row of this.#opened().finish()) {
      if (this.#scope <= this.#frame.cutoff.scope) break;
      yield row;
    }
    this.#sink = undefined;
    this.memory.release();
  }

  #opened(): Sink {
    this.#sink ??= this.#open(this.memory, this.#frame.seeds[this.#scope] as Row);
    return this.#sink;
  }
}
