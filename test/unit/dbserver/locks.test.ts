import { expect, test } from "vitest";
import { refusal } from "../../../common/errors.ts";
import { systemClock } from "../../../common/runtime/system.ts";
import { victimsAmong } from "../../../dbserver/transactions/deadlocks.ts";
import { LockOwner, Locks } from "../../../dbserver/transactions/locks.ts";

/** Steps are "A k" (lock a key), "A *" (lock the shard) and "A done". Gives the order in which locks were granted. */
async function grantsOf(steps: readonly string[]): Promise<string[]> {
  const locks = new Locks({ ...systemClock, after: () => ({ cancel() {} }) }, () => {});
  const owners = new Map([..."ABCD"].map((name) => [name, new LockOwner(name, false)]));
  const granted: string[] = [];
  for (const step of steps) {
    const [name = "", what = ""] = step.split(" ");
    const owner = owners.get(name) as LockOwner;
    if (what === "done") locks.release(owner);
    else
      void (what === "*" ? locks.lockShard(owner, 1, 1000) : locks.lockKeys(owner, 1, [what], 1000)).then(() =>
        granted.push(step),
      );
    await new Promise(setImmediate);
  }
  return granted;
}

test.each([
  { name: "different keys do not wait", steps: ["A j", "B k"], want: ["A j", "B k"] },
  { name: "one key is granted in turn", steps: ["A k", "B k", "C k", "A done"], want: ["A k", "B k"] },
  { name: "a holder may ask again", steps: ["A k", "B k", "A k"], want: ["A k", "A k"] },
  { name: "the shard waits for every writer", steps: ["A j", "B k", "C *", "A done"], want: ["A j", "B k"] },
  { name: "later writers do not starve the shard", steps: ["A j", "B *", "C k", "A done"], want: ["A j", "B *"] },
  { name: "writers behind the shard go together", steps: ["A *", "B j", "C k", "A done"], want: ["A *", "B j", "C k"] },
  {
    name: "a writer takes the shard ahead of those who wait for it",
    steps: ["A j", "B *", "A *"],
    want: ["A j", "A *"],
  },
])("$name", async ({ steps, want }) => {
  expect(await grantsOf(steps)).toEqual(want);
});

test("an owner that is ended just as it is granted a lock takes no more", async () => {
  const locks = new Locks({ ...systemClock, after: () => ({ cancel() {} }) }, () => {});
  const [first, second] = [new LockOwner("first", false), new LockOwner("second", false)];
  await locks.lockKeys(first, 1, ["a"], 1000);
  const waiting = locks.lockKeys(second, 1, ["a", "b"], 1000);
  for (const owner of [first, second]) locks.end(owner, refusal("TRANSACTION_ABORTED", "ended"));
  await expect(waiting).rejects.toThrow("ended");
  expect(locks.areFree(1, [{ key: "a" }, { key: "b" }])).toBe(true);
});

/** "1>2" says that 1 waits for 2. Names in lower case can be restarted. */
const waits = (text: string) =>
  text.split(" ").map((edge) => {
    const [waiter = "", blockers = ""] = edge.split(">");
    return { waiter, blockers: [...blockers], restartable: /[a-z]/.test(waiter) };
  });

test.each([
  { name: "a chain is no deadlock", graph: "1>2 2>3", want: [] },
  { name: "the youngest in a cycle goes", graph: "1>2 2>3 3>1", want: ["3"] },
  { name: "one that only waits for a cycle is spared", graph: "1>2 2>1 9>1", want: ["2"] },
  { name: "one that can be restarted goes before a client's", graph: "9>a a>9", want: ["a"] },
  { name: "each of two cycles has its own victim", graph: "1>2 2>1 3>4 4>3", want: ["2", "4"] },
  { name: "a transaction may wait in several places", graph: "1>5 1>2 2>1", want: ["2"] },
])("$name", ({ graph, want }) => {
  expect([...victimsAmong(waits(graph))]).toEqual(want);
});
