/** Starts, reports and cancels the agency's jobs. They are records in the Plan, so a query asks nobody. */
import { refusal } from "../../../common/errors.ts";
import { type PlacementTask, unfinishedJobs } from "../../../common/plan/placement.ts";
import type { CollectionRecord, JobRecord, JobTask } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { type Caller, collectionLevel, forbidden, isAdministrator } from "../../auth/permissions.ts";
import type { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import { type ApiRequest, collectionNotFound, databaseNamed, findCollection } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { bodyOf, requiredId } from "./parameters.ts";

const LISTED_JOBS = 100;

export const JOB_ROUTES: readonly Route[] = [
  route("GET", "/_admin/cluster/jobs", "admin", list),
  route("GET", "/_admin/cluster/queryAgencyJob", "database:read", query),
  route("POST", "/_admin/cluster/cancelAgencyJob", "admin", cancel),
];

export async function startJob(request: ApiRequest, task: PlacementTask): Promise<Reply> {
  const [id = ""] = await startJobs(request, [task]);
  return success({ id }, 202);
}

/** Gives their ids. If one is refused, none starts. */
export async function startJobs({ api }: ApiRequest, tasks: readonly PlacementTask[]): Promise<string[]> {
  if (tasks.length === 0) return [];
  const { id } = await api.cluster.agency.change({ kind: "startJobs", tasks });
  return tasks.map((_, index) => String(id + index));
}

export function mayMove(caller: Caller, database: string, collection: string): boolean {
  return isAdministrator(caller) || collectionLevel(caller, database, collection) === "rw";
}

/** The one that `body` names. Whoever may not move it is not told whether it exists. */
export function movableCollection({ plan, caller }: ApiRequest, databaseName: string, body: Options): CollectionRecord {
  const name = requiredId(body, "collection");
  const database = plan.databaseNamed(databaseName);
  const collection = database && findCollection(plan, database, name);
  if (!mayMove(caller, databaseName, collection?.name ?? name)) throw forbidden(`write access to '${name}'`);
  databaseNamed(plan, databaseName);
  if (collection === undefined) throw collectionNotFound(name);
  return collection;
}

/** Zutano's own. Unfinished jobs come first, in the order that they run, and then those that ended last. */
function list({ plan }: ApiRequest): Reply {
  const unfinished = unfinishedJobs(plan);
  const ended = [...plan.jobs.values()].filter(({ status }) => status === "Finished" || status === "Failed");
  ended.sort((a, b) => (b.endedAtMs ?? 0) - (a.endedAtMs ?? 0));
  const jobs = [...unfinished, ...ended].slice(0, LISTED_JOBS).map(describeJob);
  return success({ jobs, unfinished: unfinished.length });
}

function query(request: ApiRequest): Reply {
  const id = request.query.string("id");
  if (id === undefined) throw refusal("HTTP_BAD_PARAMETER", "the parameter 'id' is missing");
  const job = jobWithId(request, id);
  const { task } = job;
  const mayStart =
    "names" in task
      ? mayMove(request.caller, task.names.database, task.names.collection)
      : isAdministrator(request.caller);
  if (!mayStart) throw forbidden("the access that it takes to start the job");
  return success(describeJob(job));
}

async function cancel(request: ApiRequest): Promise<Reply> {
  const { id } = jobWithId(request, requiredId(bodyOf(request), "id"));
  await request.api.cluster.agency.change({ kind: "cancelJob", job: id });
  return success({ job: String(id), status: "aborted" });
}

function jobWithId({ plan }: ApiRequest, id: string): JobRecord {
  const job = /^\d+$/.test(id) ? plan.jobs.get(Number(id)) : undefined;
  if (job === undefined) throw refusal("HTTP_NOT_FOUND", `job ${id} not found`);
  return job;
}

export function describeJob(job: JobRecord): ValueObject {
  const { task, status, reason, progress, createdAtMs, startedAtMs, endedAtMs } = job;
  return {
    job: String(job.id),
    jobId: String(job.id),
    type: task.type,
    ...subjectOf(task),
    status,
    ...(reason !== undefined && { reason }),
    progress: { ...progress },
    timeCreated: new Date(createdAtMs).toISOString(),
    ...(startedAtMs !== undefined && { timeStarted: new Date(startedAtMs).toISOString() }),
    ...(endedAtMs !== undefined && { timeFinished: new Date(endedAtMs).toISOString() }),
  };
}

function subjectOf(task: JobTask): ValueObject {
  if (task.type === "reshard") return { ...task.names, numberOfShards: task.numberOfShards };
  if (task.type !== "moveShard") return { server: task.server };
  return { ...task.names, fromServer: task.from, toServer: task.to, remainsFollower: task.remainsFollower };
}
