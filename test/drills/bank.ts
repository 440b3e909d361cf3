import { anyOf } from "../faults/bank.ts";
import { BANK_CLUSTER, runBank } from "../faults/bank-run.ts";
import { startCluster } from "../support/cluster.ts";
import type { Figure } from "./figure.ts";

const KILLS = 30;
const PERIOD_MS = 10_000;
const PROBLEMS_SHOWN = 5;

export async function* bank(): AsyncIterable<Figure> {
  const cluster = await startCluster({ ...BANK_CLUSTER, store: "etcd" });
  try {
    const victims = Array.from({ length: KILLS }, () => anyOf(["dbserver", "coordinator"] as const));
    const { problems, ...report } = await runBank(cluster, { victims, periodMs: PERIOD_MS });
    for (const problem of problems.slice(0, PROBLEMS_SHOWN)) console.error(problem);
    for (const role of new Set(victims)) {
      yield { what: `Kills of a ${role}`, value: victims.filter((victim) => victim === role).length };
    }
    yield { what: "Shard moves", value: report.moves };
    yield { what: "Transfers that committed", value: report.committed };
    yield { what: "Transfers that met a conflict, a deadlock or a death", value: report.aborted };
    yield { what: "Commits that had to be asked about again", value: report.inDoubt };
    yield { what: "Snapshots added up", value: report.audits };
    yield { what: "Wrong totals, wrong answers and unexpected errors", value: problems.length, atMost: 0 };
  } catch (error) {
    console.error(cluster.logs());
    throw error;
  } finally {
    await cluster.stop();
  }
}
