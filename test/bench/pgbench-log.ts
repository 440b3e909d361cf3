/** Reads pgbench's log, which has a line for each of a sample of transactions, in the order of each client. */
import type { Load, Measurement } from "./contender.ts";
import { quantile } from "./report.ts";

interface Sample {
  readonly client: number;
  /** Counts all of the client's transactions, sampled or not. */
  readonly number: number;
  readonly latencyMs: number;
  readonly endSeconds: number;
}

function parse(line: string): Sample {
  const [client = 0, number = 0, latencyUs = 0, _script, seconds = 0, microseconds = 0] = line.split(" ").map(Number);
  return { client, number, latencyMs: latencyUs / 1000, endSeconds: seconds + microseconds / 1e6 };
}

/** The rate and latencies of the log's last `seconds`. */
export function summarizeLog(log: string, { seconds, connections }: Load): Omit<Measurement, "requests"> {
  const all = (log.match(/.+/g) ?? []).map(parse);
  const end = all.reduce((latest, { endSeconds }) => Math.max(latest, endSeconds), 0);
  const counted = all.filter(({ endSeconds }) => endSeconds >= end - seconds);

  // Between two samples of one client, both the time and the number of transactions are known exactly.
  const previous = new Map<number, Sample>();
  let transactions = 0;
  let clientSeconds = 0;
  for (const sample of counted) {
    const before = previous.get(sample.client) ?? sample;
    transactions += sample.number - before.number;
    clientSeconds += sample.endSeconds - before.endSeconds;
    previous.set(sample.client, sample);
  }
  if (transactions === 0) throw new Error(`pgbench logged too little within ${seconds} s; raise --seconds`);

  const latenciesMs = counted.map(({ latencyMs }) => latencyMs);
  return {
    perSecond: (connections * transactions) / clientSeconds,
    p50Ms: quantile(latenciesMs, 0.5),
    p99Ms: quantile(latenciesMs, 0.99),
  };
}
