import { expect, test } from "vitest";
import { isLinearizable } from "./linearizability.ts";
import { findAnomaly, type ListAction, type ListTransaction } from "./snapshot-isolation.ts";

const NEVER = Number.POSITIVE_INFINITY;
const op = (startMs: number, endMs: number, rest: object) => ({ startMs, endMs, ...rest });

test.each([
  {
    name: "a read during a write sees either value",
    want: true,
    history: [op(0, 9, { wrote: "a" }), op(1, 2, { saw: null }), op(3, 4, { saw: "a" })],
  },
  {
    name: "a value does not go back",
    want: false,
    history: [op(0, 9, { wrote: "a" }), op(1, 2, { saw: "a" }), op(3, 4, { saw: null })],
  },
  {
    name: "a stale read",
    want: false,
    history: [op(0, 1, { wrote: "a" }), op(2, 3, { wrote: "b" }), op(4, 5, { saw: "a" })],
  },
  {
    name: "an unanswered write lands late",
    want: true,
    history: [op(0, NEVER, { wrote: "a" }), op(1, 2, { wrote: "b" }), op(3, 4, { saw: "a" })],
  },
  {
    name: "an unanswered write never lands",
    want: true,
    history: [op(0, NEVER, { wrote: "a" }), op(3, 4, { saw: null })],
  },
  {
    name: "an unanswered write that only a precondition noticed",
    want: true,
    history: [op(0, 1, { wrote: "a" }), op(2, NEVER, { wrote: "b" }), op(3, 4, { sawOtherThan: "a" })],
  },
  { name: "a write applied twice", want: false, history: [op(0, 1, { saw: "a", wrote: "a" })] },
  {
    name: "a precondition that failed wrongly",
    want: false,
    history: [op(0, 1, { wrote: "a" }), op(2, 3, { sawOtherThan: "a" })],
  },
])("linearizability: $name", ({ history, want }) => {
  expect(isLinearizable(history)).toBe(want);
});

/** "x=a,b" reads x as [a, b]; "x+c" appends c. All overlap in time unless they say otherwise. */
function transaction(name: string, steps: string, rest: Partial<ListTransaction> = {}): ListTransaction {
  const actions = steps.split(" ").map((step): ListAction => {
    const [key = "", argument = ""] = step.split(/[=+]/);
    return step.includes("+")
      ? { kind: "append", key, element: argument }
      : { kind: "read", key, list: argument.split(",").filter(Boolean) };
  });
  return { name, startMs: 0, endMs: 10, outcome: "committed", actions, ...rest };
}

test.each([
  {
    name: "write skew is allowed",
    final: { x: "a", y: "b" },
    history: [transaction("A", "x= y= x+a"), transaction("B", "x= y= y+b")],
    want: undefined,
  },
  {
    name: "a dirty read",
    final: { x: "" },
    history: [transaction("A", "x= x+a", { outcome: "aborted" }), transaction("B", "x=a")],
    want: "no state",
  },
  {
    name: "an intermediate read",
    final: { x: "ab" },
    history: [transaction("A", "x= x+a x+b"), transaction("B", "x=a")],
    want: "intermediate",
  },
  {
    name: "a lost update",
    final: { x: "b" },
    history: [transaction("A", "x= x+a"), transaction("B", "x= x+b")],
    want: "only 0",
  },
  {
    name: "two writers from one version",
    final: { x: "ab" },
    history: [transaction("A", "x= x+a"), transaction("B", "x= x+b")],
    want: "cannot each",
  },
  {
    name: "read skew",
    final: { x: "a", y: "b" },
    history: [transaction("A", "x= x+a y= y+b"), transaction("B", "x= y=b")],
    want: "cannot each",
  },
  {
    name: "half a commit",
    final: { x: "a", y: "" },
    history: [transaction("A", "x+a y+b", { outcome: "unknown" })],
    want: "only 1",
  },
  {
    name: "a stale snapshot",
    final: { x: "a" },
    history: [transaction("A", "x= x+a"), transaction("B", "x=", { startMs: 11, endMs: 12 })],
    want: "cannot each",
  },
  {
    name: "a long fork",
    final: { x: "a", y: "b" },
    history: [transaction("A", "x+a"), transaction("B", "y+b"), transaction("C", "x=a y="), transaction("D", "x= y=b")],
    want: "cannot each",
  },
])("snapshot isolation: $name", ({ history, final, want }) => {
  const anomaly = findAnomaly(history, new Map(Object.entries(final).map(([key, list]) => [key, [...list]])));
  expect(anomaly).toEqual(want && expect.stringContaining(want));
});
