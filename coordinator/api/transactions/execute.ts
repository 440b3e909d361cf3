/** `POST /_api/transaction`: a whole transaction in one request, as a JavaScript function. */
import { stringifyInSlices } from "../../../common/values/json-slices.ts";
import { runInTurns } from "../../data/in-turns.ts";
import { Options } from "../../http/options.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { beginOn, termsOf } from "./begin.ts";

export async function execute(request: ApiRequest): Promise<Reply> {
  const fields = request.text === "" ? request.object() : await request.largeObject({ forWriting: true });
  const body = new Options(fields);
  const source = body.string("action");
  if (!source) throw body.invalid("action", "the text of a JavaScript function");
  const terms = { ...termsOf(body, request), hasAction: true };
  const params =
    fields.params === undefined
      ? undefined
      : await runInTurns(request.api.runtime.clock, stringifyInSlices(fields.params));
  const action = { source, params, database: request.databaseName };
  const result = await request.api.actions.execute(request, action, () => {
    // It may have waited for a thread.
    request.refreshCaller();
    return beginOn(request.api, terms);
  });
  return { status: 200, body: `{"error":false,"code":200,"result":${result}}` };
}
