import { readFileSync, writeFileSync } from "node:fs";
import { KiB } from "../../common/limits.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { Figure } from "./figure.ts";

export const RESIDENT_TARGET_BYTES = 512_000_000;

/** Since the process started; 0 once it is ending. Linux only. */
export function peakResidentBytes(pid: number | undefined): number {
  return statusBytes(pid, "VmHWM");
}

/** Makes the peak what is resident now. See `clear_refs` in proc(5). */
export function resetPeakResident(pid: number | undefined): void {
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
}

export function residentBytes(pid: number | undefined): number {
  return statusBytes(pid, "VmRSS");
}

function statusBytes(pid: number | undefined, field: string): number {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  return Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(status)?.[1] ?? 0) * KiB;
}

export function peakResident(what: string, cluster: TestCluster): Figure {
  const peaks = cluster.servers.map(({ spec, process }) => ({
    name: spec.name,
    bytes: peakResidentBytes(process?.pid),
  }));
  const { name, bytes } = peaks.reduce((most, peak) => (peak.bytes > most.bytes ? peak : most));
  return { what: `${what}: highest resident memory, on ${name}`, value: bytes, unit: "bytes" };
}
