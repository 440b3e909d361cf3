/** What the parent of `zutano coordinator --processes` and its workers tell each other. */
import { join } from "node:path";
import type { Phase } from "../../coordinator/process-group.ts";

/** Holds a worker's `Assignment`, as JSON. */
export const ASSIGNMENT_VARIABLE = "ZUTANO_COORDINATOR_WORKER";

export interface Assignment {
  readonly number: number;
  /** For the workers' sockets. Only our user may enter it. */
  readonly directory: string;
}

export function socketPath({ directory, number }: Assignment): string {
  return join(directory, `${number}.sock`);
}

export type FromWorker =
  | { readonly kind: "phase"; readonly phase: Phase }
  /** It has the last connection that it was sent. */
  | { readonly kind: "accepted" }
  | { readonly kind: "leave" }
  | { readonly kind: "login"; readonly id: number; readonly account: string; readonly address: string }
  /** Without `isRight`, the password was not looked at. */
  | { readonly kind: "verified"; readonly id: number; readonly isRight?: boolean };

export type ToWorker =
  /** The socket comes with it. */
  | { readonly kind: "connection" }
  | { readonly kind: "left" }
  | { readonly kind: "turn"; readonly id: number; readonly isGranted: boolean };
