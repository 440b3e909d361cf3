import { anyOf } from "../faults/bank.ts";
import { BANK_CLUSTER, runBank } from "../faults/bank-run.ts";
import { startCluster } from "../support/cluster.ts";
import { type Figure, problemCount } from "./figure.ts";

const KILLS = 30;
const PERIOD_MS = 10_000;

export async function* bank(): AsyncIterable<Figure> {
  const cluster = await startCluster({ ...BANK_CLUSTER, store: "etcd" });
  try {
    const victims = Array.from({ length: KILLS }, () => anyOf(["dbserver", "coordinator"] as const));
    const { problems, ...report } = await runBank(cluster, { victims, periodMs: PERIOD_MS });
    for (const role of new Set(victims)) {
      yield { what: `Kills of a ${role}`, value: victims.filter((victim) => victim === role).length };
    }
    yield { what: "Shard moves", value: report.moves };
    yield { what: "Transfers that committed", value: report.committed };
    yield { what: "Transfers that met a conflict, a deadlock or a death", value: report.aborted };
    yield { what: "Commits that had to be asked about again", value: report.inDoubt };
    yield { what: "Snapshots added up", value: report.audits };
    yield problemCount("Wrong totals, wrong answers and unexpected errors", problems);
  } catch (error) {
    console.error(cluster.logs());
    throw error;
  } finally {
    await cluster.stop();
  }
}
