/** `/_api/replication`: what a source says of itself, and the commands to an applier. `?global=true` is for all databases. */
import { ArangoError, isRefusal, refusal } from "../../../common/errors.ts";
import { GLOBAL_APPLIER, isIncluded } from "../../../common/plan/appliers.ts";
import type { ApplierRecord, ApplierSettings } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import {
  claimPosition,
  forgetImported,
  NO_PROGRESS,
  type Position,
  readImported,
  readPosition,
} from "../../applier/position.ts";
import { requireSystemDatabase } from "../../auth/access.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { readTick } from "../changes/ticks.ts";
import { DEFAULT_SETTINGS, describeSettings, readSettings } from "./settings.ts";
import { placesOf, serverIdOf, serverOf, stateOf, timeText } from "./state.ts";

const BASE = "/_api/replication";
/** An all-in-one set-up is meant to last. */
const FOLLOWER_SETTINGS: ApplierSettings = { ...DEFAULT_SETTINGS, autoStart: true };

export const REPLICATION_ROUTES: readonly Route[] = [
  route("GET", `${BASE}/server-id`, "database:read", ({ plan }) =>
    json(200, { serverId: serverIdOf(plan), clusterId: plan.cluster.id }),
  ),
  route("GET", `${BASE}/logger-state`, "database:read", loggerState),
  route("GET", `${BASE}/applier-config`, "admin", settingsReply),
  route("PUT", `${BASE}/applier-config`, "admin", configure),
  route("PUT", `${BASE}/applier-start`, "admin", start),
  route("PUT", `${BASE}/applier-stop`, "admin", stop),
  route("GET", `${BASE}/applier-state`, "admin", stateReply),
  route("DELETE", `${BASE}/applier-state`, "admin", forget),
  route("GET", `${BASE}/applier-state-all`, "admin", allStates),
  route("PUT", `${BASE}/sync`, "admin", sync),
  route("PUT", `${BASE}/make-follower`, "admin", makeFollower),
  route("PUT", `${BASE}/make-slave`, "admin", makeFollower),
];

async function loggerState({ api, plan, database }: ApiRequest): Promise<Reply> {
  const tick = String(await api.cluster.feed.now(database.id));
  const time = timeText(api.runtime.clock.wallMs());
  const state = { running: true, lastLogTick: tick, lastUncommittedLogTick: tick, time };
  return json(200, { state, server: serverOf(plan), clients: [] });
}

function applierOf(request: ApiRequest): number {
  if (!request.query.flag("global")) return request.database.id;
  requireSystemDatabase(request);
  return GLOBAL_APPLIER;
}

function settingsOf(request: ApiRequest): ApplierSettings {
  return request.plan.appliers.get(applierOf(request))?.settings ?? DEFAULT_SETTINGS;
}

function settingsIn(request: ApiRequest, base: ApplierSettings): ApplierSettings {
  const body = new Options(request.object(), "REPLICATION_INVALID_APPLIER_CONFIGURATION");
  const settings = readSettings(body, base);
  if (applierOf(request) === GLOBAL_APPLIER && (settings.database ?? "_system") !== "_system") {
    throw body.invalid("database", "left out for the global applier");
  }
  return settings;
}

function settingsReply(request: ApiRequest): Reply {
  return json(200, describeSettings(settingsOf(request)));
}

async function stateReply(request: ApiRequest): Promise<Reply> {
  return json(200, await stateOf(request, applierOf(request)));
}

async function allStates(request: ApiRequest): Promise<Reply> {
  const states = [...request.plan.databases.values()].map(async ({ id, name }) => [name, await stateOf(request, id)]);
  return json(200, Object.fromEntries(await Promise.all(states)));
}

async function configure(request: ApiRequest): Promise<Reply> {
  const settings = settingsIn(request, settingsOf(request));
  await request.api.cluster.agency.change({ kind: "configureApplier", applier: applierOf(request), settings });
  return settingsReply(request);
}

async function start(request: ApiRequest): Promise<Reply> {
  const task = { kind: "follow", tick: readTick(request.query, "from") || undefined } as const;
  await request.api.cluster.agency.change({ kind: "startApplier", applier: applierOf(request), task });
  await request.api.appliers.whenClosed(applierOf(request));
  return stateReply(request);
}

async function stop(request: ApiRequest): Promise<Reply> {
  const { id: term } = await request.api.cluster.agency.change({ kind: "stopApplier", applier: applierOf(request) });
  await fence(request, term, {});
  return stateReply(request);
}

async function forget(request: ApiRequest): Promise<Reply> {
  const { agency } = request.api.cluster;
  const applier = applierOf(request);
  await agency.change({ kind: "stopApplier", applier });
  const { id: term } = await agency.change({ kind: "configureApplier", applier });
  for (const place of placesOf(request.plan, applier)) await forgetImported(request.api.cluster, place);
  await fence(request, term, { ...NO_PROGRESS, atMs: 0 });
  return stateReply(request);
}

/** Once this resolves, a runner that has yet to hear of the stop can commit nothing more. */
async function fence(request: ApiRequest, term: number, changes: Partial<Position>): Promise<void> {
  const { cluster } = request.api;
  for (const place of placesOf(request.plan, applierOf(request))) {
    for (let isFenced = false; !isFenced; ) {
      isFenced = await claimPosition(cluster, place, term, () => changes).then(
        () => true,
        (error: unknown) => {
          if (!isRefusal(error, "ARANGO_CONFLICT") && !isRefusal(error, "REPLICATION_APPLIER_STOPPED")) throw error;
          return !isRefusal(error, "ARANGO_CONFLICT");
        },
      );
    }
  }
}

async function sync(request: ApiRequest): Promise<Reply> {
  const settings = settingsIn(request, DEFAULT_SETTINGS);
  await copy(request, settings, false);
  const { api, plan, database } = request;
  const place = { applier: applierOf(request), database: database.id };
  const { copiedAt, source } = await readPosition(api.cluster, place);
  const collections = (await readImported(api.cluster, place, source)).collections
    .flatMap((name) => (isIncluded(settings, name) && plan.collectionNamed(database.id, name)) || [])
    .map(({ id, name }): ValueObject => ({ id: String(id), name }));
  return json(200, { collections, lastLogTick: copiedAt });
}

async function makeFollower(request: ApiRequest): Promise<Reply> {
  await copy(request, settingsIn(request, FOLLOWER_SETTINGS), true);
  return stateReply(request);
}

/** The copy goes on if this coordinator dies. A source that is not there is refused at once, and nothing is changed. */
async function copy(request: ApiRequest, settings: ApplierSettings, thenFollow: boolean): Promise<void> {
  const { api, plan, database } = request;
  const applier = applierOf(request);
  await api.appliers.tryOut(settings, database.name);

  const task = { kind: "sync", settings, thenFollow } as const;
  const { id: term } = await api.cluster.agency.change({ kind: "startApplier", applier, task });
  const record = (): Partial<ApplierRecord> => plan.appliers.get(applier) ?? {};
  await api.cluster.whenPlan(() => record().taskTerm !== term || record().task?.kind !== "sync");
  const { taskTerm, copiedIn, failure } = record();
  if (copiedIn === term) return;
  if (taskTerm !== term || failure === undefined) throw refusal("REPLICATION_APPLIER_STOPPED", "the copy was stopped");
  throw new ArangoError({ ...failure, code: 500 });
}
