/** `/_api/job`: the replies to requests that were sent with `x-arango-async: store`. Only their user can reach them. */
import { type ArangoError, refusal } from "../../../common/errors.ts";
import { userNameOf } from "../../auth/transaction-access.ts";
import { JOB_ID } from "../../http/dispatch.ts";
import { everywhere, gatherList } from "../../http/gather.ts";
import { failure, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Forwarding, forwarded, type Route, route } from "../../http/route.ts";
import type { Job } from "../../jobs/jobs.ts";

const DEFAULT_LIST_LENGTH = 100;

const AT_JOB: Forwarding = {
  idIn: (request) => request.param("id"),
  whenAway: (_request, _id, silence) => failure(jobNotFound(silence.message)),
};

export const JOB_ROUTES: readonly Route[] = ["/_api/job", "/_admin/job"].flatMap((base) => [
  route("GET", `${base}/pending`, "database:read", (request) => list(request, (job) => job.reply === undefined)),
  route("GET", `${base}/done`, "database:read", (request) => list(request, (job) => job.reply !== undefined)),
  route("DELETE", `${base}/all`, "database:read", (request) => forgetBefore(request, Number.POSITIVE_INFINITY)),
  route("DELETE", `${base}/expired`, "database:read", forgetExpired),
  ...forwarded(AT_JOB, [
    route("GET", `${base}/:id`, "database:read", status),
    route("PUT", `${base}/:id`, "database:read", takeReply),
    route("PUT", `${base}/:id/cancel`, "database:read", cancel),
    route("DELETE", `${base}/:id`, "database:read", forget),
  ]),
]);

function list(request: ApiRequest, chosen: (job: Job) => boolean): Promise<Reply> {
  const count = request.query.count("count") ?? DEFAULT_LIST_LENGTH;
  const own = jobsOf(request).filter(chosen).slice(0, count);
  const ids = own.map(({ id }) => id);
  return gatherList(request, ids, (all) => all.sort().slice(0, count));
}

/** The route also takes the names of lists, so what is no id is a wrong name. */
function status(request: ApiRequest): Reply {
  if (!/^\d+$/.test(request.param("id")))
    throw refusal("HTTP_BAD_PARAMETER", "expecting a job's id, 'pending' or 'done'");
  return { status: requireJob(request).reply ? 200 : 204 };
}

function takeReply(request: ApiRequest): Reply {
  const job = requireJob(request);
  if (job.reply === undefined) return { status: 204 };
  request.api.jobs.forget(job);
  const reply = job.isWithheld ? withheld(job.reply) : job.reply;
  return { ...reply, headers: { ...reply.headers, [JOB_ID]: job.id } };
}

function withheld({ status }: Reply): Reply {
  const message = `forbidden: the job ended with status ${status}, but you have lost a grant that its reply may need`;
  return failure(refusal("FORBIDDEN", message));
}

function cancel(request: ApiRequest): Reply {
  requireJob(request).cancellation.abort();
  return success({ result: true });
}

function forget(request: ApiRequest): Reply {
  request.api.jobs.forget(requireJob(request));
  return success({ result: true });
}

function forgetExpired(request: ApiRequest): Promise<Reply> {
  const stamp = request.query.number("stamp");
  if (stamp === undefined) throw refusal("HTTP_BAD_PARAMETER", "the parameter 'stamp' must give a Unix time");
  return forgetBefore(request, stamp * 1000);
}

function forgetBefore(request: ApiRequest, beforeMs: number): Promise<Reply> {
  for (const job of jobsOf(request)) if (job.createdAtMs < beforeMs) request.api.jobs.forget(job);
  return everywhere(request, { result: true });
}

function jobsOf({ api, caller }: ApiRequest): Job[] {
  return api.jobs.of(userNameOf(caller));
}

function requireJob(request: ApiRequest): Job {
  const job = request.api.jobs.find(userNameOf(request.caller), request.param("id"));
  if (job === undefined) throw jobNotFound("its result was fetched, deleted or never stored");
  return job;
}

function jobNotFound(why: string): ArangoError {
  return refusal("HTTP_NOT_FOUND", `job not found: ${why}`);
}
