import { IncomingMessage } from "node:http";
import { hasBody } from "./body.ts";

const { _dump: dump } = IncomingMessage.prototype as IncomingRequest;

/**
 * An HTTP/1.1 request. After the reply, Node calls `_dump` to read and drop what is left of the body, and takes the
 * stream through all its states even if there was none. That is a fifteenth of what a point read costs a coordinator.
 *
 * A request without a body therefore never emits `end` or `close`, unless somebody reads it.
 */
export class IncomingRequest extends IncomingMessage {
  _dump(): void {
    if (hasBody(this)) dump.call(this);
  }
}
