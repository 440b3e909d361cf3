import type { Remote } from "./operators.ts";

/** What a DB server needs of a `remote` operator. */
export interface Fragment extends Pick<Remote, "body" | "inputs" | "outputs" | "passed"> {
  /** The number of places in a row. */
  readonly width: number;
}
