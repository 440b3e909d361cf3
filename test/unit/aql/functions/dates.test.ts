import { describe, expect, test } from "vitest";
import { call, fails, NOW_MS, testCalls, warns } from "./calls.ts";

/** In 2024 its clocks went forward on March 10th at 07:00 UTC, and back on November 3rd at 06:00 UTC. */
const NEW_YORK = "America/New_York";

// biome-ignore format: one case to a line
describe("reading", () => testCalls([
  ["DATE_NOW", [], NOW_MS],
  ["DATE_ISO8601", ["33-4"], "0033-04-01T00:00:00.000Z"],
  ["DATE_ISO8601", [" 2024-02-31 01:02 "], "2024-03-02T01:02:00.000Z"],
  ["DATE_ISO8601", ["2024-01-01T00:00:00.12399-07:30"], "2024-01-01T07:30:00.123Z"],
  ["DATE_ISO8601", [5, "13", 1, 25], "0006-01-02T01:00:00.000Z"],
  ["DATE_ISO8601", [-1], "1969-12-31T23:59:59.999Z"],
  ["DATE_TIMESTAMP", ["1970-01-02Z"], 86_400_000],
  ["DATE_TIMESTAMP", ["2024-13-01"], warns(1572)],
  ["DATE_TIMESTAMP", ["2024-01-01T1:00"], warns(1572)],
  ["DATE_TIMESTAMP", [253_402_300_800_000], warns(1572)],
  ["DATE_TIMESTAMP", [2024, -1, 1], warns(1572)],
  ["DATE_TIMESTAMP", [true], warns(1542)],
  ["IS_DATESTRING", ["1999"], true],
  ["IS_DATESTRING", [1999], false],
]));

// biome-ignore format: one case to a line
describe("parts", () => testCalls([
  ["DATE_YEAR", ["2024-01-01T04:59", NEW_YORK], 2023],
  ["DATE_HOUR", ["2024-03-10T06:59", NEW_YORK], 1],
  ["DATE_HOUR", ["2024-03-10T07:00", NEW_YORK], 3],
  ["DATE_HOUR", ["2300-07-01T12:00", NEW_YORK], 8],
  ["DATE_HOUR", [0, "__proto__"], fails(10)],
  ["DATE_DAYOFYEAR", ["2000-12-31T23:00"], 366],
  ["DATE_LEAPYEAR", ["1900"], false],
  ["DATE_DAYS_IN_MONTH", ["0000-02-10"], 29],
  ["DATE_QUARTER", ["2024-10-01"], 4],
  ["DATE_ISOWEEKYEAR", ["2021-01-03T23:59"], { week: 53, year: 2020 }],
  ["DATE_ISOWEEK", ["2024-12-30"], 1],
  ["DATE_FORMAT", ["0987-02-03T04:05:06.007", "%y %yy %YYYY %yyyyyy %m%&m %mmm %xxx %fff"], "987 87 0987 +000987 2m Feb 034 007"],
  ["DATE_FORMAT", [0, "%wwww %www %w, %mmmm %dd, 100%% %!%"], "Thursday Thu 4, January 01, 100% !"],
  ["DATE_FORMAT", [0, "%t %z", NEW_YORK], "0 1969-12-31T19:00:00.000"],
]));

// biome-ignore format: one case to a line
describe("arithmetic", () => testCalls([
  ["DATE_ADD", ["2023-01-31", 1, "M"], "2023-03-03T00:00:00.000Z"],
  ["DATE_ADD", ["2023-01-01", 1.5, "years"], "2024-07-01T00:00:00.000Z"],
  ["DATE_ADD", ["2023-01-01", "2", "weeks"], "2023-01-15T00:00:00.000Z"],
  ["DATE_ADD", ["2024-03-09T17:00", "P1D", NEW_YORK], "2024-03-10T16:00:00.000Z"],
  ["DATE_ADD", ["9999-12-31", 1, "day"], warns(1572)],
  ["DATE_ADD", [0, 1, "fortnight"], warns(1572)],
  ["DATE_ADD", [0, "PT0.5H"], warns(1572)],
  ["DATE_SUBTRACT", ["2024-03-01", "P1Y1MT0.5S"], "2023-01-31T23:59:59.500Z"],
  ["DATE_TRUNC", ["1969-07-20T20:17", "months"], "1969-07-01T00:00:00.000Z"],
  ["DATE_TRUNC", ["2024-03-10T20:00", "day", NEW_YORK], "2024-03-10T05:00:00.000Z"],
  ["DATE_TRUNC", ["2024-11-03T06:30", "hour", NEW_YORK], "2024-11-03T06:00:00.000Z"],
  ["DATE_ROUND", [-1, 10, "minutes"], "1969-12-31T23:50:00.000Z"],
  ["DATE_ROUND", [0, 0, "minutes"], warns(1542)],
  ["DATE_DIFF", ["2021", "2022", "years"], 1],
  ["DATE_DIFF", ["2024-01-02T12:00", "2024-01-01", "d", true], -1.5],
  ["DATE_DIFF", ["2024-11-03", "2024-11-04", "hours", NEW_YORK], 23],
  ["DATE_COMPARE", ["1990-05-06", "2024-05-06T07:00", "m", "d"], true],
  ["DATE_COMPARE", ["2024-05-06T01:00", "2024-05-06T07:00", "day", NEW_YORK], false],
  ["DATE_COMPARE", [0, 0, "day", "year"], warns(1572)],
]));

// biome-ignore format: one case to a line
describe("time zones", () => testCalls([
  ["DATE_UTCTOLOCAL", ["2024-07-01", "Asia/Kolkata"], "2024-07-01T05:30:00.000"],
  ["DATE_LOCALTOUTC", ["2024-11-03T01:30", NEW_YORK], "2024-11-03T05:30:00.000Z"],
  ["DATE_LOCALTOUTC", ["2024-03-10T02:30", NEW_YORK], "2024-03-10T07:30:00.000Z"],
]));

test("zone information describes the period that the date falls in", () => {
  const [begin, end] = ["2024-03-10T07:00:00.000Z", "2024-11-03T06:00:00.000Z"];
  expect(call("DATE_UTCTOLOCAL", ["2024-07-01", NEW_YORK, true]).result).toEqual({
    local: "2024-06-30T20:00:00.000",
    tzdb: expect.stringMatching(/^\d{4}[a-z]$/),
    zoneInfo: { name: "EDT", begin, end, dst: true, offset: -14_400 },
  });
});

test("the server's time zone is among those listed", () => {
  expect(call("DATE_TIMEZONES", []).result).toContain(call("DATE_TIMEZONE", []).result);
});
