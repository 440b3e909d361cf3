import { beforeAll, expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { useCluster } from "../support/fixtures.ts";
import { contain, prepareRunaways, RUNAWAYS } from "./runaways.ts";

const cluster = useCluster();

beforeAll(() => prepareRunaways(cluster));

test.each(RUNAWAYS)("$name meets a limit, while reads go on", async (runaway) => {
  const { errorNum, message, doubted } = await contain(cluster, runaway, { maxRuntime: 0.5, memoryLimit: 16 * MiB });
  expect(runaway.endsWith, String(message)).toContain(errorNum);
  expect(doubted.filter((verdict) => verdict.endsWith("FAILED"))).toEqual([]);
});
