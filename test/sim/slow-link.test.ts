/** A link that is busy with a large call is not taken for dead. */
import { expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { Channel } from "../../proto/rpc/channel.ts";
import { serve } from "../../proto/rpc/server.ts";
import { SimNetwork } from "./world/network.ts";
import { SimProcess } from "./world/process.ts";
import { World } from "./world/world.ts";

test.each([
  { what: "10 MiB", bytes: 10 * MiB, want: "answered" },
  { what: "a few bytes", bytes: 10, want: "silent" },
])("a call of $what that takes 8 s to arrive: $want", async ({ bytes, want }) => {
  const world = new World(1);
  const network = new SimNetwork(world, 1);
  const start = (name: string) => new SimProcess(world, { name, clockRate: 1, wallOffsetMs: 0 });
  const [caller, runtime] = [start("caller"), start("server")];
  let outcome = "";
  await world.run(async () => {
    const handlers = { Read: () => ({ document: "answered" }) };
    await serve({ runtime, network: network.seenFrom(runtime), address: "server", id: "", handlers });
    const channel = new Channel(caller, network.seenFrom(caller), "server", "");
    const target = { group: 1, epoch: 1, shard: 1, version: 1 };
    const read = (key: string) => channel.call("Read", { target, key }, { timeoutMs: 60_000 });
    await read("first");
    network.stallLinks("server", 1, 8000);
    outcome = await read("x".repeat(bytes)).then(({ document }) => document, String);
  });
  expect(outcome).toContain(want);
});
