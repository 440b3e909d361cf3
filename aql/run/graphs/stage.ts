/** The stage of a traversal or a path search: it finds the ends for each row, and sets the algorithm going. */
import { ERRORS } from "../../../common/error-numbers.ts";
import { MiB } from "../../../common/limits.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { compileExpression } from "../../compile/compile.ts";
import { compileWindow } from "../../compile/loops.ts";
import { breadthFirst } from "../../graph/breadth-first.ts";
import { depthFirst } from "../../graph/depth-first.ts";
import { kPaths } from "../../graph/k-paths.ts";
import { kShortestPaths } from "../../graph/k-shortest.ts";
import { lightestFirst } from "../../graph/lightest-first.ts";
import { Path } from "../../graph/path.ts";
import { narrow, until, within } from "../../graph/path-filter.ts";
import { ShortestPaths } from "../../graph/shortest.ts";
import { type Task, VertexRead } from "../../graph/task.ts";
import type { Walk } from "../../graph/walk.ts";
import type { PathSearch, Traversal } from "../../plan/graphs/operators.ts";
import type { Row } from "../../query.ts";
import type { DispatchingRun } from "../dispatch.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";
import { BATCH_ROWS, isCutOff, type Stage } from "../stage.ts";
import { isWait } from "../work.ts";
import { Driver, type Job } from "./driver.ts";
import { type GraphOperator, GraphReader } from "./reader.ts";
import { type Found, type Outset, rowsOf } from "./rows.ts";
import { compileBounds, compilePathFilter, compileWalk, weightsOf } from "./rules.ts";

const FIRST_SEARCHES = 10;
const COMFORTABLE_BYTES = 32 * MiB;

/** Where one input row starts and, in a path search, ends. */
interface Ends {
  readonly root: Path;
  readonly target: string;
}

type Algorithm = (ends: readonly Ends[], memory: Memory) => Task<Found>;

/** It takes more input rows at a time while their searches are small, and fewer when they are large. */
export function graphStage(operator: GraphOperator, width: number): Stage<DispatchingRun> {
  const reader = new GraphReader(operator, width);
  const endsOf = compileEnds(operator);
  const windowOf = operator.wanted && compileWindow(operator.wanted);
  const algorithmFor = operator.kind === "traversal" ? compileTraversal(operator) : compileSearch(operator);
  const takesMany = operator.kind === "traversal" && isDepthFirst(operator);

  return function* (input, frame) {
    const { run } = frame;
    const wanted = windowOf && Math.max(1, windowOf(run).end);
    const driver = new Driver(run, reader, wanted);
    let size = wanted !== undefined ? 1 : takesMany ? BATCH_ROWS : FIRST_SEARCHES;
    for (const batch of input) {
      if (isWait(batch)) {
        yield batch;
        continue;
      }
      while (batch.length > 0) {
        const inputs = batch.splice(0, size).filter((row) => !isCutOff(row, frame));
        const outset = { run, inputs, wanted };
        const isWanted = ({ origin }: Path): boolean => !isCutOff(inputs[origin] as Row, frame);
        const algorithm: Algorithm = algorithmFor(outset, isWanted);
        const all = inputs.flatMap((row, origin) => endsOf(row, origin, run) ?? []);
        const memory = run.memory.share();
        const jobs = (takesMany && all.length > 0 ? [all] : all.map((ends) => [ends])).map((some): Job => {
          const own = memory.share();
          const task = rowsOf(betweenExisting(some, algorithm, own), operator, outset, own);
          return { task, memory: own, isWanted: () => isWanted((some.at(-1) as Ends).root) };
        });
        try {
          yield* driver.rows(jobs);
        } finally {
          memory.close();
        }
        const fitting = Math.floor((size * COMFORTABLE_BYTES) / (memory.peak + 1));
        size = Math.max(1, Math.min(fitting, size * 10, BATCH_ROWS));
      }
    }
  };
}

function compileEnds(operator: GraphOperator): (row: Row, origin: number, run: Run) => Ends | undefined {
  const startOf = compileExpression(operator.start);
  const targetOf = operator.kind === "paths" ? compileExpression(operator.target) : undefined;
  return (row, origin, run) => {
    const start = idOf(startOf(row, run));
    const target = targetOf === undefined ? start : idOf(targetOf(row, run));
    if (start !== undefined && target !== undefined) return { root: new Path(origin, start), target };
    const what = operator.kind === "paths" ? operator.search : "traversal";
    run.warn(ERRORS.BAD_PARAMETER.errorNum, `invalid input for ${what}: expecting an id, or an object with an _id`);
    return undefined;
  };
}

function idOf(vertex: Value): string | undefined {
  const id = isObject(vertex) ? vertex._id : vertex;
  return typeof id === "string" && id.includes("/") ? id : undefined;
}

/** An end that does not exist gives no paths, whatever edges may name it. */
function* betweenExisting(all: readonly Ends[], algorithm: Algorithm, memory: Memory): Task<Found> {
  const read = new VertexRead(all.flatMap(({ root, target }) => [root.id, target]));
  yield read;
  const existing = all.filter(({ root, target }) => read.documents.get(root.id) && read.documents.get(target));
  for (const { root } of existing) {
    root.vertex = read.documents.get(root.id);
    root.holdIn(memory);
  }
  yield* algorithm(existing, memory);
}

/** Up to depth 1 the two orders are the same, and this one takes many start vertices without keeping their rows. */
function isDepthFirst({ order, maxDepth, uniqueVertices }: Traversal): boolean {
  return order === "dfs" || (order === "bfs" && maxDepth <= 1 && uniqueVertices !== "global");
}

function compileTraversal(traversal: Traversal): (outset: Outset, isWanted: Walk["isWanted"]) => Algorithm {
  const walkFor = compileWalk(traversal);
  const fromOne = traversal.order === "bfs" ? breadthFirst : lightestFirst;
  function* traverse(walk: Walk, ends: readonly Ends[], memory: Memory): Task<Found> {
    const roots = yield* walk.examine(ends.map(({ root }) => root));
    if (isDepthFirst(traversal)) yield* depthFirst(roots, walk, memory);
    else for (const root of roots) yield* fromOne(root, walk, memory);
  }
  return (outset, isWanted) => {
    const walk = walkFor(outset, isWanted);
    return (ends, memory) => traverse(walk, ends, memory);
  };
}

function compileSearch(step: PathSearch): (outset: Outset) => Algorithm {
  const { search, minDepth = 1, maxDepth = 1 } = step;
  const [filterFor, boundsFor] = [compilePathFilter(step), compileBounds(step)];
  function* find({ run, inputs }: Outset, ends: readonly Ends[], memory: Memory): Task<Path> {
    for (const { root, target } of ends) {
      const shortest = new ShortestPaths(target, weightsOf(step), memory);
      if (search === "SHORTEST_PATH") {
        yield* (yield* shortest.one(root))?.steps() ?? [];
        continue;
      }
      const row = inputs[root.origin] as Row;
      const [filter, bounds] = [filterFor?.(row, run, memory), boundsFor(row, run)];
      if (filter && (yield* filter([root, { id: target, edge: null, depth: undefined }])).includes(false)) continue;
      if (search === "K_PATHS") {
        const paths = kPaths(root, target, { minDepth, maxDepth: Math.min(maxDepth, bounds.maxDepth) }, memory);
        yield* filter ? within(paths, filter, true) : paths;
      } else if (search === "K_SHORTEST_PATHS") {
        const paths = kShortestPaths(root, shortest, memory, filter);
        yield* until(filter ? within(paths, filter, false) : paths, bounds.isPast);
      } else {
        const paths = shortest.all(root, filter && ((near, far, middles) => narrow(near, far, middles, filter)));
        yield* until(paths, bounds.isPast);
      }
    }
  }
  return (outset) => (ends, memory) => find(outset, ends, memory);
}
