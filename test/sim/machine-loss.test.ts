import { expect, test } from "vitest";
import { unrest } from "./disks.ts";
import { KeyBook, runStory } from "./story.ts";

test.each([
  { dbServers: 4, sharedMachines: 2 },
  { dbServers: 5, sharedMachines: 2 },
  { dbServers: 6, sharedMachines: 3 },
])("$dbServers DB servers on $sharedMachines machines lose no write as each machine is replaced", async (shape) => {
  await runStory({ ...shape, replaceAfterMs: 1000 }, async (cluster, world) => {
    const books: KeyBook[] = [];
    for (let i = 0; i < 8; i++) books.push(await KeyBook.create(cluster, { name: `book${i}` }));

    for (const chassis of new Set(cluster.all("db").map((machine) => machine.chassis))) {
      const aboard = cluster.all("db").filter((machine) => machine.chassis === chassis);
      for (const book of books) await book.add(3);
      for (const machine of aboard) {
        machine.process?.kill(true);
        machine.disk = cluster.newDisk();
      }
      for (const book of books) expect(await book.lost()).toEqual([]);
      // Where one machine is left, it takes both copies. The next round loses writes unless they are parted again.
      await world.sleep(10_000);
      for (const machine of aboard) cluster.start(machine);
      await world.sleep(20_000);
      expect(unrest(cluster, cluster.storedPlan())).toBeUndefined();
    }
  });
});
