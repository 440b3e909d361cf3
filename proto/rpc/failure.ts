import { ArangoError } from "../../common/errors.ts";
import type { Failure } from "../generated/messages.ts";

/** A call got no answer. A refusal by the peer is an `ArangoError` instead. */
export class NoAnswer extends Error {
  /** If false the peer never saw the call. If true it may have carried it out, or may yet. */
  readonly maybeDelivered: boolean;

  constructor(message: string, maybeDelivered: boolean) {
    super(message);
    this.maybeDelivered = maybeDelivered;
  }
}

/** Whether a call failed in one of the two ways that calls do, rather than by a bug on this side. */
export function isCallFailure(error: unknown): error is NoAnswer | ArangoError {
  return error instanceof NoAnswer || error instanceof ArangoError;
}

/** For calls that will be made again anyway, or that nothing depends on. */
export function ignoreCallFailure(error: unknown): undefined {
  if (!isCallFailure(error)) throw error;
  return undefined;
}

export function toFailure({ errorNum, code, errorMessage, extra }: ArangoError): Failure {
  return { errorNum, code, message: errorMessage, extra: extra === undefined ? "" : JSON.stringify(extra) };
}

export function fromFailure({ errorNum, code, message, extra }: Failure): ArangoError {
  return new ArangoError({ errorNum, code, errorMessage: message, extra: extra ? JSON.parse(extra) : undefined });
}
