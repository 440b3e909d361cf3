/** Makes rows of the paths that an algorithm finds. This is where vertices are fetched, if the query reads them. */
import { ERRORS } from "../../../common/error-numbers.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { weigh } from "../../functions/cost.ts";
import { Path } from "../../graph/path.ts";
import { EdgeRead, type Reading, type Task, VertexRead } from "../../graph/task.ts";
import type { GraphOperation } from "../../plan/graphs/operators.ts";
import type { Row } from "../../query.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";
import { BATCH_ROWS } from "../stage.ts";

/** Long paths make a batch full sooner. */
const BATCH_STEPS = 100_000;
const STEP_BYTES = 24;

export type Found = Path | readonly Path[];

type VertexOf = (path: Path) => Value;

/** What the tasks of one batch of input rows share. */
export interface Outset {
  readonly run: Run;
  readonly inputs: readonly Row[];
  /** How many rows a limit wants from each start vertex, if there is one. */
  readonly wanted: number | undefined;
}

/** Under a limit, it passes on what it has before the algorithm may read more, and as soon as that could be enough. */
export function* rowsOf(paths: Task<Found>, step: GraphOperation, outset: Outset, memory: Memory): Task<Row[]> {
  const { wanted } = outset;
  const found = new Gathered(Math.min(wanted ?? BATCH_ROWS, BATCH_ROWS));
  for (const item of paths) {
    if (item instanceof EdgeRead || item instanceof VertexRead) {
      if (wanted !== undefined && !found.isEmpty) yield* batchOf(found.take(), step, outset, memory.share());
      yield item;
      continue;
    }
    for (const path of item instanceof Path ? [item] : (item ?? []))
      if (found.add(path)) yield* batchOf(found.take(), step, outset, memory.share());
    yield;
  }
  if (!found.isEmpty) yield* batchOf(found.take(), step, outset, memory.share());
}

/** The paths of the next batch. Batches grow from `size`. */
class Gathered {
  #paths: Path[] = [];
  #steps = 0;
  #size: number;

  constructor(size: number) {
    this.#size = size;
  }

  get isEmpty(): boolean {
    return this.#paths.length === 0;
  }

  /** Says whether the batch is now full. */
  add(path: Path): boolean {
    this.#steps += path.depth;
    return this.#paths.push(path) >= this.#size || this.#steps >= BATCH_STEPS;
  }

  take(): Path[] {
    const paths = this.#paths;
    [this.#paths, this.#steps, this.#size] = [[], 0, Math.min(4 * this.#size, BATCH_ROWS)];
    return paths;
  }
}

function* batchOf(paths: readonly Path[], step: GraphOperation, { run, inputs }: Outset, memory: Memory): Task<Row[]> {
  const { shownVertices } = step;
  const shown = shownVertices === "all" ? paths.flatMap((path) => path.steps()) : shownVertices === "last" ? paths : [];
  const fetched = yield* fetchVertices(shown, run);
  let bytes = 0;
  for (const document of fetched.values()) bytes += weigh(document);
  for (const { edge, depth } of paths) bytes += weigh(edge) + (step.path === undefined ? 0 : STEP_BYTES * depth);
  memory.hold(bytes);
  const vertexOf: VertexOf = ({ id, vertex }) => vertex ?? fetched.get(id) ?? null;
  yield paths.map((path) => show(path, step, (inputs[path.origin] as Row).slice(), vertexOf));
  memory.release();
}

/** The last vertices of those paths that lack theirs. An edge may lead to one that does not exist: that is `null`. */
export function* fetchVertices(paths: readonly Path[], run: Run): Reading<Map<string, Value>> {
  const read = new VertexRead();
  const { documents } = read;
  for (const { id, vertex } of paths) if (vertex === undefined) documents.set(id, null);
  if (documents.size > 0) yield read;
  documents.forEach((document, id) => {
    if (document === null) run.warn(ERRORS.ARANGO_DOCUMENT_NOT_FOUND.errorNum, `vertex '${id}' not found`);
  });
  return documents;
}

/** Sets the operator's variables in the row, and returns it. */
export function show(path: Path, step: GraphOperation, row: Row, vertexOf: VertexOf): Row {
  row[step.vertex] = vertexOf(path);
  row[step.edge] = path.edge;
  if (step.path === undefined) return row;
  const steps = path.steps();
  const value: ValueObject = { vertices: steps.map(vertexOf), edges: steps.slice(1).map(({ edge }) => edge) };
  if (step.kind === "traversal") value.weights = steps.map(({ weight }) => weight);
  else if (step.search === "K_SHORTEST_PATHS") value.weight = path.weight;
  row[step.path] = value;
  return row;
}
