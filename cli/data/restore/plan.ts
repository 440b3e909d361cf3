/**
 * Decides what a restore does to one database, before it does any of it.
 *
 * A collection of the dump that exists is replaced by a new one, unless something that stays needs it: a graph, or a
 * collection that is distributed like it. Then it is refilled instead, and keeps its sharding. A SmartGraph or an
 * EnterpriseGraph that exists always stays, which is how data gets into one that was made beforehand.
 */

import { defaultWriteConcern } from "../../../common/plan/default-copies.ts";
import { isLegalName, namingRule } from "../../../common/plan/names.ts";
import type { EdgeDefinition, RestoreScope } from "../../../common/plan/records.ts";
import { CommandFailed } from "../../client/connection.ts";
import { EDGE_COLLECTION } from "../../client/database.ts";
import { counted } from "../../cluster/format.ts";
import type { Override, RestoreOptions } from "../../commands/restore.ts";
import { GRAPHS, type GraphDefinition, membersOf, type Parameters, USERS } from "../dump-format.ts";
import type { Dump, DumpedCollection } from "./read-dump.ts";

/** The database as it is now. */
export interface Target {
  readonly collections: ReadonlyMap<string, Parameters>;
  readonly graphs: readonly GraphDefinition[];
  readonly isOneShard: boolean;
  readonly dbServers: number;
}

export type Step =
  | { readonly kind: "create"; readonly dumped: DumpedCollection; readonly parameters: Parameters }
  /** It gets the dump's documents in place of its own, and the dump's settings and indexes besides its own. */
  | { readonly kind: "refill"; readonly dumped: DumpedCollection }
  /** It is used as it is. */
  | { readonly kind: "append"; readonly dumped: DumpedCollection };

export interface RestorePlan {
  readonly scope: RestoreScope;
  /** Each comes after the one that it is distributed like. */
  readonly steps: readonly Step[];
  readonly graphs: readonly GraphDefinition[];
  readonly notes: readonly string[];
  /** What is left out, and why. */
  readonly problems: readonly string[];
}

export type PlanOptions = Pick<
  RestoreOptions,
  "createsCollections" | "overwrites" | "shards" | "copies" | "writeConcerns" | "ignoresPrototypes" | "forces"
> &
  Partial<Pick<RestoreOptions, "defaultShards" | "defaultCopies">>;

export function planRestore(
  dump: Pick<Dump, "collections" | "graphs">,
  target: Target,
  options: PlanOptions,
): RestorePlan {
  const notes: string[] = [];
  const replaces = options.createsCollections && options.overwrites;
  const dumpedGraphs = new Set(dump.graphs.map(({ _key }) => _key));
  const keptGraphs = target.graphs.filter(({ _key, isSmart }) => !replaces || isSmart || !dumpedGraphs.has(_key));
  const isKept = (name: string): boolean => keptGraphs.some(({ _key }) => _key === name);
  const ordered = dump.collections.toSorted((a, b) => rankOf(a.parameters) - rankOf(b.parameters));
  const names = new Set(ordered.map(({ parameters }) => parameters.name));
  const needs = needsIn(target, keptGraphs, names);
  const after = new Map([...target.collections].filter(([name]) => !replaces || !names.has(name) || needs.has(name)));

  const steps = ordered.map((dumped): Step => {
    const { name, type = 2 } = dumped.parameters;
    const staying = after.get(name);
    if (staying === undefined) {
      if (!options.createsCollections)
        throw new CommandFailed(`there is no collection '${name}' (--create-collection)`);
      const parameters = parametersFor(dumped.parameters, after, target, options, notes);
      checkFits(parameters, target);
      after.set(name, parameters);
      return { kind: "create", dumped, parameters };
    }
    if (staying.type !== type) {
      throw new CommandFailed(
        `'${name}' holds ${type === EDGE_COLLECTION ? "edges in the dump but not here" : "edges here but not in the dump"}`,
      );
    }
    if (!replaces) return { kind: "append", dumped };
    notes.push(`'${name}' is refilled and not made anew, since ${needs.get(name)}; it keeps its sharding`);
    return { kind: "refill", dumped };
  });

  const problems: string[] = [];
  const graphs = (options.createsCollections ? dump.graphs : []).filter((graph) => {
    const rival = keptGraphs.find((kept) => !isKept(graph._key) && disagree(graph, kept));
    if (rival !== undefined)
      problems.push(
        `not restored: the graph '${graph._key}': '${rival._key}' defines one of its edge collections otherwise`,
      );
    return !isKept(graph._key) && rival === undefined;
  });
  const namesOf = (wanted: Step["kind"]): string[] =>
    steps.filter(({ kind }) => kind === wanted).map(({ dumped }) => dumped.parameters.name);
  const scope = {
    replace: replaces ? namesOf("create") : [],
    refill: namesOf("refill"),
    append: namesOf("append"),
    refer: referredTo(names, graphs, after),
    replaceGraphs: target.graphs.map(({ _key }) => _key).filter((name) => !isKept(name)),
  };
  return { scope, steps, graphs, notes, problems };
}

/** The other collections that the restore needs beside its own: members of its graphs, prototypes, and satellites. */
function referredTo(
  restored: ReadonlySet<string>,
  graphs: readonly GraphDefinition[],
  all: ReadonlyMap<string, Parameters>,
): string[] {
  const needed = new Set([...restored, ...graphs.flatMap(membersOf)]);
  // The key of a smart edge depends on whether its ends are in satellites.
  if ([...restored].some((name) => all.get(name)?.isSmart)) {
    for (const { name, replicationFactor } of all.values()) if (replicationFactor === "satellite") needed.add(name);
  }
  for (const name of [...needed]) needed.add(all.get(name)?.distributeShardsLike ?? name);
  return [...needed].filter((name) => all.has(name) && !restored.has(name));
}

function disagree(one: GraphDefinition, other: GraphDefinition): boolean {
  const endsOf = ({ from, to }: EdgeDefinition): string => JSON.stringify([from.toSorted(), to.toSorted()]);
  return (one.edgeDefinitions ?? []).some((ours) =>
    other.edgeDefinitions?.some((theirs) => ours.collection === theirs.collection && endsOf(ours) !== endsOf(theirs)),
  );
}

/** The value for one collection, or else that for all. Of several, the last counts. */
export function overrideFor(name: string | undefined, overrides: readonly Override[]): number | undefined {
  const given = (wanted: string | undefined): number | undefined =>
    overrides.findLast(({ collection }) => collection === wanted)?.value;
  return given(name) ?? given(undefined);
}

/** Prototypes first, and then vertices before edges. A prototype is never itself distributed like another. */
function rankOf({ distributeShardsLike, type }: Parameters): number {
  return (prototypeIn({ distributeShardsLike }) === undefined ? 0 : 2) + Number(type === EDGE_COLLECTION);
}

/** In ArangoDB, system collections and those of a OneShard database follow one that we do not store as such. */
function prototypeIn({ distributeShardsLike: name }: Pick<Parameters, "distributeShardsLike">): string | undefined {
  return name === "" || name === GRAPHS || name === USERS ? undefined : name;
}

/** The collections that cannot be dropped, each with the reason. */
function needsIn(
  target: Target,
  keptGraphs: readonly GraphDefinition[],
  restored: ReadonlySet<string>,
): Map<string, string> {
  const needs = new Map<string, string>();
  for (const graph of keptGraphs) {
    for (const name of [...membersOf(graph), graph.initial ?? []].flat())
      needs.set(name, `the graph '${graph._key}' has it`);
  }
  for (const { name, distributeShardsLike: prototype } of target.collections.values()) {
    const stays = needs.has(name) || !restored.has(name);
    if (stays && prototype !== undefined && !needs.has(prototype))
      needs.set(prototype, `'${name}' is distributed like it`);
  }
  return needs;
}

function parametersFor(
  dumped: Parameters,
  others: ReadonlyMap<string, Parameters>,
  target: Target,
  options: PlanOptions,
  notes: string[],
): Parameters {
  const { name, type = 2, shardKeys = ["_key"] } = dumped;
  const wanted = prototypeIn(dumped);
  const prototype = others.get(wanted ?? "");
  if (wanted !== undefined && prototype === undefined && !options.ignoresPrototypes) {
    const advice = "restore both, or pass --ignore-distribute-shards-like-errors";
    throw new CommandFailed(`the collection '${name}' is distributed like '${wanted}': ${advice}`);
  }
  if (prototype && [...options.shards, ...options.copies].some(({ collection }) => collection === name)) {
    throw new CommandFailed(`'${name}' is distributed like '${wanted}', so give shards and copies for that one`);
  }
  const smartGraphAttribute = type === EDGE_COLLECTION ? undefined : dumped.smartGraphAttribute || undefined;
  // ArangoDB's EnterpriseGraphs have another hash in their edges' keys. To keep those keys, they become general graphs.
  const isEnterprise = smartGraphAttribute === undefined && (prototype ?? dumped).isEnterprise === true;
  const isSmart =
    dumped.isSmart === true && (smartGraphAttribute !== undefined || isEnterprise || prototype?.isSmart === true);
  const losesSmartness = dumped.isSmart === true && !isSmart;
  if (losesSmartness) notes.push(`'${name}' has no smart attribute to go by, and becomes an ordinary collection`);

  const { numberOfShards, replicationFactor } = prototype ?? placementFor(dumped, options);
  const { lastValue, ...keyOptions } = dumped.keyOptions ?? {};
  return {
    name,
    type,
    keyOptions,
    numberOfShards,
    replicationFactor,
    writeConcern: overrideFor(name, options.writeConcerns) ?? writeConcernFor(dumped, replicationFactor, target),
    shardKeys: losesSmartness ? ["_key"] : shardKeys,
    shardingStrategy: dumped.isSmart ? undefined : dumped.shardingStrategy,
    distributeShardsLike: prototype && (prototype.distributeShardsLike ?? prototype.name),
    smartJoinAttribute: dumped.smartJoinAttribute || undefined,
    ...(isSmart && { isSmart, isEnterprise, smartGraphAttribute, isDisjoint: dumped.isDisjoint }),
  };
}

/** A write concern that was the default for the dump's copies becomes the default for those that it gets here. */
function writeConcernFor(dumped: Parameters, copies: Parameters["replicationFactor"], { dbServers }: Target): number {
  const concern = (dumped.writeConcern ?? dumped.minReplicationFactor) || 1;
  if (copies === "satellite") return Math.min(concern, dbServers);
  const wasDefault = concern === defaultWriteConcern(Number(dumped.replicationFactor ?? 1));
  return wasDefault ? defaultWriteConcern(copies ?? 1) : Math.min(concern, copies ?? 1);
}

/** What the dump does not say is left to the flags, and then to the cluster. A replication factor of 0 is an old way to say "satellite". */
function placementFor(
  { name, numberOfShards, replicationFactor, shards: placed }: Parameters,
  { shards, copies, defaultShards, defaultCopies }: PlanOptions,
): Pick<Parameters, "numberOfShards" | "replicationFactor"> {
  if (replicationFactor === "satellite" || replicationFactor === 0) return { replicationFactor: "satellite" };
  // A single server places no shards, and says 1 because it can say nothing else.
  const isUnchosen = replicationFactor === 1 && placed !== undefined && Object.keys(placed).length === 0;
  return {
    numberOfShards: overrideFor(name, shards) ?? (numberOfShards || defaultShards),
    replicationFactor: overrideFor(name, copies) ?? (isUnchosen ? undefined : replicationFactor) ?? defaultCopies,
  };
}

/** The cluster would refuse these too, but would not name the flag that helps. */
function checkFits({ name, replicationFactor: copies, writeConcern = 1 }: Parameters, { dbServers }: Target): void {
  if (!isLegalName("collection", name, true)) {
    const advice = "rename it in its structure file, or choose the others with --collection";
    throw new CommandFailed(`'${name}' is no legal name, since ${namingRule("collection")}: ${advice}`);
  }
  if (typeof copies !== "number") return;
  if (copies > dbServers) {
    const have = counted(dbServers, "DB server");
    throw new CommandFailed(
      `'${name}' is to have ${copies} copies, but the cluster has ${have} (--replication-factor)`,
    );
  }
  if (writeConcern > copies)
    throw new CommandFailed(`--write-concern for '${name}' is above its replication factor, ${copies}`);
}
