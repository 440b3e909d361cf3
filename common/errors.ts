import { ERRORS, type ErrorName } from "./error-numbers.ts";

export interface ErrorFields {
  readonly errorNum: number;
  /** The HTTP status. */
  readonly code: number;
  readonly errorMessage: string;
  /** Further attributes of the reply, such as the revision that a document is at. */
  readonly extra?: Readonly<Record<string, unknown>>;
}

/** A refusal: the request was wrong, or cannot be served now. It reaches the client with its number and status. */
export class ArangoError extends Error implements ErrorFields {
  readonly errorNum: number;
  readonly code: number;
  readonly errorMessage: string;
  readonly extra: Readonly<Record<string, unknown>> | undefined;

  constructor(fields: ErrorFields, options?: ErrorOptions) {
    super(fields.errorMessage, options);
    this.errorNum = fields.errorNum;
    this.code = fields.code;
    this.errorMessage = fields.errorMessage;
    this.extra = fields.extra;
  }
}

type Overrides = Partial<Pick<ErrorFields, "code" | "extra">> & ErrorOptions;

export function refusal(name: ErrorName, errorMessage: string, overrides: Overrides = {}): ArangoError {
  const { errorNum, code } = ERRORS[name];
  const fields = { errorNum, code: overrides.code ?? code, errorMessage, extra: overrides.extra };
  return new ArangoError(fields, "cause" in overrides ? { cause: overrides.cause } : undefined);
}

export function isRefusal(error: unknown, name: ErrorName): boolean {
  return error instanceof ArangoError && error.errorNum === ERRORS[name].errorNum;
}

export function notImplemented(what: string): ArangoError {
  return refusal("NOT_IMPLEMENTED", `not implemented: ${what}`);
}

/** A reason not to start that the operator can mend. The command line prints it without a stack trace. */
export class StartupError extends Error {}

/** A bug: something that must stay true did not. A server that meets one stops, since its state is in doubt. */
export class BrokenInvariant extends Error {}

export function invariant(condition: unknown, what: string): asserts condition {
  if (!condition) throw new BrokenInvariant(`broken invariant: ${what}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function cannotListen(address: string, cause: unknown): StartupError {
  const inUse = cause instanceof Error && "code" in cause && cause.code === "EADDRINUSE";
  return new StartupError(`cannot listen on ${address}: ${inUse ? "the port is in use" : messageOf(cause)}`, { cause });
}
