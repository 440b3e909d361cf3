import type { Measurement } from "./contender.ts";

/** One measurement of each, taken one straight after the other, so that both met the same machine. */
export interface Round {
  readonly zutano: Measurement;
  readonly postgres: Measurement;
}

export function quantile(values: readonly number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const rank = (sorted.length - 1) * fraction;
  const [below = Number.NaN, above = below] = sorted.slice(Math.floor(rank), Math.floor(rank) + 2);
  return below + (above - below) * (rank % 1);
}

export const rate = (perSecond: number): string =>
  `${perSecond.toLocaleString("en", { maximumFractionDigits: perSecond < 100 ? 2 : 0 })}/s`;
const ratioOf = ({ zutano, postgres }: Round): number => zutano.perSecond / postgres.perSecond;

export function describeRound(round: Round): string {
  const { zutano, postgres } = round;
  return `Zutano ${rate(zutano.perSecond)}, PostgreSQL ${rate(postgres.perSecond)}, ${ratioOf(round).toFixed(2)}×`;
}

type Results = ReadonlyMap<string, readonly Round[]>;

const HEAD = ["Workload", "Ratio", "Range", "Zutano", "p50", "p99", "PostgreSQL", "p50", "p99"];
const BOTH = ["zutano", "postgres"] as const;

export const median = (values: readonly number[]): number => quantile(values, 0.5);
export const percent = (share: number): string => `${Math.round(share * 100)}%`;

/** Every figure is the median of its rounds. */
export function formatTable(results: Results): string {
  return markdownTable(
    HEAD,
    [...results].map(([title, rounds]) => [title, ...figuresOf(rounds)]),
  );
}

/** The same, with how much of its ratio without writes each workload kept, and the rates that the writes reached. */
export function formatWritesTable(results: Results, withoutWrites: Results): string {
  const rows = [...results].map(([title, rounds]) => {
    const kept = median(rounds.map(ratioOf)) / median((withoutWrites.get(title) ?? []).map(ratioOf));
    const written = BOTH.map((who) => rate(median(rounds.map((round) => round[who].writesPerSecond ?? 0))));
    return [title, ...figuresOf(rounds), percent(kept), ...written];
  });
  return markdownTable([...HEAD, "Ratio kept", "Zutano's writes", "PostgreSQL's writes"], rows);
}

export function markdownTable(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const widths = head.map((name, column) => Math.max(name.length, ...rows.map((row) => row[column]?.length ?? 0)));
  const line = (cells: readonly string[]): string =>
    `| ${widths.map((width, column) => cells[column]?.padEnd(width)).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}

function figuresOf(rounds: readonly Round[]): string[] {
  const ratios = rounds.map(ratioOf);
  const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
  const figures = BOTH.flatMap((who) => {
    const of = (field: "perSecond" | "p50Ms" | "p99Ms"): number => median(rounds.map((round) => round[who][field]));
    return [rate(of("perSecond")), `${of("p50Ms").toFixed(1)} ms`, `${of("p99Ms").toFixed(1)} ms`];
  });
  return [`${median(ratios).toFixed(2)}×`, range, ...figures];
}
