import fc from "fast-check";
import { expect, test } from "vitest";
import { commonPosition } from "../../../dbserver/replication/log-match.ts";
import { decideTakeover } from "../../../dbserver/replication/takeover.ts";
import type { LogHead } from "../../../proto/generated/messages.ts";

/** "1122" is a log of four entries, written as their epochs. */
function log(entries: string, trimmed = 0): LogHead {
  const starts = [...entries].flatMap((epoch, i) =>
    epoch === entries[i - 1] ? [] : [{ epoch: Number(epoch), position: i + 1 }],
  );
  const epochs = starts.filter((_, i) => (starts[i + 1]?.position ?? Number.POSITIVE_INFINITY) > trimmed);
  return { trimmed, position: entries.length, epochs, timestamp: 0, trimmedTimestamp: 0, bytes: 0 };
}

test.each([
  { name: "a new copy starts from the beginning", leader: log("112"), follower: log(""), want: 0 },
  { name: "a lagging copy goes on from its end", leader: log("1112"), follower: log("11"), want: 2 },
  { name: "an old leader undoes its unacknowledged tail", leader: log("112"), follower: log("1111"), want: 2 },
  { name: "an epoch that the leader never saw is undone", leader: log("1112244"), follower: log("11122233"), want: 5 },
  {
    name: "a copy behind the trimmed log needs a snapshot",
    leader: log("11122", 3),
    follower: log("11"),
    want: undefined,
  },
  { name: "a copy just at the trimmed point does not", leader: log("11122", 3), follower: log("111"), want: 3 },
  { name: "a copy cannot undo what it has trimmed", leader: log("13"), follower: log("1122", 3), want: undefined },
  { name: "a new copy cannot replay a trimmed log", leader: log("111", 1), follower: log(""), want: undefined },
])("$name", ({ leader, follower, want }) => {
  expect(commonPosition(leader, follower)).toBe(want);
});

test("logs that part ways meet where they parted, however they are trimmed, or not at all", () => {
  const run = (epochs: string) =>
    fc.array(fc.constantFrom(...epochs), { maxLength: 6 }).map((all) => all.sort().join(""));
  const property = fc.property(
    run("123"),
    run("3468"),
    run("579"),
    fc.nat(12),
    fc.nat(12),
    (shared, ours, theirs, a, b) => {
      const [leader, follower] = [shared + ours, shared + theirs];
      const [trimmedA, trimmedB] = [Math.min(a, leader.length), Math.min(b, follower.length)];
      const want = shared.length >= Math.max(trimmedA, trimmedB) ? shared.length : undefined;
      expect(commonPosition(log(leader, trimmedA), log(follower, trimmedB))).toBe(want);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

const SOUND = { complete: true, damaged: false, isUnchecked: false, isLost: false };
const whole = (entries: string) => ({ ...SOUND, log: log(entries) });
const suspect = (entries: string) => ({ ...whole(entries), complete: false });
const restarted = (entries: string) => ({ ...whole(entries), isUnchecked: true });
const damaged = (entries: string) => ({ ...whole(entries), damaged: true });
const LOST = { ...suspect(""), damaged: true, isLost: true };
const LEAD = { kind: "lead" };
const TO_B = { kind: "abdicate", heir: "b" };

test.each([
  { name: "a whole copy leads, whoever is silent", own: whole("1"), others: { b: undefined }, want: { kind: "lead" } },
  {
    name: "a whole copy leads, though another has more",
    own: whole("1"),
    others: { b: whole("111") },
    want: { kind: "lead" },
  },
  {
    name: "after a power loss, a whole copy is preferred to a longer log",
    own: suspect("111"),
    others: { b: whole("1"), c: undefined },
    want: { kind: "abdicate", heir: "b" },
  },
  {
    name: "a silent copy may be the whole one",
    own: suspect("1"),
    others: { b: suspect("11"), c: undefined },
    want: { kind: "wait", silent: ["c"] },
  },
  {
    name: "if all lost power, the latest epoch wins",
    own: suspect("111"),
    others: { b: suspect("12"), c: suspect("1111") },
    want: { kind: "abdicate", heir: "b" },
  },
  { name: "a tie stays where it is", own: suspect("11"), others: { b: suspect("11") }, want: { kind: "lead" } },
  { name: "the only copy leads with what it has", own: suspect("1"), others: {}, want: { kind: "lead" } },
  {
    name: "after a restart, a longer log may mean that ours was cut",
    own: restarted("1"),
    others: { b: whole("11") },
    want: TO_B,
  },
  {
    name: "a restarted copy does not wait for a silent one",
    own: restarted("1"),
    others: { b: undefined },
    want: LEAD,
  },
  { name: "a damaged copy gives way to a whole one", own: damaged("11"), others: { b: whole("1") }, want: TO_B },
  {
    name: "it waits for one that is silent",
    own: damaged("1"),
    others: { b: undefined },
    want: { kind: "wait", silent: ["b"] },
  },
  {
    name: "it leads while it has writes that the other lost",
    own: damaged("11"),
    others: { b: suspect("1") },
    want: LEAD,
  },
  { name: "so the other leaves the group to it", own: suspect("1"), others: { b: damaged("11") }, want: TO_B },
  { name: "of two equal logs, the sound copy's leads", own: damaged("11"), others: { b: suspect("11") }, want: TO_B },
  { name: "the only copy leads, holes and all", own: damaged("1"), others: {}, lagging: { b: whole("1") }, want: LEAD },
  {
    name: "a lost copy never leads, nor hands over to a stale one",
    own: LOST,
    others: {},
    lagging: { b: whole("1") },
    want: { kind: "wait", silent: [] },
  },
  {
    name: "a log that was cut short gives way to a lagging one that is longer",
    own: suspect("1"),
    others: {},
    lagging: { b: whole("11") },
    want: TO_B,
  },
])("$name", ({ own, others, lagging = {}, want }) => {
  expect(decideTakeover(own, new Map(Object.entries(others)), new Map(Object.entries(lagging)))).toEqual(want);
});
