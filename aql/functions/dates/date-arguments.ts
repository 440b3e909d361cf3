/** Dates, units and time zones as functions take and return them. */
import type { Value } from "../../../common/values/value.ts";
import { expectNumber, expectString } from "../arguments.ts";
import { Objection } from "../define.ts";
import { DAY_MS, HOUR_MS, isInRange, MINUTE_MS, MONTH_MS, parseDate, SECOND_MS, WEEK_MS, YEAR_MS } from "./calendar.ts";
import { UTC, type Zone, zoneNamed } from "./zones.ts";

export interface Unit {
  readonly ms: number;
  /** Only for the units whose length varies. `ms` is then an average. */
  readonly months?: number;
  /** Its place among the parts of a date. A week has none. */
  readonly part?: number;
}

export const BAD_DATE = new Objection("QUERY_INVALID_DATE_VALUE", "invalid date value");

const UNITS = new Map([
  ...spellings("y", "year", { ms: YEAR_MS, months: 12, part: 0 }),
  ...spellings("m", "month", { ms: MONTH_MS, months: 1, part: 1 }),
  ...spellings("w", "week", { ms: WEEK_MS }),
  ...spellings("d", "day", { ms: DAY_MS, part: 2 }),
  ...spellings("h", "hour", { ms: HOUR_MS, part: 3 }),
  ...spellings("i", "minute", { ms: MINUTE_MS, part: 4 }),
  ...spellings("s", "second", { ms: SECOND_MS, part: 5 }),
  ...spellings("f", "millisecond", { ms: 1, part: 6 }),
]);

function spellings(letter: string, word: string, unit: Unit): [string, Unit][] {
  return [letter, word, `${word}s`].map((spelling) => [spelling, unit]);
}

export function isUnit(value: Value | undefined): boolean {
  return typeof value === "string" && UNITS.has(value.toLowerCase());
}

export function expectUnit(value: Value | undefined): Unit {
  const unit = UNITS.get(expectString(value).toLowerCase());
  if (unit === undefined) throw BAD_DATE;
  return unit;
}

/** A timestamp or an ISO 8601 string, as a timestamp. */
export function expectDate(value: Value): number {
  return inRange(typeof value === "string" ? parseDate(value) : Math.trunc(expectNumber(value)));
}

/** UTC if it is left out. An unknown name fails the query. */
export function expectZone(value: Value | undefined): Zone {
  return value === undefined ? UTC : zoneNamed(expectString(value));
}

export function localDate(date: Value, zone: Value | undefined): number {
  return expectZone(zone).toLocal(expectDate(date));
}

export function inRange(ms: number | undefined): number {
  if (ms === undefined || !isInRange(ms)) throw BAD_DATE;
  return ms;
}

export function toIso(ms: number): string {
  return new Date(inRange(ms)).toISOString();
}
