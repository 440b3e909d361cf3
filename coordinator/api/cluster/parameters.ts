/** What several of the administration routes read from a request. */
import { type ArangoError, refusal } from "../../../common/errors.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { ServerRecord } from "../../../common/plan/records.ts";
import { Options } from "../../http/options.ts";
import type { ApiRequest } from "../../http/request.ts";

export function bodyOf(request: ApiRequest): Options {
  return new Options(request.object());
}

export function requiredString(options: Options, name: string): string {
  const value = options.string(name);
  if (value === undefined) throw options.invalid(name, "a string");
  return value;
}

/** Ids are strings in replies. Clients send them back as either. */
export function requiredId(options: Options, name: string): string {
  const value = options.value(name);
  return typeof value === "number" ? String(value) : requiredString(options, name);
}

export function strings(options: Options, name: string): string[] | undefined {
  const values = options.array(name);
  if (values === undefined || values.every((value) => typeof value === "string")) return values;
  throw options.invalid(name, "an array of strings");
}

/** By its id or its short name. */
export function serverNamed(plan: Plan, name: string): ServerRecord {
  const server = plan.serverNamed(name);
  if (server === undefined) throw refusal("HTTP_NOT_FOUND", `unknown server '${name}'`);
  return server;
}

export function silent({ shortName }: ServerRecord): ArangoError {
  return refusal("CLUSTER_BACKEND_UNAVAILABLE", `${shortName} does not answer`);
}

export function dbServerNamed(plan: Plan, name: string): ServerRecord {
  const server = serverNamed(plan, name);
  if (server.role !== "DBServer") throw refusal("BAD_PARAMETER", `${server.shortName} is not a DB server`);
  return server;
}
