import type { Outcome } from "../faults/traffic.ts";

/** One measurement. It passes if it has no target, or is at most that. */
export interface Figure {
  readonly what: string;
  readonly value: number;
  readonly unit?: "ms" | "µs" | "bytes" | "/s" | "%";
  readonly atMost?: number;
}

export type Drill = () => AsyncIterable<Figure>;

/** How long a drill that goes by the clock runs, unless `DRILL_SECONDS` says otherwise. */
export function drillMs(seconds: number): number {
  return 1000 * Number(process.env.DRILL_SECONDS ?? seconds);
}

const PROBLEMS_SHOWN = 5;

/** There must be none. The first few are printed. */
export function problemCount(what: string, problems: readonly string[]): Figure {
  for (const problem of problems.slice(0, PROBLEMS_SHOWN)) console.error(problem);
  return { what, value: problems.length, atMost: 0 };
}

export function problemsIn(what: string, { problems, writes }: Outcome): Figure {
  return problemCount(`${what}: errors, stale, lost or doubled, in ${writes.toLocaleString("en")} writes`, problems);
}

export function passes({ value, atMost = Number.POSITIVE_INFINITY }: Figure): boolean {
  return value <= atMost;
}

export function formatFigure(figure: Figure): string {
  const { what, value, unit = "", atMost } = figure;
  const amount = (number: number): string => `${Math.round(number).toLocaleString("en")} ${unit}`.trim();
  const verdict = atMost === undefined ? "" : `${passes(figure) ? "ok" : "MISSED"}, at most ${amount(atMost)}`;
  return `  ${what.padEnd(80)} ${amount(value).padStart(15)}  ${verdict}`.trimEnd();
}
