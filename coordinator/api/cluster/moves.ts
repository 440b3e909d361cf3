/** Moves that a client asks for by name: one, or a whole list. */
import { refusal } from "../../../common/errors.ts";
import { leads, type MoveTask } from "../../../common/plan/placement.ts";
import { type PlacedShard, type Plan, shardName } from "../../../common/plan/plan.ts";
import type { CollectionRecord, ServerId } from "../../../common/plan/records.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import { type ApiRequest, collectionNotFound, databaseNamed, findCollection } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { Forecast } from "../../rebalancer/forecast.ts";
import { movableCollection, startJob, startJobs } from "./jobs.ts";
import { bodyOf, dbServerNamed, requiredId, requiredString } from "./parameters.ts";

export const MAX_MOVES = 5000;

export const MOVE_ROUTES: readonly Route[] = [
  route("POST", "/_admin/cluster/moveShard", "database:read", moveShard),
  route("POST", "/_admin/cluster/rebalance/execute", "admin", execute),
];

export function moveTask(
  plan: Plan,
  { collection, shard }: PlacedShard,
  way: Pick<MoveTask, "from" | "to" | "remainsFollower">,
): MoveTask {
  const database = plan.databases.get(collection.database)?.name ?? "";
  const names = { database, collection: collection.name, shard: shardName(shard.id) };
  const remainsFollower = way.remainsFollower || collection.isSatellite === true;
  return { type: "moveShard", group: shard.group, ...way, remainsFollower, names };
}

export function requireVersion(body: Options): void {
  if (body.value("version") !== 1) throw body.invalid("version", "1");
}

function moveShard(request: ApiRequest): Promise<Reply> {
  const { plan } = request;
  const body = bodyOf(request);
  const collection = movableCollection(request, requiredString(body, "database"), body);
  const placed = movableShard(plan, collection, requiredString(body, "shard"));
  const [from, to] = [serverIn(plan, body, "fromServer"), serverIn(plan, body, "toServer")];
  const isSwap = new Forecast(plan).group(placed.shard.group)?.servers.includes(to) ?? false;
  const remainsFollower = body.boolean("remainsFollower") ?? isSwap;
  return startJob(request, moveTask(plan, placed, { from, to, remainsFollower }));
}

async function execute(request: ApiRequest): Promise<Reply> {
  const body = bodyOf(request);
  requireVersion(body);
  const moves = body.array("moves");
  if (moves === undefined || moves.length > MAX_MOVES) throw body.invalid("moves", `an array of up to ${MAX_MOVES}`);
  const forecast = new Forecast(request.plan);
  const tasks = moves.map((move) => plannedMove(request.plan, forecast, move));
  return success({ jobs: await startJobs(request, tasks) }, tasks.length > 0 ? 202 : 200);
}

/** A list of moves may have been worked out long ago. If one no longer means what it did, none is made. */
function plannedMove(plan: Plan, forecast: Forecast, value: Value): MoveTask {
  if (!isObject(value)) throw refusal("BAD_PARAMETER", "each of 'moves' must be an object");
  const move = new Options(value);
  const [id, database] = [requiredId(move, "collection"), move.string("database")];
  const collection =
    database === undefined ? plan.collections.get(Number(id)) : findCollection(plan, databaseNamed(plan, database), id);
  if (collection === undefined) throw collectionNotFound(id);

  const placed = movableShard(plan, collection, requiredString(move, "shard"));
  const [from, to] = [serverIn(plan, move, "from"), serverIn(plan, move, "to")];
  const group = forecast.group(placed.shard.group);
  const where = `shard ${shardName(placed.shard.id)} on ${plan.shortNameOf(from)}`;
  if (!group?.servers.includes(from)) throw refusal("HTTP_NOT_FOUND", `there is no copy of ${where}`);
  const isLeader = leads(group, from);
  if (isLeader !== (move.boolean("isLeader") ?? isLeader)) {
    throw refusal("HTTP_PRECONDITION_FAILED", `the copy of ${where} ${isLeader ? "is" : "is not"} the leader`);
  }
  const isSwap = group.servers.includes(to);
  if (isLeader && isSwap !== (move.boolean("isSwap") ?? isSwap)) {
    const target = plan.shortNameOf(to);
    throw refusal("HTTP_PRECONDITION_FAILED", `${target} ${isSwap ? "follows" : "does not follow"} ${where}`);
  }
  const task = moveTask(plan, placed, { from, to, remainsFollower: isSwap });
  forecast.add(task);
  return task;
}

function movableShard(plan: Plan, collection: CollectionRecord, name: string): PlacedShard {
  const prototype = plan.collections.get(collection.distributeShardsLike ?? 0);
  // The collections of a OneShard database have no prototype among them: each stands for the whole.
  if (prototype !== undefined && plan.databases.get(collection.database)?.singleGroup === undefined) {
    throw refusal("FORBIDDEN", `'${collection.name}' is distributed like '${prototype.name}'; move that collection`);
  }
  const shard = collection.shards.find(({ id }) => shardName(id) === name);
  if (shard === undefined) throw refusal("HTTP_NOT_FOUND", `'${collection.name}' has no shard ${name}`);
  return { collection, shard };
}

function serverIn(plan: Plan, body: Options, attribute: string): ServerId {
  return dbServerNamed(plan, requiredString(body, attribute)).id;
}
