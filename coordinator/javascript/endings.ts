/** Turns the way that an action ended into its result, or the error for its client. */
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS, type Limits } from "../../common/limits.ts";
import { type Ending, STACK_BYTES } from "./messages.ts";

/** As JSON text. */
export function resultOf(ending: Ending, limits: Limits): string {
  switch (ending.kind) {
    case "returned":
      checkSize("returned", ending.json, limits);
      return ending.json;
    case "not-a-function":
      throw refusal("BAD_PARAMETER", `'action' must be the text of a JavaScript function: ${ending.message}`);
    case "threw": {
      const { errorNum, code, message } = ending;
      // Applications carry JSON in the message, so it arrives whole or not at all.
      checkSize("threw", message, limits);
      // To a client, the number 0 means success.
      if (!errorNum) throw refusal("TRANSACTION_INTERNAL", message);
      throw new ArangoError({ errorNum, code: statusFor(errorNum, code), errorMessage: message });
    }
    case "stack-overflow":
      throw pastLimit(`overflowed its stack of ${STACK_BYTES} bytes`);
    case "out-of-memory":
      throw pastLimit(`needed more than ${limits.javascriptBytes} bytes of memory (${LIMIT_FLAGS.javascriptBytes})`);
  }
}

export function outOfTime(limits: Limits): ArangoError {
  return pastLimit(`ran for longer than ${limits.javascriptMs / 1000} s (${LIMIT_FLAGS.javascriptMs})`);
}

function checkSize(how: "returned" | "threw", text: string, { bodyBytes }: Limits): void {
  if (Buffer.byteLength(text) > bodyBytes)
    throw pastLimit(`${how} more than ${bodyBytes} bytes (${LIMIT_FLAGS.bodyBytes})`);
}

function pastLimit(what: string): ArangoError {
  return refusal("RESOURCE_LIMIT", `the JavaScript transaction ${what}`);
}

function statusFor(errorNum: number, code: number | undefined): number {
  if (code !== undefined && code >= 400 && code <= 599) return code;
  return Object.values(ERRORS).find((known) => known.errorNum === errorNum)?.code ?? 500;
}
