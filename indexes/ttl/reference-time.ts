import type { Value } from "../../common/values/value.ts";

const DATE = /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d{1,9})?))?)?(?:Z|([+-])(\d\d):?(\d\d))?$/;

/**
 * What a TTL index makes of an attribute: seconds since 1970, or nothing if the document never expires. It is stricter
 * than `Date.parse`, whose guesses differ between Node versions and would delete documents on the strength of them.
 */
export function referenceTime(value: Value): number | undefined {
  if (typeof value === "number" || typeof value === "bigint") return value >= 0 ? Number(value) : undefined;
  const match = typeof value === "string" ? DATE.exec(value) : null;
  if (match === null) return undefined;
  const part = (index: number): number => Number(match[index] ?? 0);
  const [month, hour, minute, second] = [part(2) - 1, part(4), part(5), part(6)];
  const day = new Date(0);
  day.setUTCFullYear(part(1), month, part(3));
  if (day.getUTCMonth() !== month || hour > 23 || minute > 59 || second >= 60 || part(8) > 23 || part(9) > 59) {
    return undefined;
  }
  const offsetMinutes = (match[7] === "-" ? -1 : 1) * (part(8) * 60 + part(9));
  return day.getTime() / 1000 + hour * 3600 + (minute - offsetMinutes) * 60 + second;
}
