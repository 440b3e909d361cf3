/**
 * Runs the tasks of several start vertices side by side, and gives their rows in order.
 *
 * Each goes on until it must wait. Then all that they wait for is read together, so a step costs one round whatever
 * their number. A task that is not the first keeps one batch of rows and rests until its turn.
 */
import { EdgeRead, type Hop, type Read, type Task, VertexRead } from "../../graph/task.ts";
import type { Row } from "../../query.ts";
import type { DispatchingRun } from "../dispatch.ts";
import type { Memory } from "../memory.ts";
import { BATCH_ROWS, type Rows } from "../stage.ts";
import { isWait, type Wait, type Work } from "../work.ts";
import type { GraphReader } from "./reader.ts";

/** The tasks that are left wait for the next round, so that a request has a bound. */
const ROUND_VERTICES = 10_000;

export interface Job {
  readonly task: Task<Row[]>;
  /** Given back when the task ends. */
  readonly memory: Memory;
  isWanted(): boolean;
}

type Pages = Generator<Hop[] | Wait, Hop[], undefined>;

interface Runner extends Job {
  /** What it stopped at. */
  at: Read | Row[] | "ready" | "end";
  /** For a read that was made together with others: the pages that are left, the next one last. */
  readonly fetched: Map<EdgeRead, Hop[][]>;
}

type Waiting<R extends Read> = readonly { readonly runner: Runner; readonly read: R }[];

export class Driver {
  readonly #run: DispatchingRun;
  readonly #reader: GraphReader;
  /** How many rows a limit wants from each start vertex, if there is one. */
  readonly #wanted: number | undefined;
  /** The reads that were made alone. They are paged as they are asked for, so a limit can leave most unread. */
  readonly #open = new Map<EdgeRead, Pages>();

  constructor(run: DispatchingRun, reader: GraphReader, wanted: number | undefined) {
    this.#run = run;
    this.#reader = reader;
    this.#wanted = wanted;
  }

  *rows(jobs: readonly Job[]): Rows {
    const runners = jobs.map((job): Runner => ({ at: "ready", fetched: new Map(), ...job }));
    let out: Row[] = [];
    try {
      for (const [index, head] of runners.entries()) {
        while (head.isWanted()) {
          if (head.at === "ready") yield* this.#advance(head);
          if (head.at === "end") break;
          if (!Array.isArray(head.at)) {
            yield* this.#readFor(runners.slice(index));
            continue;
          }
          out = out.length === 0 ? head.at : out.concat(head.at);
          head.at = "ready";
          if (out.length < BATCH_ROWS / 2 && this.#wanted === undefined) continue;
          yield out;
          out = [];
        }
        head.memory.close();
      }
      if (out.length > 0) yield out;
    } finally {
      for (const pages of this.#open.values()) pages.return([]);
      this.#open.clear();
    }
  }

  *#advance(runner: Runner): Work {
    while (runner.at === "ready") {
      const { done, value } = runner.task.next();
      if (done) runner.at = "end";
      else if (value !== undefined && !(value instanceof EdgeRead && turnPage(runner, value))) runner.at = value;
      if (this.#run.isDue()) yield this.#run.pause();
    }
  }

  *#readFor(runners: readonly Runner[]): Work {
    const forVertices: Waiting<VertexRead>[number][] = [];
    const forEdges = new Map<number | EdgeRead, Waiting<EdgeRead>[number][]>();
    let vertices = 0;
    for (const runner of runners) {
      if (vertices >= ROUND_VERTICES) break;
      if (runner.at === "ready") yield* this.#advance(runner);
      const read = runner.at;
      if (read instanceof VertexRead) {
        forVertices.push({ runner, read });
        vertices += read.documents.size;
      }
      if (!(read instanceof EdgeRead)) continue;
      vertices += read.vertices.length;
      const key = this.#open.has(read) ? read : this.#reader.batchKeyOf(read);
      forEdges.get(key)?.push({ runner, read }) ?? forEdges.set(key, [{ runner, read }]);
    }
    if (forVertices.length > 0) yield* this.#readVertices(forVertices);
    for (const waiting of forEdges.values()) {
      const [first, second] = waiting;
      if (first !== undefined && second === undefined) yield* this.#readPage(first.runner, first.read);
      else if (first !== undefined) yield* this.#readTogether(waiting, first.read);
    }
  }

  *#readVertices(waiting: Waiting<VertexRead>): Work {
    const reads = waiting.map(({ read }) => read);
    const whole = reads.length > 1 ? new VertexRead(reads.flatMap(({ documents }) => [...documents.keys()])) : reads[0];
    yield* this.#reader.vertices(this.#run, whole as VertexRead);
    for (const { runner, read } of waiting) {
      if (read !== whole)
        for (const id of read.documents.keys()) read.documents.set(id, whole?.documents.get(id) ?? null);
      runner.at = "ready";
    }
  }

  *#readPage(runner: Runner, read: EdgeRead): Work {
    const firstHops = Math.min((this.#wanted ?? BATCH_ROWS) * Math.max(1, read.vertices.length), BATCH_ROWS);
    const pages = this.#open.get(read) ?? this.#reader.edges(this.#run, read, firstHops);
    this.#open.set(read, pages);
    const { done = false, value } = yield* nextPage(pages);
    if (done) this.#open.delete(read);
    read.hops = value;
    read.isComplete = done;
    runner.at = "ready";
  }

  *#readTogether(waiting: Waiting<EdgeRead>, { depth, backward }: EdgeRead): Work {
    const shares = waiting.map((each) => ({ pages: [[]] as Hop[][], ...each }));
    const places = shares.flatMap((share) => share.read.vertices.map((_, from) => ({ share, from })));
    const vertices = waiting.flatMap(({ read }) => read.vertices);
    const whole = new EdgeRead(vertices, depth, backward);
    const pages = this.#reader.edges(this.#run, whole, BATCH_ROWS);
    this.#open.set(whole, pages);
    while (!whole.isComplete) {
      const { done = false, value } = yield* nextPage(pages);
      whole.isComplete = done;
      for (const hop of value) {
        const { share, from } = places[hop.from] as (typeof places)[number];
        share.runner.memory.holdValue(hop.edge);
        if (share.pages.at(-1)?.push({ ...hop, from }) === BATCH_ROWS) share.pages.push([]);
        if (this.#run.isDue()) yield this.#run.pause();
      }
    }
    this.#open.delete(whole);
    for (const { runner, read, pages: own } of shares) {
      runner.fetched.set(read, own.reverse());
      turnPage(runner, read);
      runner.at = "ready";
    }
  }
}

/** Returns false if the read's next page is not at hand. */
function turnPage({ fetched }: Runner, read: EdgeRead): boolean {
  const pages = fetched.get(read);
  if (pages === undefined) return false;
  read.hops = pages.pop() ?? [];
  read.isComplete = pages.length === 0;
  if (read.isComplete) fetched.delete(read);
  return true;
}

function* nextPage(pages: Pages): Work<{ done?: boolean; value: Hop[] }> {
  for (;;) {
    const { done, value } = pages.next();
    if (!isWait(value)) return { done, value };
    yield value;
  }
}
