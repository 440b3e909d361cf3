import { expect, test } from "vitest";
import { summarizeLog } from "../bench/pgbench-log.ts";

const load = { seconds: 4, connections: 2, threads: 1 };
const line = (client: number, number: number, latencyMs: number, endSeconds: number) =>
  `${client} ${number} ${latencyMs * 1000} 0 ${1_700_000_000 + Math.floor(endSeconds)} ${(endSeconds % 1) * 1e6}\n`;

test("a slow start is left out, and transactions between two samples count", () => {
  const slowStart = [line(0, 1, 900, 1), line(1, 2, 900, 2)];
  const atHundredASecond = [line(0, 10, 10, 6), line(1, 70, 10, 6.5), line(1, 220, 10, 8), line(0, 410, 10, 10)];
  expect(summarizeLog([...slowStart, ...atHundredASecond].join(""), load)).toEqual({
    perSecond: 200,
    p50Ms: 10,
    p99Ms: 10,
  });
});

test("a log with no two samples of one client gives no rate", () => {
  expect(() => summarizeLog(line(0, 1, 5, 9) + line(1, 1, 5, 10), load)).toThrow("raise --seconds");
});
