import type { IncomingHttpHeaders } from "node:http";
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { Exposition } from "../../common/monitoring/exposition.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { ApplierSettings, CollectionRecord, DatabaseRecord } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import type { Tls } from "../../common/tls.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Authenticator } from "../auth/authenticator.ts";
import { holderOf } from "../auth/credential.ts";
import type { Origin } from "../auth/password-logins.ts";
import type { Caller } from "../auth/permissions.ts";
import { notAuthorized } from "../auth/permissions.ts";
import { checkedId, requireStream } from "../auth/transaction-access.ts";
import type { Cluster } from "../cluster.ts";
import type { Cursors } from "../cursors/cursors.ts";
import type { Tracker } from "../cursors/tracker.ts";
import { catalogData, catalogNamed, isCatalog } from "../data/catalog.ts";
import type { Action, FunctionSource } from "../javascript/messages.ts";
import type { Jobs } from "../jobs/jobs.ts";
import type { StreamTransaction } from "../transactions/stream-transaction.ts";
import type { Admission } from "./admission.ts";
import { BodyParser } from "./body-parser.ts";
import type { Query } from "./query.ts";
import type { QueueTime } from "./queue-time.ts";
import type { RequestMeter } from "./request-meter.ts";
import type { Siblings } from "./siblings.ts";
import { FORWARDED } from "./siblings.ts";

/** What all requests to one coordinator share. */
export interface Api {
  readonly cluster: Cluster;
  readonly runtime: Runtime;
  readonly siblings: Siblings;
  readonly cursors: Cursors;
  readonly tracker: Tracker;
  readonly jobs: Jobs;
  /** Runs JavaScript transactions. */
  readonly actions: {
    execute(request: ApiRequest, action: Action, begin: () => Promise<StreamTransaction>): Promise<string>;
  };
  readonly userFunctions: {
    check(database: DatabaseRecord, source: FunctionSource, cancelled: AbortSignal | undefined): Promise<void>;
  };
  /** Runs replication from other clusters. */
  readonly appliers: {
    tryOut(settings: ApplierSettings, database: string): Promise<void>;
    whenClosed(applier: number): Promise<void>;
  };
  readonly queueTime: QueueTime;
  readonly admission: Admission;
  readonly meter: RequestMeter;
  readonly exposition: Exposition;
  /** Absent if authentication is off. */
  readonly authenticator: Authenticator | undefined;
  /** Absent if TLS is off. */
  readonly tls: Tls | undefined;
  readonly settings: {
    readonly advertise: string;
    readonly agency: readonly string[];
    readonly flags: readonly StartupFlag[];
    readonly trustedOrigins: readonly string[];
    readonly defaultReplicationFactor: number | undefined;
  };
  /** Absent until a client sets them. */
  resultsCacheSettings?: ValueObject;
  isDraining(): boolean;
}

/** One of the coordinator's flags, and never one whose value is secret. What is not set is `null`. */
export interface StartupFlag {
  /** With its dashes. */
  readonly name: string;
  readonly help: string;
  readonly value: Value;
  readonly byDefault: Value;
  readonly isRequired: boolean;
}

export interface RequestHead {
  readonly method: string;
  /** As the client sent it, with its database and its query. */
  readonly url: string;
  readonly databaseName: string;
  readonly params: Readonly<Record<string, string | undefined>>;
  readonly query: Query;
  readonly headers: IncomingHttpHeaders;
}

/** For the request of an action. */
const NO_ORIGIN: Origin = { address: "", connection: {} };

/** A request whose caller is known. It finds what the URL names, or throws the refusal for its absence. */
export class ApiRequest {
  readonly api: Api;
  /** As of the last `refreshCaller`. */
  caller: Caller;
  readonly method: string;
  readonly url: string;
  readonly databaseName: string;
  readonly query: Query;
  readonly headers: IncomingHttpHeaders;
  readonly origin: Origin;
  /** Filled in once access is granted. */
  text = "";
  /** Aborted once nobody waits for the reply: the client has hung up, the job was cancelled or the action has ended. */
  cancelled: AbortSignal | undefined;
  /** Present if the action of a JavaScript transaction sent it. */
  action: StreamTransaction | undefined;
  readonly #params: RequestHead["params"];
  #database: DatabaseRecord | undefined;
  #collection: CollectionRecord | undefined;

  constructor(api: Api, caller: Caller, head: RequestHead, origin = NO_ORIGIN) {
    this.api = api;
    this.caller = caller;
    this.method = head.method;
    this.url = head.url;
    this.databaseName = head.databaseName;
    this.query = head.query;
    this.headers = head.headers;
    this.origin = origin;
    this.#params = head.params;
  }

  get plan(): Plan {
    return this.api.cluster.plan;
  }

  /** To be called after a wait. Throws a 401 if the caller was locked out meanwhile, and says whether they changed. */
  refreshCaller(): boolean {
    const { caller } = this;
    if (caller.kind !== "user" || caller.credential === undefined) return false;
    const user = holderOf(this.plan, caller.credential, this.api.runtime.clock.wallMs());
    if (user === undefined) throw notAuthorized();
    if (user === caller.user) return false;
    this.caller = { ...caller, user };
    return true;
  }

  /** Whether another coordinator passed it on. */
  get isForwarded(): boolean {
    return this.headers[FORWARDED] !== undefined;
  }

  get transactionId(): string | undefined {
    const id = this.headers["x-arango-trx-id"];
    return id === undefined ? undefined : checkedId(String(id));
  }

  /** The one way from a route to stored data, and so the place to choose the transaction that it runs in. */
  get data(): Pick<Cluster, "documents" | "collections"> {
    if (isCatalog(this.#collection)) return catalogData(this.plan, this.#collection);
    const id = this.transactionId;
    return id === undefined ? this.api.cluster : requireStream(this, id, "use");
  }

  get database(): DatabaseRecord {
    this.#database ??= databaseNamed(this.plan, this.databaseName);
    return this.#database;
  }

  /** Looked up once, so the collection that a route works on is the one that access was checked for. */
  get collection(): CollectionRecord {
    const collection = this.findCollection();
    if (collection === undefined) throw collectionNotFound(this.collectionName);
    return collection;
  }

  /** As the path or the query has it. It may be a numeric id. */
  get collectionName(): string {
    const name = this.#params.collection ?? this.query.string("collection");
    if (!name) throw refusal("ARANGO_COLLECTION_PARAMETER_MISSING", "the request names no collection");
    return name;
  }

  findCollection(): CollectionRecord | undefined {
    this.#collection ??=
      findCollection(this.plan, this.database, this.collectionName) ?? catalogNamed(this.database, this.collectionName);
    return this.#collection;
  }

  /** Has the next use look the collection up again. Says whether one had been found. */
  forgetCollection(): boolean {
    const wasFound = this.#collection !== undefined;
    this.#collection = undefined;
    return wasFound;
  }

  /** A parameter of the route's path. */
  param(name: string): string {
    return this.#params[name] ?? "";
  }

  json(): Value {
    return new BodyParser(this.api.cluster.limits).parse(this.text);
  }

  object(): ValueObject {
    return requireObject(this.json());
  }

  /** As `optionalObject`, for a body that may hold long lists. */
  async largeObject({ forWriting = false } = {}): Promise<ValueObject> {
    const { cluster, runtime } = this.api;
    const parser = new BodyParser(cluster.limits);
    return requireObject(await parser.parseWithPauses(this.text || "{}", runtime.clock, forWriting));
  }

  /** No body counts as an empty object. */
  optionalObject(): ValueObject {
    return this.text === "" ? {} : this.object();
  }
}

function requireObject(body: Value): ValueObject {
  if (!isObject(body)) throw refusal("BAD_PARAMETER", "the request body must be a JSON object");
  return body;
}

export function databaseNamed(plan: Plan, name: string): DatabaseRecord {
  const database = plan.databaseNamed(name);
  if (database === undefined) throw refusal("ARANGO_DATABASE_NOT_FOUND", "database not found");
  return database;
}

export function findCollection(plan: Plan, database: DatabaseRecord, nameOrId: string): CollectionRecord | undefined {
  const named = plan.collectionNamed(database.id, nameOrId);
  if (named !== undefined || !/^\d+$/.test(nameOrId)) return named;
  const numbered = plan.collections.get(Number(nameOrId));
  return numbered?.database === database.id && numbered.mirrorOf === undefined ? numbered : undefined;
}

export function collectionNotFound(name: string): ArangoError {
  return refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `collection or view not found: ${name}`);
}
