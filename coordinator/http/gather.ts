/**
 * Requests about what is spread over the coordinators' memories, such as the running transactions.
 *
 * Each live coordinator runs the same route for the same caller, and so comes here with its own part, which must
 * survive JSON. Those that do not answer are named in the reply, under `unreachable`.
 */
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { isServing } from "../../common/plan/plan.ts";
import type { ServerRecord } from "../../common/plan/records.ts";
import { parseJson } from "../../common/values/json.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { json, type Reply, success } from "./reply.ts";
import type { ApiRequest } from "./request.ts";

const TIMEOUT_MS = 5000;

export async function gather<Part>(
  request: ApiRequest,
  own: Part,
  merge: (parts: Part[]) => ValueObject,
): Promise<Reply> {
  if (request.isForwarded) return { status: 200, body: JSON.stringify(own) };
  const { answers, unreachable } = await askOthers(request);
  const parts = answers.map((answer) => JSON.parse(answer) as Part);
  return success({ ...merge([own, ...parts]), ...(unreachable.length > 0 && { unreachable }) });
}

/** For a reply that is a bare array, so `unreachable` goes in a header. */
export async function gatherList<Item extends Value>(
  request: ApiRequest,
  own: Item[],
  arrange: (all: Item[]) => Item[],
): Promise<Reply> {
  if (request.isForwarded) return json(200, own);
  const { answers, unreachable } = await askOthers(request);
  const all = own.concat(answers.flatMap((answer) => parseJson(answer) as Item[]));
  return json(
    200,
    arrange(all),
    unreachable.length > 0 ? { "x-zutano-unreachable": unreachable.join(", ") } : undefined,
  );
}

/** Has the others make the change that this coordinator has just made. */
export function everywhere(request: ApiRequest, answer: ValueObject): Promise<Reply> {
  return gather(request, null, () => answer);
}

async function askOthers(request: ApiRequest): Promise<{ answers: string[]; unreachable: string[] }> {
  const { plan, self } = request.api.cluster;
  const others = plan.serversIn("Coordinator").filter((other) => other.id !== self.id && isServing(other));
  const answers = await Promise.all(others.map((other) => askForPart(request, other)));
  return {
    answers: answers.filter((answer) => answer !== undefined),
    unreachable: others.filter((_, index) => answers[index] === undefined).map(({ shortName }) => shortName),
  };
}

/** `undefined` if it does not answer. */
export async function askForPart(request: ApiRequest, other: ServerRecord): Promise<string | undefined> {
  const { authorization } = request.headers;
  const bytes = Buffer.from(request.text);
  const question = {
    method: request.method === "HEAD" ? "GET" : request.method,
    path: request.url,
    headers: { "content-length": bytes.length, ...(authorization && { authorization }) },
    body: bytes.length === 0 ? undefined : Readable.from(bytes),
    timeoutMs: TIMEOUT_MS,
  };
  const response = await request.api.siblings.send(other, question).catch(ignoreCallFailure);
  // A reply that breaks off is no answer either.
  const body = response && (await text(response).catch(() => undefined));
  return response?.statusCode === 200 ? body : undefined;
}
