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
    default:
      throw outOfRoom(ending.kind, limits);
  }
}

export function outOfRoom(kind: "stack-overflow" | "out-of-memory", limits: Limits, who?: string): ArangoError {
  if (kind === "stack-overflow") return pastLimit(`overflowed its stack of ${STACK_BYTES} bytes`, who);
  return pastLimit(`needed more than ${limits.javascriptBytes} bytes of memory (${LIMIT_FLAGS.javascriptBytes})`, who);
}

export function outOfTime(limits: Limits, who?: string): ArangoError {
  return pastLimit(`ran for longer than ${limits.javascriptMs / 1000} s (${LIMIT_FLAGS.javascriptMs})`, who);
}

function checkSize(how: "returned" | "threw", text: string, { bodyBytes }: Limits): void {
  if (Buffer.byteLength(text) > bodyBytes)
    throw pastLimit(`${how} more than ${bodyBytes} bytes (${LIMIT_FLAGS.bodyBytes})`);
}

export function pastLimit(what: string, who = "the JavaScript transaction"): ArangoError {
  return refusal("RESOURCE_LIMIT", `${who} ${what}`);
}

function statusFor(errorNum: number, code: number | undefined): number {
  if (code !== undefined && code >= 400 && code <= 599) return code;
  return Object.values(ERRORS).find((known) => known.errorNum === errorNum)?.code ?? 500;
}
