/** The placeholders of DATE_FORMAT. */
import { dayOfYear, daysInMonth, isLeapYear, isoWeekOf, quarterOf } from "./calendar.ts";

const MONTHS = "January February March April May June July August September October November December".split(" ");
const WEEKDAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");

/** `local` shows the zone's clock in its UTC fields. */
type Placeholder = (local: Date, utcMs: number) => string | number;

const PLACEHOLDERS: Readonly<Record<string, Placeholder>> = {
  t: (_local, utcMs) => utcMs,
  z: (local, utcMs) => localIso(local.getTime(), utcMs),
  y: (local) => local.getUTCFullYear(),
  yy: (local) => padded(local.getUTCFullYear() % 100, 2),
  yyyy: (local) => local.toISOString().slice(0, -"-01-01T00:00:00.000Z".length),
  yyyyyy: (local) => (local.getUTCFullYear() < 0 ? "" : "+") + padded(local.getUTCFullYear(), 6),
  ...plainAndPadded("m", 2, (local) => local.getUTCMonth() + 1),
  ...plainAndPadded("d", 2, (local) => local.getUTCDate()),
  ...plainAndPadded("h", 2, (local) => local.getUTCHours()),
  ...plainAndPadded("i", 2, (local) => local.getUTCMinutes()),
  ...plainAndPadded("s", 2, (local) => local.getUTCSeconds()),
  ...plainAndPadded("f", 3, (local) => local.getUTCMilliseconds()),
  ...plainAndPadded("x", 3, dayOfYear),
  ...plainAndPadded("k", 2, (local) => isoWeekOf(local).week),
  w: (local) => local.getUTCDay(),
  l: (local) => Number(isLeapYear(local)),
  q: quarterOf,
  a: daysInMonth,
  mmm: (local) => (MONTHS[local.getUTCMonth()] as string).slice(0, 3),
  mmmm: (local) => MONTHS[local.getUTCMonth()] as string,
  www: (local) => (WEEKDAYS[local.getUTCDay()] as string).slice(0, 3),
  wwww: (local) => WEEKDAYS[local.getUTCDay()] as string,
  "%": () => "%",
  "&": () => "",
  "": () => "",
};

const LONGEST_FIRST = Object.keys(PLACEHOLDERS).sort((a, b) => b.length - a.length);
const PLACEHOLDER = new RegExp(`%(${LONGEST_FIRST.join("|")})`, "gi");

export function formatDate(format: string, localMs: number, utcMs: number): string {
  const local = new Date(localMs);
  return format.replace(PLACEHOLDER, (_all, name: string) => `${PLACEHOLDERS[name.toLowerCase()]?.(local, utcMs)}`);
}

/** It ends in "Z" only where local time is UTC. */
export function localIso(localMs: number, utcMs: number): string {
  const text = new Date(localMs).toISOString();
  return localMs === utcMs ? text : text.slice(0, -1);
}

function plainAndPadded(letter: string, width: number, read: (local: Date) => number): Record<string, Placeholder> {
  return { [letter]: read, [letter.repeat(width)]: (local) => padded(read(local), width) };
}

function padded(number: number, width: number): string {
  return (number < 0 ? "-" : "") + `${Math.abs(number)}`.padStart(width, "0");
}
