import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError } from "../../common/errors.ts";
import { LIMIT_FLAGS, type Limits } from "../../common/limits.ts";

/** Unlike the other limits, this one concerns a single request, and does not end the transaction that it runs in. */
export class ReplyTooLarge extends ArangoError {}

/** A short request can ask for any amount of documents, so whoever gathers them for a reply checks as they come. */
export function checkReplySize(bytes: number, { bodyBytes }: Limits): void {
  if (bytes <= bodyBytes) return;
  const errorMessage = `the reply would be larger than ${bodyBytes} bytes (${LIMIT_FLAGS.bodyBytes})`;
  throw new ReplyTooLarge({ ...ERRORS.RESOURCE_LIMIT, errorMessage });
}
