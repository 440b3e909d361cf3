/**
 * The Gregorian calendar over milliseconds since 1970. It knows no time zones: a local time is the moment at which
 * clocks in UTC would show it.
 */
export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const WEEK_MS = 7 * DAY_MS;
/** Averages over the calendar's 400-year cycle. */
export const YEAR_MS = 365.2425 * DAY_MS;
export const MONTH_MS = YEAR_MS / 12;

const FIRST_MS = Date.parse("0000-01-01T00:00:00.000Z");
const LAST_MS = Date.parse("9999-12-31T23:59:59.999Z");

const DATE = /(\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?/;
const TIME = /[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,3})\d*)?)?/;
const OFFSET = /([+-])([01]?\d|2[0-3]):([0-5]\d)/;
const DATE_TIME = new RegExp(`^(?:\\+0{0,2})?${DATE.source}(?:Z|${TIME.source}(?:Z|${OFFSET.source})?)?$`, "i");
const DURATION =
  /^P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.(\d{1,3}))?S)?)?$/;

/** Months vary in length, so they are kept apart. */
export interface Duration {
  readonly months: number;
  readonly ms: number;
}

/** Whether a moment falls in the years 0 to 9999. */
export function isInRange(ms: number): boolean {
  return ms >= FIRST_MS && ms <= LAST_MS;
}

/** A part that is too large carries into the next. */
export function fromParts([year = 0, month = 1, day = 1, hour = 0, minute = 0, second = 0, ms = 0]: number[]): number {
  // `Date.UTC` would take the years 0 to 99 for 1900 to 1999.
  const midnight = new Date(0).setUTCFullYear(year, month - 1, day);
  return midnight + hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS + ms;
}

/** From the year down to the millisecond. */
export function toParts(ms: number): number[] {
  const date = new Date(ms);
  const time = [date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds(), date.getUTCMilliseconds()];
  return [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate(), ...time];
}

/** Reads ISO 8601, down to a bare year. The 31st of a shorter month runs into the next. */
export function parseDate(text: string): number | undefined {
  const match = DATE_TIME.exec(text.trim());
  if (match === null) return undefined;
  const [, year, month = 1, day = 1, hour = 0, minute = 0, second = 0, fraction = "", sign, hours, minutes] = match;
  if (+month < 1 || +month > 12 || +day < 1 || +day > 31 || +hour > 23 || +minute > 59 || +second > 59)
    return undefined;
  const local = fromParts([year, month, day, hour, minute, second, fraction.padEnd(3, "0")].map(Number));
  const offset = sign === undefined ? 0 : Number(hours) * HOUR_MS + Number(minutes) * MINUTE_MS;
  return sign === "-" ? local + offset : local - offset;
}

/** Reads an ISO 8601 duration such as "P1Y2WT0.5S". */
export function parseDuration(text: string): Duration | undefined {
  const match = DURATION.exec(text);
  if (match === null) return undefined;
  const [, years = 0, months = 0, weeks = 0, days = 0, hours = 0, minutes = 0, seconds = 0, fraction = ""] = match;
  const time = +hours * HOUR_MS + +minutes * MINUTE_MS + +seconds * SECOND_MS + +fraction.padEnd(3, "0");
  return { months: +years * 12 + +months, ms: +weeks * WEEK_MS + +days * DAY_MS + time };
}

/** Whole months keep the day of the month, which may run into the next. A fraction is one of an average month. */
export function addDuration(ms: number, duration: Duration, sign: 1 | -1): number {
  const date = new Date(ms);
  const shifted =
    duration.months === 0 ? ms : date.setUTCMonth(date.getUTCMonth() + sign * Math.trunc(duration.months));
  return shifted + sign * Math.round((duration.months % 1) * MONTH_MS + duration.ms);
}

export function isLeapYear(date: Date): boolean {
  const year = date.getUTCFullYear();
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
}

export function quarterOf(date: Date): number {
  return Math.floor(date.getUTCMonth() / 3) + 1;
}

export function dayOfYear(date: Date): number {
  return Math.floor((date.getTime() - fromParts([date.getUTCFullYear()])) / DAY_MS) + 1;
}

export function daysInMonth(date: Date): number {
  const dayBeforeNextMonth = fromParts([date.getUTCFullYear(), date.getUTCMonth() + 2, 0]);
  return new Date(dayBeforeNextMonth).getUTCDate();
}

/** A week starts on Monday, and belongs to the year of its Thursday. */
export function isoWeekOf(date: Date): { week: number; year: number } {
  const daysSinceMonday = (date.getUTCDay() + 6) % 7;
  const thursday = new Date(date.getTime() + (3 - daysSinceMonday) * DAY_MS);
  return { week: Math.ceil(dayOfYear(thursday) / 7), year: thursday.getUTCFullYear() };
}
