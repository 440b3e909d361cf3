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

const rate = (perSecond: number): string =>
  `${perSecond.toLocaleString("en", { maximumFractionDigits: perSecond < 100 ? 2 : 0 })}/s`;
const ratioOf = ({ zutano, postgres }: Round): number => zutano.perSecond / postgres.perSecond;

export function describeRound(round: Round): string {
  const { zutano, postgres } = round;
  return `Zutano ${rate(zutano.perSecond)}, PostgreSQL ${rate(postgres.perSecond)}, ${ratioOf(round).toFixed(2)}×`;
}

/** A Markdown table, in which every figure is the median of its rounds. */
export function formatTable(results: ReadonlyMap<string, readonly Round[]>): string {
  const head = ["Workload", "Ratio", "Range", "Zutano", "p50", "p99", "PostgreSQL", "p50", "p99"];
  const rows = [...results].map(([title, rounds]) => {
    const ratios = rounds.map(ratioOf);
    const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
    const figures = (["zutano", "postgres"] as const).flatMap((who) => medians(rounds.map((round) => round[who])));
    return [title, `${quantile(ratios, 0.5).toFixed(2)}×`, range, ...figures];
  });
  const widths = head.map((name, column) => Math.max(name.length, ...rows.map((row) => row[column]?.length ?? 0)));
  const line = (cells: readonly string[]): string =>
    `| ${widths.map((width, column) => cells[column]?.padEnd(width)).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}

function medians(measurements: readonly Measurement[]): string[] {
  const median = (field: keyof Measurement): number => {
    const values = measurements.map((measurement) => measurement[field]);
    return quantile(values, 0.5);
  };
  return [rate(median("perSecond")), `${median("p50Ms").toFixed(1)} ms`, `${median("p99Ms").toFixed(1)} ms`];
}
