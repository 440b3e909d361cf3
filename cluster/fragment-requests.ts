/** Makes the requests that carry a fragment and its input rows to the DB servers. */
import type { Delivery, DispatchOptions, PreparedFragment } from "../aql/run/dispatch.ts";
import type { Run } from "../aql/run/run.ts";
import { KiB, MiB } from "../common/limits.ts";
import type { ServerId, ShardRecord } from "../common/plan/records.ts";
import type { FragmentPart, FragmentRequest, NameScope, Target } from "../proto/generated/messages.ts";
import { shardTarget } from "./leaders.ts";
import { type Reader, readPointOf } from "./pages.ts";
import type { Packed, Parcel, Parcels } from "./parcels.ts";

/** What all the replies to one dispatch may have under way at once. */
const BUFFER_BYTES = 4 * MiB;

/** A longer one is sent with every call. */
export const LONGEST_KEPT_PLAN = 64 * KiB;

/** The servers that have been sent each plan. One that has lost it says so, and is sent it again. */
const serversWithPlan = new WeakMap<PreparedFragment, Set<ServerId>>();

/** A run that sends fragments. */
export interface Caller extends Reader, Pick<FragmentRequest, "query" | "memoryLimit" | "restoreMark" | "restoredBy"> {
  readonly run: Run;
  readonly parcels: Parcels;
  /** Asked for only by a fragment that goes on to other shards. */
  names(): NameScope | undefined;
}

/** One fragment, encoded for the shards that it goes to. */
export interface Dispatch extends DispatchOptions {
  readonly caller: Caller;
  readonly fragment: PreparedFragment;
  readonly parameters: Packed;
  readonly replyBytes: number;
  readonly parts: ShardPart[];
}

/** What one shard is sent. */
export interface ShardPart {
  readonly shard: ShardRecord;
  readonly delivery: Delivery;
  readonly inputs: Packed;
  /** Of the rows that have come, which a fragment that is run again must skip. */
  readonly received?: { readonly rows: number; readonly digest: number };
}

/** The parts of all the dispatches, one after another, are in the order of the deliveries. */
export function encodeDeliveries(
  caller: Caller,
  deliveries: readonly Delivery[],
  options: DispatchOptions,
): Dispatch[] {
  const { run, parcels } = caller;
  const { operator, firstRows } = options;
  const replyBytes = Math.min(Math.max(Math.floor(BUFFER_BYTES / deliveries.length), 16 * KiB), 512 * KiB);
  const dispatches: Dispatch[] = [];
  for (let start = 0, end = 1; start < deliveries.length; start = end++) {
    const { fragment, rows } = deliveries[start] as Delivery;
    while (deliveries[end]?.fragment === fragment && deliveries[end]?.rows === rows) end++;
    if (dispatches.at(-1)?.fragment !== fragment) {
      const parameters = parcels.packParameters(fragment, deliveries.length);
      dispatches.push({ caller, fragment, parameters, replyBytes, operator, firstRows, parts: [] });
    }
    const { parts } = dispatches.at(-1) as Dispatch;
    const inputs = parcels.packInputs(fragment.columnsOf(rows, run), end - start);
    for (const delivery of deliveries.slice(start, end)) parts.push({ shard: delivery.shard, delivery, inputs });
  }
  if (!parcels.isEmpty)
    parcels.keepOnly(dispatches.map((each) => [each.fragment, each.parts.flatMap((part) => parcelsOf(each, part))]));
  return dispatches;
}

/** Those that must reach a part's server before it does. */
export function parcelsOf({ parameters }: Dispatch, { inputs }: ShardPart): readonly Parcel[] {
  return inputs.parcels.length === 0 ? parameters.parcels : [...parameters.parcels, ...inputs.parcels];
}

/** A retry has all that the server may lack, but for parcels: the plan, and the names of collections. */
export function requestFor(
  { caller, fragment, parameters, replyBytes, firstRows }: Dispatch,
  parts: readonly ShardPart[],
  targets: readonly Target[],
  server: ServerId,
  isRetry: boolean,
): FragmentRequest {
  const sendsPlan = isRetry || !serversWithPlan.get(fragment)?.has(server);
  if (sendsPlan) notePlanSent(fragment, server);
  return {
    point: readPointOf(caller),
    parts: parts.map((part, index) => partFor(caller, part, targets[index] as Target, parts[index - 1])),
    planId: fragment.id,
    plan: sendsPlan ? fragment.encoded : undefined,
    parameters: parameters.text,
    parcels: parameters.refs,
    query: caller.query,
    memoryLimit: caller.memoryLimit,
    replyBytes,
    firstRows,
    options: caller.run.settings,
    names: fragment.dispatches ? namesOf(caller, isRetry) : undefined,
    restoreMark: caller.restoreMark,
    restoredBy: caller.restoredBy,
  };
}

function notePlanSent(fragment: PreparedFragment, server: ServerId): void {
  if (fragment.encoded.length > LONGEST_KEPT_PLAN) return;
  serversWithPlan.set(fragment, (serversWithPlan.get(fragment) ?? new Set<ServerId>()).add(server));
}

function partFor({ own }: Caller, part: ShardPart, target: Target, before: ShardPart | undefined): FragmentPart {
  const { delivery, inputs, received } = part;
  return {
    target: shardTarget(target, delivery.collection, delivery.shard),
    branch: own?.branchAt(target),
    inputs: before?.inputs === inputs ? "" : inputs.text,
    inputRows: delivery.rows.length,
    parcels: inputs.refs,
    skipRows: received?.rows ?? 0,
    skipDigest: received?.digest ?? 0,
  };
}

function namesOf({ names, links }: Caller, isRetry: boolean): NameScope | undefined {
  const scope = names();
  if (!isRetry || scope === undefined || scope.collections.length > 0) return scope;
  const { database, planRevision, lastId, forbidden } = scope;
  const collections = links.membership.plan.collectionsIn(database).map(({ name, id }) => ({ name, id }));
  return { database, planRevision, lastId, forbidden, collections };
}
