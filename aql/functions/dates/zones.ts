/**
 * IANA time zones. The rules come from moment-timezone rather than from `Intl`, which is far slower, does not tell when
 * an offset begins and ends, and would let servers on different versions of Node disagree.
 */
import { createRequire } from "node:module";
import { refusal } from "../../../common/errors.ts";
import { DAY_MS, SECOND_MS, YEAR_MS } from "./calendar.ts";

type Library = typeof import("moment-timezone").tz;

/** A stretch of time in which a zone's clocks keep one offset. Its ends may be infinite. */
export interface Period {
  readonly abbreviation: string;
  readonly beginMs: number;
  readonly endMs: number;
  readonly offsetMs: number;
}

export class Zone {
  /** In order and without gaps. */
  readonly #periods: readonly Period[];

  constructor(periods: readonly Period[]) {
    this.#periods = periods;
  }

  periodAt(utcMs: number): Period {
    let [low, high] = [0, this.#periods.length - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (utcMs < (this.#periods[middle] as Period).endMs) high = middle;
      else low = middle + 1;
    }
    return this.#periods[low] as Period;
  }

  toLocal(utcMs: number): number {
    return utcMs + this.periodAt(utcMs).offsetMs;
  }

  /** A time that clocks show twice, or skip, is read with the preferred offset if it fits, or else the earlier one. */
  toUtc(localMs: number, preferredOffsetMs?: number): number {
    const preferred = preferredOffsetMs === undefined ? undefined : localMs - preferredOffsetMs;
    if (preferred !== undefined && this.toLocal(preferred) === localMs) return preferred;
    const early = localMs - this.periodAt(localMs - DAY_MS).offsetMs;
    const late = localMs - this.periodAt(localMs + DAY_MS).offsetMs;
    return this.toLocal(early) !== localMs && this.toLocal(late) === localMs ? late : early;
  }

  /** The data does not say, so this takes it to be less than a year with clocks ahead of before and after. */
  isDaylightSaving({ beginMs, endMs, offsetMs }: Period): boolean {
    const neighbours = [this.periodAt(beginMs - 1), this.periodAt(endMs)];
    return endMs - beginMs < YEAR_MS && neighbours.every((period) => period.offsetMs < offsetMs);
  }
}

export const UTC = new Zone([
  { abbreviation: "UTC", beginMs: Number.NEGATIVE_INFINITY, endMs: Number.POSITIVE_INFINITY, offsetMs: 0 },
]);

const zones = new Map([["UTC", UTC]]);
let library: Library | undefined;

export function zoneNamed(name: string): Zone {
  const zone = zones.get(name) ?? loadZone(name);
  zones.set(name, zone);
  return zone;
}

export function zoneNames(): string[] {
  return loadLibrary().names();
}

/** Such as "2025b". */
export function rulesVersion(): string {
  return loadLibrary().dataVersion;
}

/** Not at start, since most servers never need it. */
function loadLibrary(): Library {
  library ??= (createRequire(import.meta.url)("moment-timezone") as { tz: Library }).tz;
  return library;
}

function loadZone(name: string): Zone {
  const rules = zoneNames().includes(name) ? loadLibrary().zone(name) : null;
  if (rules === null) throw refusal("BAD_PARAMETER", `unknown time zone '${name}'`);
  const periods = rules.untils.map((endMs, index) => ({
    abbreviation: rules.abbrs[index] as string,
    beginMs: rules.untils[index - 1] ?? Number.NEGATIVE_INFINITY,
    endMs,
    // The library counts minutes to the west.
    offsetMs: 0 - Math.round((rules.offsets[index] as number) * 60) * SECOND_MS,
  }));
  return new Zone(periods);
}
