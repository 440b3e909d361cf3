import { expect, test } from "vitest";
import type { Fragment } from "../../../aql/plan/operators.ts";
import { Memory } from "../../../aql/run/memory.ts";
import { Run } from "../../../aql/run/run.ts";
import { MiB } from "../../../common/limits.ts";
import type { Logger } from "../../../common/runtime/runtime.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import type { Value } from "../../../common/values/value.ts";
import { FragmentCursor } from "../../../dbserver/read/cursor.ts";

const runtime = systemRuntime(console as Logger);
const settings = { failOnWarning: false, maxWarnings: 0, profiles: false };
const fragment = { body: { scope: 0 }, outputs: [{ variable: 1 }] } as unknown as Fragment;

/** Runs a fragment that gives `values`, after what `received` holds, and adds to that. Replies hold 1, 4, 16… rows. */
async function receive(values: Value[], received: { values: Value[]; digest: number }, replies = Infinity) {
  const cursor = new FragmentCursor(runtime.clock, {
    fragment,
    run: new Run(runtime, {}, settings, new Memory(MiB, "the test's")),
    rows: [values.map((value) => [0, value])],
    skipRows: received.values.length,
    skipDigest: received.digest,
    replyBytes: MiB,
    firstRows: 1,
    beforeWait() {},
    onEnded() {},
  });
  cursor.start(true);
  for (let isLast = false, taken = 0; !isLast && taken < replies; taken++) {
    await cursor.whenReady(60_000);
    const reply = cursor.take();
    received.values.push(...JSON.parse(`[${reply.rows}]`).map(([, value]: Value[]) => value));
    received.digest = reply.digest;
    isLast = reply.isLast;
  }
  cursor.close(new Error("the server went away"));
}

const ROWS = ["a", "é", "😀", ",", { n: 1 }, 6, 7, 8];

test("a fragment that is broken off again and again gives each row once", async () => {
  const received = { values: [], digest: 0 };
  await receive(ROWS, received, 2);
  await receive(ROWS, received, 1);
  expect(received.values).toEqual(ROWS.slice(0, 6));
  await receive(ROWS, received);
  expect(received.values).toEqual(ROWS);
});

test.each([
  { name: "in another order", again: ["é", "a", ...ROWS.slice(2)] },
  { name: "with another value in the last one", again: ROWS.with(4, { n: 2 }) },
  { name: "and ends before it has repeated them all", again: ROWS.slice(0, 4) },
])("a fragment does not resume if it repeats its rows $name", async ({ again }) => {
  const received = { values: [], digest: 0 };
  await receive(ROWS, received, 2);
  await expect(receive(again, received)).rejects.toMatchObject({ errorNum: 1478 });
  expect(received.values).toEqual(ROWS.slice(0, 5));
});
