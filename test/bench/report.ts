import type { Measurement } from "./contender.ts";

/** One measurement of each, taken one straight after the other, so that both met the same machine. */
export interface Round {
  readonly zutano: Measurement;
  readonly peer: Measurement;
}

export function quantile(values: readonly number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const rank = (sorted.length - 1) * fraction;
  const [below = Number.NaN, above = below] = sorted.slice(Math.floor(rank), Math.floor(rank) + 2);
  return below + (above - below) * (rank % 1);
}

export const rate = (perSecond: number): string =>
  `${perSecond.toLocaleString("en", { maximumFractionDigits: perSecond < 100 ? 2 : 0 })}/s`;
const ratioOf = ({ zutano, peer }: Round): number => zutano.perSecond / peer.perSecond;

export function describeRound(peerName: string, round: Round): string {
  const { zutano, peer } = round;
  return `Zutano ${rate(zutano.perSecond)}, ${peerName} ${rate(peer.perSecond)}, ${ratioOf(round).toFixed(2)}×`;
}

type Results = ReadonlyMap<string, readonly Round[]>;

const headWith = (peerName: string): string[] => [
  "Workload",
  "Ratio",
  "Range",
  "Zutano",
  "p50",
  "p99",
  peerName,
  "p50",
  "p99",
];
const BOTH = ["zutano", "peer"] as const;

export const median = (values: readonly number[]): number => quantile(values, 0.5);
export const percent = (share: number): string => `${Math.round(share * 100)}%`;

/** Every figure is the median of its rounds. */
export function formatTable(peerName: string, results: Results): string {
  return markdownTable(
    headWith(peerName),
    [...results].map(([title, rounds]) => [title, ...figuresOf(rounds)]),
  );
}

/** The same, with how much of its ratio without writes each workload kept, and the rates that the writes reached. */
export function formatWritesTable(peerName: string, results: Results, withoutWrites: Results): string {
  const rows = [...results].map(([title, rounds]) => {
    const kept = median(rounds.map(ratioOf)) / median((withoutWrites.get(title) ?? []).map(ratioOf));
    const written = BOTH.map((who) => rate(median(rounds.map((round) => round[who].writesPerSecond ?? 0))));
    return [title, ...figuresOf(rounds), percent(kept), ...written];
  });
  return markdownTable([...headWith(peerName), "Ratio kept", "Zutano's writes", `${peerName}'s writes`], rows);
}

/** As with rates, a ratio above 1 is in Zutano's favour. */
export function formatProcessorTable(peerName: string, results: Results): string {
  const rows = [...results].map(([title, rounds]) => {
    const micros = (round: Round, who: keyof Round): number => round[who].processorMicros ?? Number.NaN;
    const ratio = median(rounds.map((round) => micros(round, "peer") / micros(round, "zutano")));
    const times = BOTH.map((who) => median(rounds.map((round) => micros(round, who))));
    return [title, `${ratio.toFixed(2)}×`, ...times.map((time) => `${Math.round(time).toLocaleString("en")} µs`)];
  });
  return markdownTable(["Workload", "Ratio", "Zutano", peerName], rows);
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
