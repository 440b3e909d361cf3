/**
 * The log of this coordinator or, with `serverId`, of another server. A coordinator's processes count as one server:
 * their entries are merged, and a change of level reaches them all.
 */
import { notImplemented, refusal } from "../../../common/errors.ts";
import {
  type ByTopic,
  forAllTopics,
  type LevelChange,
  type LogAnswer,
  type LogEntry,
  type LogQuestion,
  mostVerbose,
  PARAMETERS,
  SEVERITIES,
  TOPICS,
} from "../../../common/monitoring/log-book.ts";
import { isServing } from "../../../common/plan/plan.ts";
import type { ServerRecord } from "../../../common/plan/records.ts";
import { isObject, type Value, type ValueObject } from "../../../common/values/value.ts";
import { askForPart } from "../../http/gather.ts";
import { Options } from "../../http/options.ts";
import type { Query } from "../../http/query.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { silent } from "../cluster/parameters.ts";

export const LOG_ROUTES: readonly Route[] = [
  route("GET", "/_admin/log/entries", "admin", (request) => entries(request, asMessages)),
  route("GET", "/_admin/log", "admin", (request) => entries(request, asColumns)),
  route("GET", "/_admin/log/level", "admin", (request) => level(request, {})),
  route("PUT", "/_admin/log/level", "admin", (request) => level(request, changesIn(request))),
  route("DELETE", "/_admin/log/level", "admin", (request) =>
    level(
      request,
      forAllTopics(() => "DEFAULT"),
    ),
  ),
  route("GET", "/_admin/log/structured", "admin", (request) => parameters(request, new Options({}))),
  route("PUT", "/_admin/log/structured", "admin", (request) => parameters(request, new Options(request.object()))),
];

function entries(request: ApiRequest, present: (page: LogEntry[], total: number) => ValueObject): Promise<Reply> {
  const { query } = request;
  const isWanted = filterIn(query);
  const direction = query.choice("sort", ["asc", "desc", "ASC", "DESC"])?.toLowerCase() === "desc" ? -1 : 1;
  const offset = query.count("offset") ?? 0;
  const end = offset + (query.count("size") ?? Number.POSITIVE_INFINITY);
  return consult(request, { withEntries: true }, (answers) => {
    const wanted = answers.flatMap((answer) => answer.entries).filter(isWanted);
    return present(wanted.sort((a, b) => direction * (a.id - b.id)).slice(offset, end), wanted.length);
  });
}

function filterIn(query: Query): (entry: LogEntry) => boolean {
  const [upTo, exactly] = [rankIn(query, "upto"), rankIn(query, "level")];
  if (upTo !== undefined && exactly !== undefined)
    throw refusal("HTTP_BAD_PARAMETER", "give 'upto' or 'level', not both");
  const [least, most] = [exactly ?? 0, exactly ?? upTo ?? SEVERITIES.indexOf("INFO")];
  const start = query.number("start") ?? 0;
  const search = query.string("search")?.toLowerCase() ?? "";
  return ({ id, severity, text }) => {
    const rank = SEVERITIES.indexOf(severity);
    return rank >= least && rank <= most && id >= start && text.toLowerCase().includes(search);
  };
}

function rankIn(query: Query, name: string): number | undefined {
  const given = query.string(name)?.toUpperCase();
  if (given === undefined) return undefined;
  const rank = SEVERITIES.findIndex((severity, index) => given === severity || given === String(index));
  if (rank !== -1) return rank;
  throw refusal("HTTP_BAD_PARAMETER", `the parameter '${name}' must be one of ${SEVERITIES.join(", ")}, or 0 to 5`);
}

const secondsOf = ({ id }: LogEntry): number => Math.floor(id / 1e6);

function asMessages(page: LogEntry[], total: number): ValueObject {
  const messages = page.map((entry) => ({
    id: entry.id,
    topic: entry.topic,
    level: entry.severity,
    date: new Date(secondsOf(entry) * 1000).toISOString().replace(".000", ""),
    message: entry.text,
  }));
  return { total, messages };
}

/** The form from before ArangoDB 3.8. */
function asColumns(page: LogEntry[], total: number): ValueObject {
  return {
    totalAmount: total,
    lid: page.map(({ id }) => id),
    topic: page.map(({ topic }) => topic),
    level: page.map(({ severity }) => SEVERITIES.indexOf(severity)),
    timestamp: page.map(secondsOf),
    text: page.map(({ text }) => text),
  };
}

function level(request: ApiRequest, changes: ByTopic<LevelChange>): Promise<Reply> {
  const withAppenders = request.query.flag("withAppenders");
  return consult(request, { changes }, (answers) => {
    // A process that has restarted is back at its initial level. We tell the most that any of them logs.
    const levels = forAllTopics((topic) => mostVerbose(answers.map((answer) => answer.levels[topic])));
    return withAppenders ? { global: levels, appenders: { "+": levels } } : levels;
  });
}

function changesIn(request: ApiRequest): ByTopic<LevelChange> {
  let body = request.json();
  if (request.query.flag("withAppenders") && isObject(body)) {
    if (Object.keys(body.appenders ?? {}).length > 0) throw notImplemented("a log level for one output");
    body = body.global ?? {};
  }
  if (!isObject(body)) return { general: levelNamed(body) };
  const { all, ...named } = body;
  const changes = all === undefined ? {} : { ...forAllTopics(() => levelNamed(all)) };
  for (const [topic, name] of Object.entries(named)) {
    if (!TOPICS.includes(topic)) throw refusal("BAD_PARAMETER", `there is no log topic '${topic}'`);
    changes[topic] = levelNamed(name);
  }
  return changes;
}

function levelNamed(name: Value): LevelChange {
  const choices = [...SEVERITIES, "DEFAULT" as const];
  const chosen = choices.find((choice) => typeof name === "string" && choice === name.toUpperCase());
  if (chosen === undefined) throw refusal("BAD_PARAMETER", `a log level must be one of ${choices.join(", ")}`);
  return chosen;
}

/** As in ArangoDB, the reply names only those that are on. */
function parameters(request: ApiRequest, changes: Options): Promise<Reply> {
  const question = { parameters: Object.fromEntries(PARAMETERS.map((name) => [name, changes.boolean(name)])) };
  return consult(request, question, (answers) =>
    Object.fromEntries(answers.flatMap((answer) => answer.parameters).map((name) => [name, true])),
  );
}

/** Other coordinators run the same route, and so come here too. They give their answer as it is. */
async function consult(
  request: ApiRequest,
  question: LogQuestion,
  merge: (answers: LogAnswer[]) => ValueObject,
): Promise<Reply> {
  if (request.isForwarded) return { status: 200, body: JSON.stringify(request.api.runtime.log.book?.answer(question)) };
  const answers = processesAskedAbout(request).map(async (server) => {
    const answer = await answerOf(server, question, request);
    if (answer === undefined) throw silent(server);
    return answer;
  });
  return json(200, merge(await Promise.all(answers)));
}

function processesAskedAbout({ api, plan, query }: ApiRequest): ServerRecord[] {
  const name = query.string("serverId");
  const server = name === undefined ? api.cluster.self : plan.serverNamed(name);
  if (server === undefined) throw refusal("HTTP_NOT_FOUND", `no DB server or coordinator is called '${name}'`);
  const isNeighbour = (other: ServerRecord): boolean =>
    other.id !== server.id && other.process !== undefined && other.address === server.address && isServing(other);
  return [server, ...plan.serversIn("Coordinator").filter(isNeighbour)];
}

async function answerOf(
  server: ServerRecord,
  question: LogQuestion,
  request: ApiRequest,
): Promise<LogAnswer | undefined> {
  const { cluster, runtime } = request.api;
  if (server.id === cluster.self.id) return runtime.log.book?.answer(question);
  if (server.role === "DBServer") return cluster.agency.logOf(server.id, question);
  const text = await askForPart(request, server);
  return text ? JSON.parse(text) : undefined;
}
