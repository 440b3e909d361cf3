/** Long, timed runs with default settings. The tests ask whether the cluster is right; these ask whether it is quick. */
import { Argument, Command } from "commander";
import { bank } from "./bank.ts";
import { coldStart } from "./cold-start.ts";
import { dataTools } from "./data-tools.ts";
import { agencyOutage, failover } from "./failures.ts";
import { type Drill, formatFigure, passes } from "./figure.ts";
import { growth } from "./growth.ts";
import { heavyRequests } from "./heavy-requests.ts";
import { measures } from "./measures.ts";
import { memoryLimit } from "./memory-limit.ts";
import { overload } from "./overload.ts";
import { planning } from "./planning.ts";
import { idle, scaleOut } from "./processor.ts";
import { runaways, streaming } from "./queries.ts";
import { feedLag, replicatedBank } from "./replication.ts";
import { reshape } from "./reshape.ts";
import { reshard } from "./reshard.ts";
import { soak } from "./soak.ts";
import { spill } from "./spill.ts";

const DRILLS: Readonly<Record<string, Drill>> = {
  planning,
  failover,
  outage: agencyOutage,
  reshape,
  reshard,
  bank,
  streaming,
  runaways,
  "heavy-requests": heavyRequests,
  "data-tools": dataTools,
  measures,
  "feed-lag": feedLag,
  "replicated-bank": replicatedBank,
  overload,
  "cold-start": coldStart,
  memory: memoryLimit,
  spill,
  growth,
  "scale-out": scaleOut,
  idle,
  soak,
};

const names = Object.keys(DRILLS);
const { args } = new Command("npm run drills --")
  .addArgument(new Argument("[drills...]", "the drills to run; all by default").choices(names))
  .parse();

for (const name of args.length > 0 ? args : names) {
  console.log(name);
  for await (const figure of (DRILLS[name] as Drill)()) {
    console.log(formatFigure(figure));
    if (!passes(figure)) process.exitCode = 1;
  }
}
