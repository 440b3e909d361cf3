/** Reading dates, taking them apart, and showing them in a time zone. */
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { toBool } from "../../casts.ts";
import { asInteger, expectString, isNumber } from "../arguments.ts";
import { copied, ELEMENT_BYTES } from "../cost.ts";
import { BAD_ARGUMENT, define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import {
  dayOfYear,
  daysInMonth,
  fromParts,
  isInRange,
  isLeapYear,
  isoWeekOf,
  parseDate,
  quarterOf,
  SECOND_MS,
} from "./calendar.ts";
import { BAD_DATE, expectDate, expectZone, inRange, localDate, toIso } from "./date-arguments.ts";
import { formatDate, localIso } from "./format.ts";
import { rulesVersion, type Zone, zoneNames } from "./zones.ts";

export const DATE_CONVERSION_FUNCTIONS: readonly AqlFunction[] = [
  define("DATE_NOW", [0, 0], (_args, context) => Math.floor(context.nowMs()), { volatile: true }),
  define("DATE_TIMESTAMP", [1, 7], (args) => dateOrParts(args)),
  define("DATE_ISO8601", [1, 7], (args) => toIso(dateOrParts(args))),
  define("IS_DATESTRING", [1, 1], ([text]) => typeof text === "string" && parseDate(text) !== undefined),

  part("DATE_YEAR", (date) => date.getUTCFullYear()),
  part("DATE_MONTH", (date) => date.getUTCMonth() + 1),
  part("DATE_DAY", (date) => date.getUTCDate()),
  part("DATE_HOUR", (date) => date.getUTCHours()),
  part("DATE_MINUTE", (date) => date.getUTCMinutes()),
  part("DATE_SECOND", (date) => date.getUTCSeconds()),
  part("DATE_MILLISECOND", (date) => date.getUTCMilliseconds()),
  part("DATE_DAYOFWEEK", (date) => date.getUTCDay()),
  part("DATE_DAYOFYEAR", dayOfYear),
  part("DATE_ISOWEEK", (date) => isoWeekOf(date).week),
  part("DATE_ISOWEEKYEAR", isoWeekOf),
  part("DATE_LEAPYEAR", isLeapYear),
  part("DATE_QUARTER", quarterOf),
  part("DATE_DAYS_IN_MONTH", daysInMonth),

  define("DATE_FORMAT", [2, 3], ([date, format, zone], context) => {
    const utcMs = expectDate(date);
    const text = expectString(format);
    // Two characters of a format can stand for twenty-four, and take a call to make.
    context.spend(text.length * 4 * ELEMENT_BYTES);
    return formatDate(text, expectZone(zone).toLocal(utcMs), utcMs);
  }),
  define("DATE_UTCTOLOCAL", [2, 3], ([date, name, withZoneInfo = false]) => {
    const [utcMs, zone] = [expectDate(date), expectZone(name)];
    const local = localIso(inRange(zone.toLocal(utcMs)), utcMs);
    return toBool(withZoneInfo) ? { local, ...describeZone(zone, utcMs) } : local;
  }),
  define("DATE_LOCALTOUTC", [2, 3], ([date, name, withZoneInfo = false]) => {
    const [localMs, zone] = [expectDate(date), expectZone(name)];
    const utcMs = zone.toUtc(localMs);
    return toBool(withZoneInfo) ? { utc: toIso(utcMs), ...describeZone(zone, utcMs) } : toIso(utcMs);
  }),
  // Servers may be set to different zones. Needing the database keeps this on the coordinator.
  define("DATE_TIMEZONE", [0, 0], () => new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC", {
    needsDatabase: true,
  }),
  define("DATE_TIMEZONES", [0, 0], (_args, context) => copied(context, zoneNames())),
];

function part(name: string, read: (local: Date) => Value): AqlFunction {
  return define(name, [1, 2], ([date, zone]) => read(new Date(localDate(date, zone))));
}

/** One date, or its parts from the year down to at least the day. */
function dateOrParts(args: readonly [Value, ...Value[]]): number {
  if (args.length === 1) return expectDate(args[0]);
  if (args.length === 2 || !args.every((arg) => isNumber(arg) || typeof arg === "string")) throw BAD_ARGUMENT;
  const parts = args.map(asInteger);
  if (parts.some((number) => number < 0)) throw BAD_DATE;
  return inRange(fromParts(parts));
}

function describeZone(zone: Zone, utcMs: number): ValueObject {
  const period = zone.periodAt(utcMs);
  const boundary = (ms: number): Value => (isInRange(ms) ? toIso(ms) : null);
  const zoneInfo = {
    name: period.abbreviation,
    begin: boundary(period.beginMs),
    end: boundary(period.endMs),
    dst: zone.isDaylightSaving(period),
    offset: period.offsetMs / SECOND_MS,
  };
  return { tzdb: rulesVersion(), zoneInfo };
}
