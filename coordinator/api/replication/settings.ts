/** Reads and reports an applier's settings. */
import { notImplemented } from "../../../common/errors.ts";
import type { ApplierSettings } from "../../../common/plan/records.ts";
import { SYSTEM_DATABASE } from "../../../common/plan/records.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { originsIn } from "../../applier/source.ts";
import type { Options } from "../../http/options.ts";
import { checkedDatabaseName } from "../databases.ts";

const MAX_SECONDS = 86_400;
const MAX_TEXT_LENGTH = 4096;

export const DEFAULT_SETTINGS: ApplierSettings = {
  requestTimeout: 600,
  connectTimeout: 10,
  maxConnectRetries: 100,
  connectionRetryWaitTime: 1,
  ignoreErrors: 0,
  chunkSize: 0,
  autoStart: false,
  adaptivePolling: true,
  idleMinWaitTime: 1,
  idleMaxWaitTime: 2.5,
  includeSystem: true,
  restrictType: "",
  restrictCollections: [],
  autoResync: false,
  autoResyncRetries: 2,
  incremental: false,
  verbose: false,
};

/** What the body does not mention stays as in `base`. */
export function readSettings(body: Options, base: ApplierSettings): ApplierSettings {
  if (body.boolean("includeFoxxQueues")) throw notImplemented("Foxx queues");
  if (body.value("jwt")) throw notImplemented("a JWT for the source; give a user name and a password or access token");
  const text = (name: string): string | undefined => {
    const value = body.string(name);
    if (value === undefined || value.length <= MAX_TEXT_LENGTH) return value;
    throw body.invalid(name, `at most ${MAX_TEXT_LENGTH} characters`);
  };
  const seconds = (name: string, least = 0.001): number | undefined => {
    const value = body.amount(name);
    if (value === undefined || value <= MAX_SECONDS) return value === undefined ? undefined : Math.max(value, least);
    throw body.invalid(name, `at most ${MAX_SECONDS} seconds`);
  };
  const requireFromPresent = body.boolean("requireFromPresent");
  const given = {
    endpoint: text("endpoint"),
    database: body.value("database") ? checkedSource(body.value("database")) : undefined,
    username: text("username"),
    password: text("password"),
    requestTimeout: seconds("requestTimeout", 0),
    connectTimeout: seconds("connectTimeout", 0),
    maxConnectRetries: body.integer("maxConnectRetries", 0),
    connectionRetryWaitTime: seconds("connectionRetryWaitTime") ?? seconds("connectRetryWaitTime"),
    ignoreErrors: body.integer("ignoreErrors", 0),
    chunkSize: body.integer("chunkSize", 0, 2 ** 40),
    autoStart: body.boolean("autoStart"),
    adaptivePolling: body.boolean("adaptivePolling"),
    idleMinWaitTime: seconds("idleMinWaitTime"),
    idleMaxWaitTime: seconds("idleMaxWaitTime"),
    includeSystem: body.boolean("includeSystem"),
    restrictType: body.choice("restrictType", ["", "include", "exclude"]),
    restrictCollections: readNames(body),
    skipsGaps: requireFromPresent === undefined ? undefined : !requireFromPresent,
    autoResync: body.boolean("autoResync"),
    autoResyncRetries: body.integer("autoResyncRetries", 0),
    incremental: body.boolean("incremental"),
    verbose: body.boolean("verbose"),
  };
  // A stored password is never sent to another address than the one that it was given for.
  const kept = (given.endpoint ?? base.endpoint) === base.endpoint ? base : { ...base, password: undefined };
  const settings = { ...kept, ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) };
  if (originsIn(settings.endpoint ?? "") === undefined) {
    throw body.invalid(
      "endpoint",
      "an address such as tcp://host:8529 or ssl://host:8529, or several with commas between",
    );
  }
  if (settings.username?.includes(":")) throw body.invalid("username", "a name without a colon");
  if ((settings.restrictType === "") !== (settings.restrictCollections.length === 0)) {
    throw body.invalid("restrictType", "given together with restrictCollections, or not at all");
  }
  return settings;
}

export function describeSettings({ password, skipsGaps, ...settings }: ApplierSettings): ValueObject {
  const restrictCollections = [...settings.restrictCollections];
  return { ...settings, restrictCollections, requireFromPresent: !skipsGaps, includeFoxxQueues: false };
}

function checkedSource(name: Value | undefined): string {
  return name === SYSTEM_DATABASE ? name : checkedDatabaseName(name);
}

function readNames(body: Options): string[] | undefined {
  const names = body.array("restrictCollections");
  if (names === undefined || names.every((name) => typeof name === "string")) return names;
  throw body.invalid("restrictCollections", "an array of names");
}
