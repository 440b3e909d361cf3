import { expect, test } from "vitest";
import { TrimMarks } from "../../../dbserver/replication/trim-marks.ts";

const append = (safeToTrim: number, acknowledged: number, position: number) => ({ safeToTrim, acknowledged, position });

test.each([
  { name: "a copy in sync takes each mark", appends: [append(5, 9, 10), append(9, 10, 10)], want: [5, 9] },
  { name: "one that is catching up takes none", appends: [append(90, 99, 10), append(95, 99, 50)], want: [] },
  { name: "one that has caught up takes the latest", appends: [append(90, 99, 10), append(95, 99, 99)], want: [95] },
  {
    name: "one that always lags takes those that it passes",
    appends: [append(18, 20, 10), append(23, 25, 15), append(28, 30, 20), append(38, 40, 30)],
    want: [18, 28],
  },
])("$name", ({ appends, want }) => {
  const marks = new TrimMarks();
  expect(appends.flatMap((each) => marks.advance(each, each.position) ?? [])).toEqual(want);
});
