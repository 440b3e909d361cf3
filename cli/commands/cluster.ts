import { Command } from "commander";
import { CONNECTION_FLAGS, Connection, DATABASE_FLAG } from "../client/connection.ts";
import { defineCommand, type Flag } from "../flags/flag.ts";
import { stackedHelp } from "../flags/help.ts";
import { duration, integer, toggle } from "../flags/value-types.ts";

const SERVER = "a short name such as DBServer0003, or an id";

const detach = {
  name: "--detach",
  type: toggle,
  help: "start the work, and do not wait for it",
} satisfies Flag<boolean>;

const changes = () => import("../cluster/changes.ts");

const status = defineCommand({
  name: "status",
  summary: "show the servers, what they hold, and the running jobs",
  description: "Shows each server with its health and its shard groups, the state of the groups, and the running jobs.",
  examples: ["ZUTANO_SERVER_PASSWORD=... zutano cluster status --server.endpoint db.example:8529"],
  flags: CONNECTION_FLAGS,
  run: async (flags) => (await import("../cluster/status.ts")).showStatus(new Connection(flags)),
});

const cleanOut = defineCommand({
  name: "clean-out",
  summary: "move every shard off a DB server",
  description: "Moves every shard off a DB server, which then takes no new ones. Clients notice nothing.",
  examples: ["zutano cluster clean-out DBServer0003"],
  operands: { server: SERVER },
  flags: { ...CONNECTION_FLAGS, detach },
  run: async (flags, [server = ""]) => (await changes()).cleanOut(new Connection(flags), server, flags),
});

const rebalance = defineCommand({
  name: "rebalance",
  summary: "even out leaders and data over the DB servers",
  description: "Evens out the copies, the bytes and the leaders over the DB servers. Run it after adding a server.",
  examples: ["zutano cluster rebalance --dry-run", "zutano cluster rebalance --leaders-only"],
  flags: {
    ...CONNECTION_FLAGS,
    leadersOnly: { name: "--leaders-only", type: toggle, help: "only swap leaders with followers; copy no data" },
    maxMoves: { name: "--max-moves", type: integer("N", 1, 5000), help: "the most moves to make", default: 1000 },
    dryRun: { name: "--dry-run", type: toggle, help: "list the moves, and make none" },
    detach,
  },
  run: async (flags) => (await changes()).rebalance(new Connection(flags), flags),
});

const move = defineCommand({
  name: "move",
  summary: "move one copy of a shard",
  description:
    "Moves one copy of a shard, and those distributed like it. Moving a leader to one of its followers swaps the two.",
  examples: ["zutano cluster move orders s10023 DBServer0001 DBServer0004 --server.database shop"],
  operands: { collection: "the collection's name", shard: "the shard's name", from: SERVER, to: "the same" },
  flags: {
    ...CONNECTION_FLAGS,
    database: DATABASE_FLAG,
    detach,
  },
  async run(flags, [collection = "", shard = "", fromServer = "", toServer = ""]) {
    const wanted = { database: flags.database, collection, shard, fromServer, toServer };
    await (await changes()).move(new Connection(flags), wanted, flags);
  },
});

const reshard = defineCommand({
  name: "reshard",
  summary: "change the number of a collection's shards",
  description:
    "Changes the number of a collection's shards, up or down, while it is in use. The collections that are sharded " +
    "like it go along, and so does all of a SmartGraph. It is refused if the disks lack room for a second copy.",
  examples: ["zutano cluster reshard orders 12 --dry-run", "zutano cluster reshard orders 12 --server.database shop"],
  operands: { collection: "the collection's name", shards: "how many shards it should have" },
  flags: {
    ...CONNECTION_FLAGS,
    database: DATABASE_FLAG,
    dryRun: { name: "--dry-run", type: toggle, help: "show what would be copied and where to, and do nothing" },
    detach,
  },
  async run(flags, [collection = "", shards = ""]) {
    await (await changes()).reshard(new Connection(flags), collection, shards, flags);
  },
});

const remove = defineCommand({
  name: "remove",
  summary: "take a stopped server out of the cluster",
  description: "Takes a server out of the cluster for good. It must be stopped, and hold no shards.",
  examples: ["zutano cluster remove DBServer0003"],
  operands: { server: SERVER },
  flags: {
    ...CONNECTION_FLAGS,
    force: {
      name: "--force",
      type: toggle,
      help: "write off the copies that it holds; where one is the last in sync, acknowledged writes are lost",
    },
  },
  run: async (flags, [server = ""]) => (await changes()).remove(new Connection(flags), server, flags.force ?? false),
});

const verify = defineCommand({
  name: "verify",
  summary: "read every copy of every shard, and compare them",
  description:
    "Reads every copy of every shard at full speed, and compares them. The cluster rebuilds any that is damaged. " +
    "The exit status is 1 if damage was found, even if it has been mended, or if a copy could not be read.",
  examples: ["zutano cluster verify"],
  flags: {
    ...CONNECTION_FLAGS,
    waitMs: {
      name: "--wait",
      type: duration,
      help: "how long to wait for copies that are not in sync",
      default: 30_000,
    },
  },
  run: async (flags) => (await import("../cluster/verify.ts")).verify(new Connection(flags), flags),
});

export const clusterCommand = new Command("cluster")
  .summary("inspect a running cluster, and change its shape")
  .description("Inspects a running cluster, and changes its shape. It needs an administrator's credentials.");

for (const command of [status, cleanOut, rebalance, move, reshard, remove, verify]) {
  command.configureHelp(stackedHelp).showHelpAfterError(`Run 'zutano cluster ${command.name()} --help' for its flags.`);
  clusterCommand.addCommand(command);
}
