/**
 * Checks a history of transactions that read lists and append unique elements to them, as Elle does. Since a list
 * shows the order of its writes, the dependencies between transactions can be read off the history.
 *
 * Under snapshot isolation each transaction has two instants, its snapshot and its commit. Every dependency puts one
 * such instant before another, so the history is allowed exactly when those constraints have no cycle. That forbids
 * read skew, lost updates and long forks, and allows write skew.
 */

export type ListAction =
  | { readonly kind: "read"; readonly key: string; readonly list: readonly string[] }
  | { readonly kind: "append"; readonly key: string; readonly element: string };

export interface ListTransaction {
  readonly name: string;
  readonly startMs: number;
  readonly endMs: number;
  readonly outcome: "committed" | "aborted" | "unknown";
  /** Less any that it rolled back. */
  readonly actions: readonly ListAction[];
}

type Lists = ReadonlyMap<string, readonly string[]>;

/** Describes the first anomaly that it finds. `final` has the lists after everything has ended. */
export function findAnomaly(history: readonly ListTransaction[], final: Lists): string | undefined {
  const appendsOf = ({ actions }: ListTransaction) => actions.filter((action) => action.kind === "append");
  const writers = new Map(history.flatMap((t) => appendsOf(t).map(({ element }) => [element, t] as const)));
  const elements = [...final.values()].flat();
  if (new Set(elements).size < elements.length) return "an append was applied twice";
  const stray = elements.find((element) => (writers.get(element)?.outcome ?? "aborted") === "aborted");
  if (stray !== undefined) return `${stray} was aborted or rolled back, and yet is stored`;

  const edges = new Map<string, string[]>();
  const before = (a: string, b: string) => edges.set(a, [...(edges.get(a) ?? []), b]);
  const writerAt = (key: string, index: number) => writers.get(final.get(key)?.[index] ?? "");

  for (const transaction of history) {
    const { name, outcome, actions } = transaction;
    const stored = appendsOf(transaction).filter(({ key, element }) => final.get(key)?.includes(element)).length;
    if (stored < appendsOf(transaction).length && (stored > 0 || outcome === "committed")) {
      return `${name} committed, and only ${stored} of its appends are stored`;
    }
    before(`${name} began`, `${name} committed`);
    for (const other of history) {
      if (outcome === "committed" && stored > 0 && transaction.endMs < other.startMs)
        before(`${name} committed`, `${other.name} began`);
    }

    const own = new Map<string, string[]>();
    for (const action of actions) {
      const mine = own.get(action.key) ?? [];
      if (action.kind === "append") {
        own.set(action.key, [...mine, action.element]);
        continue;
      }
      const { key, list } = action;
      const length = list.length - mine.length;
      if (list.slice(length).join() !== mine.join()) return `${name} did not see its own appends to ${key}`;
      if (list.slice(0, length).join() !== (final.get(key) ?? []).slice(0, length).join()) {
        return `${name} read ${key} as [${list}], which is no state that it was ever in`;
      }
      const [last, next] = [writerAt(key, length - 1), writerAt(key, length)];
      if (last !== undefined && last === next) return `${name} read an intermediate state of ${key}`;
      if (last !== undefined) before(`${last.name} committed`, `${name} began`);
      if (next !== undefined) before(`${name} began`, `${next.name} committed`);
    }
  }
  for (const [key, list] of final) {
    for (let index = 1; index < list.length; index++) {
      const [earlier, later] = [writerAt(key, index - 1), writerAt(key, index)];
      if (earlier !== later) before(`${earlier?.name} committed`, `${later?.name} began`);
    }
  }
  const cycle = findCycle(edges);
  return cycle && `these cannot each come before the next: ${cycle.join(", ")}`;
}

function findCycle(edges: ReadonlyMap<string, readonly string[]>): string[] | undefined {
  const cleared = new Set<string>();
  const path: string[] = [];
  const visit = (node: string): string[] | undefined => {
    if (cleared.has(node)) return undefined;
    if (path.includes(node)) return [...path.slice(path.indexOf(node)), node];
    path.push(node);
    for (const next of edges.get(node) ?? []) {
      const cycle = visit(next);
      if (cycle !== undefined) return cycle;
    }
    cleared.add(path.pop() as string);
    return undefined;
  };
  for (const node of edges.keys()) {
    const cycle = visit(node);
    if (cycle !== undefined) return cycle;
  }
  return undefined;
}
