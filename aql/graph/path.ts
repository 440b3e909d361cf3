import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Memory } from "../run/memory.ts";

const PATH_BYTES = 120;

/** A path is its last step and the path before that, so those with a common beginning share it. */
export class Path {
  /** The number of the input row that it started from. */
  readonly origin: number;
  /** Of its last vertex. */
  readonly id: string;
  readonly parent: Path | undefined;
  readonly edge: ValueObject | null;
  readonly depth: number;
  readonly weight: number;
  /** `undefined` unless it has been fetched, and `null` if it does not exist. */
  vertex: Value | undefined = undefined;
  isPruned = false;

  constructor(origin: number, id: string, parent?: Path, edge: ValueObject | null = null, edgeWeight = 0) {
    this.origin = origin;
    this.id = id;
    this.parent = parent;
    this.edge = edge;
    this.depth = parent === undefined ? 0 : parent.depth + 1;
    this.weight = (parent?.weight ?? 0) + edgeWeight;
  }

  to(id: string, edge: ValueObject, edgeWeight: number): Path {
    return new Path(this.origin, id, this, edge, edgeWeight);
  }

  /** The paths that lead up to it, from the start vertex alone to itself. */
  steps(): Path[] {
    const steps: Path[] = [];
    for (let step: Path | undefined = this; step !== undefined; step = step.parent) steps.push(step);
    return steps.reverse();
  }

  hasVertex(id: string): boolean {
    for (let step: Path | undefined = this; step !== undefined; step = step.parent) if (step.id === id) return true;
    return false;
  }

  /** The edge leads from its last vertex to `to`. Ids of edges are put together only if they must be compared. */
  hasEdge({ _id }: ValueObject, to: string): boolean {
    for (let step: Path | undefined = this; step?.edge; step = step.parent)
      if ((step.id === to || step.parent?.id === to) && step.edge._id === _id) return true;
    return false;
  }

  /** Accounts for its last step. */
  holdIn(memory: Memory): void {
    memory.hold(PATH_BYTES + this.id.length);
    memory.holdValue(this.edge);
    if (this.vertex !== undefined) memory.holdValue(this.vertex);
  }
}
