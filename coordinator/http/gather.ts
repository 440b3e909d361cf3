/** Lists of what is spread over the coordinators' memories, such as the running transactions. */
import { text } from "node:stream/consumers";
import { isServing } from "../../common/plan/plan.ts";
import type { ServerRecord } from "../../common/plan/records.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { type Reply, success } from "./reply.ts";
import type { ApiRequest } from "./request.ts";

const TIMEOUT_MS = 5000;

/**
 * Answers a GET from all live coordinators. Each runs the same route for the same caller, and so comes here with its
 * `own` part, which must survive JSON. Those that do not answer are named in the reply, under `unreachable`.
 */
export async function gather<Part>(
  request: ApiRequest,
  own: Part,
  merge: (parts: Part[]) => ValueObject,
): Promise<Reply> {
  if (request.isForwarded) return { status: 200, body: JSON.stringify(own) };
  const { plan, self } = request.api.cluster;
  const others = plan.serversIn("Coordinator").filter((other) => other.id !== self.id && isServing(other));
  const answers = await Promise.all(others.map((other) => askForPart(request, other)));
  const parts = answers.flatMap((answer) => (answer === undefined ? [] : [JSON.parse(answer) as Part]));
  const unreachable = others.filter((_, index) => answers[index] === undefined).map(({ shortName }) => shortName);
  return success({ ...merge([own, ...parts]), ...(unreachable.length > 0 && { unreachable }) });
}

async function askForPart({ api, url, headers }: ApiRequest, other: ServerRecord): Promise<string | undefined> {
  const { authorization } = headers;
  const question = { method: "GET", path: url, headers: authorization ? { authorization } : {}, timeoutMs: TIMEOUT_MS };
  const response = await api.siblings.send(other, question).catch(ignoreCallFailure);
  // A reply that breaks off is no answer either.
  const body = response && (await text(response).catch(() => undefined));
  return response?.statusCode === 200 ? body : undefined;
}
