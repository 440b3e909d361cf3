/** What a script finds around it: the globals, and the modules that it can `require`. */
import { ArangoConnection } from "./arango.ts";
import { Client } from "./client.ts";
import { ArangoCollection } from "./collections/collection.ts";
import { ArangoDatabase } from "./database/database.ts";
import { ArangoError, notImplemented } from "./errors.ts";
import { graphModules } from "./graphs/modules.ts";
import type { Host } from "./host.ts";
import { analyzersModule } from "./modules/analyzers.ts";
import { explainerModule, functionsModule, planCacheModule, queriesModule } from "./modules/aql.ts";
import { arangodbModule, internalModule } from "./modules/arangodb.ts";
import { consoleModule } from "./modules/console.ts";
import { jsunityModule } from "./modules/jsunity.ts";
import { replicationModule } from "./modules/replication.ts";
import { usersModule } from "./modules/users.ts";
import type { PrintStyle } from "./printing/inspect.ts";
import { Printer } from "./printing/printer.ts";
import { aql } from "./queries/template.ts";
import { Session } from "./session.ts";

export interface EnvironmentOptions {
  readonly database: string;
  /** Inside a JavaScript transaction, where a cursor has a count unasked, and gives `undefined` after its end. */
  readonly onServer?: boolean;
  readonly style?: PrintStyle;
}

export interface Environment {
  /** For the host to copy onto the global object. They include `require`. */
  readonly globals: Record<string, unknown>;
  readonly db: ArangoDatabase;
  readonly printer: Printer;
  /** Whether a name is one of ArangoDB's, which only `require` can answer for. */
  provides(name: string): boolean;
  /** Makes each module when it is first asked for. Throws if there is no such module. */
  require(name: string): unknown;
}

export function createEnvironment(host: Host, options: EnvironmentOptions): Environment {
  const { database, onServer = false, style = { pretty: true, colors: false } } = options;
  const printer = new Printer(host, style);
  const arango = new ArangoConnection(new Client(new Session(host, onServer), database));
  const db = new ArangoDatabase(arango, printer);
  const nowMs = (): number => host.nowMs?.() ?? Date.now();
  const basics = { host, db, printer, nowMs };

  const makers = new Map<string, () => unknown>([
    ["@arangodb", () => arangodbModule(basics)],
    ["@arangodb/analyzers", () => analyzersModule(db)],
    ["@arangodb/aql/explainer", () => explainerModule(db, printer)],
    ["@arangodb/aql/functions", () => functionsModule(db)],
    ["@arangodb/aql/plan-cache", () => planCacheModule(db)],
    ["@arangodb/aql/queries", () => queriesModule(db)],
    ["@arangodb/replication", () => replicationModule(db)],
    ["@arangodb/users", () => usersModule(db)],
    ["console", () => consoleModule(host, nowMs)],
    ["internal", () => internalModule(basics)],
    ["jsunity", jsunityModule],
  ]);
  const made = new Map<string, unknown>();
  let graphs: Record<string, unknown> | undefined;

  const provides = (name: string): boolean => makers.has(name) || /^(@|org\/)arangodb(\/|$)/.test(name);
  const make = (name: string): unknown => {
    if (makers.has(name)) return makers.get(name)?.();
    graphs ??= graphModules(db);
    if (Object.hasOwn(graphs, name)) return graphs[name];
    throw provides(name) ? notImplemented(`the module '${name}'`) : new Error(`cannot find the module '${name}'`);
  };
  const load = (given: string): unknown => {
    // Early versions had another prefix, and scripts wrote the files' extension.
    const name = String(given)
      .replace(/^org\/arangodb/, "@arangodb")
      .replace(/\.js$/, "");
    if (!made.has(name)) made.set(name, make(name));
    return made.get(name);
  };

  const [console, internal] = [load("console"), load("internal")];
  const globals = {
    db,
    arango,
    aql,
    print: printer.print,
    console,
    internal,
    require: load,
    ArangoError,
    ArangoCollection,
  };
  return { globals, db, printer, provides, require: load };
}
