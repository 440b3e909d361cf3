/** What passes between the coordinator, a sandbox's thread, and the code in the sandbox. */
import type { MessagePort } from "node:worker_threads";

/** The function of a JavaScript transaction, and what it is called with. */
export interface Action {
  readonly source: string;
  /** JSON text, unless there are none. */
  readonly params: string | undefined;
  readonly database: string;
}

/** Calls of user-defined AQL functions. The sandbox returns a `CallReport` for each of the first few. */
export interface FunctionCalls {
  readonly functions: readonly FunctionSource[];
  /** The index of the function, and its arguments as JSON text. With null in their place, it is only checked. */
  readonly calls: readonly (readonly [number, string | null])[];
  readonly database: string;
}

export interface FunctionSource {
  readonly name: string;
  readonly code: string;
}

export type CallReport =
  | { readonly kind: "returned"; readonly json: string; readonly warnings: readonly (readonly [number, string])[] }
  | Failure;

/** The sandbox makes no further call once its reports are this long. */
export const REPORTS_LENGTH = 1024 * 1024;

export type Task = Action | FunctionCalls;

export interface ActionRequest {
  readonly method: string;
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
}

export interface ActionReply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

/** Why an action has no result. */
export type Failure =
  | { readonly kind: "not-a-function"; readonly message: string }
  | { readonly kind: "threw"; readonly message: string; readonly errorNum?: number; readonly code?: number }
  | { readonly kind: "stack-overflow" }
  | { readonly kind: "out-of-memory" };

export type Ending = { readonly kind: "returned"; readonly json: string } | Failure;

export type FromThread =
  | { readonly kind: "ready" }
  /** The thread sleeps until it has the reply. */
  | { readonly kind: "request"; readonly request: ActionRequest }
  | { readonly kind: "output"; readonly text: string }
  | { readonly kind: "ended"; readonly ending: Ending; readonly isReusable: boolean };

export interface ThreadSetup {
  readonly memoryBytes: number;
  readonly replies: MessagePort;
  /** Its one element is set to 1 once a reply is in the port. */
  readonly replied: Int32Array;
}

/** The room for an action's calls, within its memory. */
export const STACK_BYTES = 1024 * 1024;
