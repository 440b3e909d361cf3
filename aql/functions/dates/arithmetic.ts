/** Calculating with dates. Given a time zone, each function works on what that zone's clocks show. */
import type { Value } from "../../../common/values/value.ts";
import { expectBoolean, expectNumber, expectString, isNumber } from "../arguments.ts";
import { BAD_ARGUMENT, define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { addDuration, type Duration, fromParts, parseDuration, toParts } from "./calendar.ts";
import { BAD_DATE, expectDate, expectUnit, expectZone, isUnit, localDate, toIso } from "./date-arguments.ts";

export const DATE_ARITHMETIC_FUNCTIONS: readonly AqlFunction[] = [
  shifting("DATE_ADD", 1),
  shifting("DATE_SUBTRACT", -1),
  define("DATE_TRUNC", [2, 3], ([date, unit, zone]) =>
    inZone(date, zone, (local) => fromParts(toParts(local).slice(0, expectPart(unit) + 1))),
  ),
  define("DATE_ROUND", [3, 4], ([date, amount, unit, zone]) => {
    const { ms, months, part } = expectUnit(unit);
    if (months !== undefined || part === undefined) throw BAD_DATE;
    const bucketMs = Math.trunc(expectNumber(amount)) * ms;
    if (bucketMs <= 0) throw BAD_ARGUMENT;
    return inZone(date, zone, (local) => Math.floor(local / bucketMs) * bucketMs);
  }),
  define("DATE_DIFF", [3, 6], ([from, to, unit, ...rest]) => {
    // The zones may come without `asFloat` before them.
    const [asFloat = false, fromZone, toZone = fromZone] = typeof rest[0] === "string" ? [false, ...rest] : rest;
    const difference = (localDate(to, toZone) - localDate(from, fromZone)) / expectUnit(unit).ms;
    return expectBoolean(asFloat) ? difference : Math.sign(difference) * Math.round(Math.abs(difference));
  }),
  define("DATE_COMPARE", [3, 6], ([a, b, firstUnit, ...rest]) => {
    const hasLastUnit = typeof rest[0] !== "string" || isUnit(rest[0]);
    const [lastUnit, zoneOfA, zoneOfB = zoneOfA] = hasLastUnit ? rest : [firstUnit, ...rest];
    const [first, last] = [expectPart(firstUnit), expectPart(lastUnit ?? firstUnit)];
    if (last < first) throw BAD_DATE;
    const [left, right] = [toParts(localDate(a, zoneOfA)), toParts(localDate(b, zoneOfB))];
    return left.every((value, index) => index < first || index > last || value === right[index]);
  }),
];

function inZone(date: Value, zoneName: Value | undefined, change: (localMs: number) => number): string {
  const [utcMs, zone] = [expectDate(date), expectZone(zoneName)];
  return toIso(zone.toUtc(change(zone.toLocal(utcMs)), zone.periodAt(utcMs).offsetMs));
}

function expectPart(unit: Value): number {
  const { part } = expectUnit(unit);
  if (part === undefined) throw BAD_DATE;
  return part;
}

function shifting(name: string, sign: 1 | -1): AqlFunction {
  return define(name, [2, 4], ([date, ...rest]) => {
    const [duration, zone] = readShift(rest);
    return inZone(date, zone, (local) => addDuration(local, duration, sign));
  });
}

/** An amount and a unit, in either order, or an ISO 8601 duration. A time zone may follow. */
function readShift([first, second, third]: readonly Value[]): [duration: Duration, zone: Value | undefined] {
  if (isNumber(first)) return [times(first, second), third];
  if (isNumber(second)) return [times(second, first), third];
  const text = expectString(first);
  if (isUnit(second) && text.trim() !== "" && Number.isFinite(Number(text)))
    return [times(Number(text), second), third];
  if (third !== undefined || isUnit(second)) throw BAD_ARGUMENT;
  const duration = parseDuration(text);
  if (duration === undefined) throw BAD_DATE;
  return [duration, second];
}

function times(amount: number | bigint, unit: Value | undefined): Duration {
  const { ms, months } = expectUnit(unit);
  return months === undefined ? { months: 0, ms: Number(amount) * ms } : { months: Number(amount) * months, ms: 0 };
}
