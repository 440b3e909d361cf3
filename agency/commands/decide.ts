import type { Command } from "../../common/plan/commands.ts";
import type { Plan } from "../../common/plan/plan.ts";
import { createAnalyzer, dropAnalyzer } from "./analyzers.ts";
import { changeApplier, checkTerm } from "./appliers.ts";
import { createCollection, dropCollection, updateCollection } from "./collections.ts";
import { createDatabase, dropDatabase } from "./databases.ts";
import type { Decision } from "./decision.ts";
import { changeGraph, createGraph, defineGraph, dropGraph } from "./graphs.ts";
import { openFeed, withHistory } from "./history.ts";
import { closeIndex, createIndex, dropIndex, endFill, finishIndex } from "./indexes.ts";
import { cancelJob, startJobs } from "./jobs.ts";
import { checkIsNotReadOnly, checkSparesReplicas } from "./replicas.ts";
import { keepSources, startReshard } from "./reshards.ts";
import { changeRestore } from "./restores.ts";
import { removeServer, setMaintenance, setReadOnly, setTargets } from "./servers.ts";
import { putUser, removeUser } from "./users.ts";
import { changeView, createView, dropView } from "./views.ts";

export function decide(plan: Plan, command: Command, nowMs: number): Decision {
  const decision = carryOut(plan, command, nowMs);
  checkIsNotReadOnly(plan, command, decision.edits);
  checkSparesReplicas(plan, command, decision.edits);
  return withHistory(plan, decision, nowMs);
}

function carryOut(plan: Plan, command: Command, nowMs: number): Decision {
  switch (command.kind) {
    case "createDatabase":
      return createDatabase(plan, command);
    case "dropDatabase":
      return dropDatabase(plan, command.database);
    case "createCollection":
      return createCollection(plan, command.spec, command.owner);
    case "updateCollection":
      return updateCollection(plan, command);
    case "dropCollection":
      return dropCollection(plan, command.collection);
    case "createIndex":
      return createIndex(plan, command.collection, command.spec);
    case "finishIndex":
      return finishIndex(plan, command.collection, command.index);
    case "endFill":
      return endFill(plan, command.collection, command.index, command.outcome);
    case "closeIndex":
      return closeIndex(plan, command.collection, command.index);
    case "dropIndex":
      return dropIndex(plan, command.collection, command.index);
    case "createGraph":
      return createGraph(plan, command.spec, command.members);
    case "changeGraph":
      return changeGraph(plan, command.graph, command.change, command.members);
    case "defineGraph":
      return defineGraph(plan, command.spec);
    case "dropGraph":
      return dropGraph(plan, command.graph, command.dropCollections);
    case "createAnalyzer":
      return createAnalyzer(plan, command.database, command.definition);
    case "dropAnalyzer":
      return dropAnalyzer(plan, command.analyzer, command.force);
    case "createView":
      return createView(plan, command.spec, command.members);
    case "changeView":
      return changeView(plan, command.view, command.change);
    case "dropView":
      return dropView(plan, command.view);
    case "beginRestore":
    case "renewRestore":
    case "abandonRestore":
    case "finishRestore":
      return changeRestore(plan, command, nowMs);
    case "putUser":
      return putUser(plan, command.user);
    case "removeUser":
      return removeUser(plan, command.name);
    case "startJobs":
      return startJobs(plan, command.tasks, nowMs);
    case "cancelJob":
      return cancelJob(plan, command.job, nowMs);
    case "startReshard":
      return startReshard(plan, command, nowMs);
    case "keepSources":
      return keepSources(plan, command.reshard);
    case "removeServer":
      return removeServer(plan, command.server, command.force, nowMs);
    case "setMaintenance":
      return setMaintenance(plan, command.server, command.durationMs > 0 ? nowMs + command.durationMs : undefined);
    case "setReadOnly":
      return setReadOnly(plan, command.isReadOnly);
    case "setTargets":
      return setTargets(plan, command);
    case "openFeed":
      return openFeed(plan, command.since);
    case "configureApplier":
    case "startApplier":
    case "stopApplier":
    case "endApplierTask":
      return changeApplier(plan, command, nowMs);
    case "asApplier":
      checkTerm(plan, command);
      return carryOut(plan, command.command, nowMs);
  }
}
