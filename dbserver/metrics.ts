import { ERRORS } from "../common/error-numbers.ts";
import { by, CountsBy, counter, gauge, type Metric } from "../common/monitoring/metric.ts";
import type { OperationResult } from "../proto/generated/messages.ts";
import { CallMeter } from "../proto/rpc/call-meter.ts";
import type { ServerContext } from "./context.ts";
import type { Term } from "./group/term.ts";
import { MICROS_PER_MS } from "./hybrid-clock.ts";

/** What a DB server counts as it goes. The rest of its metrics are read off its state. */
export class ServerMeter extends CallMeter {
  #conflicts = 0;

  /** A document's conflict does not fail its call. One that comes with a revision is a precondition, and no race. */
  countConflicts(results: readonly OperationResult[]): void {
    for (const { errorNum, revision } of results) {
      if (errorNum === ERRORS.ARANGO_CONFLICT.errorNum && revision === "") this.#conflicts++;
    }
  }

  override metrics(): Metric[] {
    const failed = ({ errorNum }: { errorNum: number }): number => this.failures.get(errorNum) ?? 0;
    const conflicts = Object.entries({
      write: this.#conflicts + failed(ERRORS.ARANGO_CONFLICT),
      deadlock: failed(ERRORS.DEADLOCK),
      lock_timeout: failed(ERRORS.LOCK_TIMEOUT),
    });
    const help = "Transactions that met another, whether or not the server then ran them again.";
    return [...super.metrics(), counter("zutano_conflicts_total", help, by("kind", conflicts))];
  }
}

export function stateMetrics(context: ServerContext, terms: readonly Term[], queueMs: number): Metric[] {
  const { membership, memory, disk } = context;
  const copies = [...context.copies.all()];
  const logBytes = copies.reduce((sum, { log }) => sum + log.bytes, 0);
  const lockWaits = terms.reduce((sum, { locks }) => sum + locks.waiters.size, 0);
  return [
    gauge("zutano_groups_held", "Shard groups of which this server has a copy.", copies.length),
    gauge(
      "zutano_damaged_copies",
      "Copies on this server that wait to be rebuilt.",
      copies.filter(({ isDamaged }) => isDamaged).length,
    ),
    gauge("zutano_groups_led", "Shard groups that this server leads and serves.", terms.length),
    gauge("zutano_shard_log_bytes", "The size of this server's shard logs.", logBytes),
    counter("zutano_bulk_wait_seconds_total", "Time in which bulk writes have had to wait.", disk.bulk.waitedMs / 1000),
    gauge("zutano_lock_waits", "Writers that wait for a lock.", lockWaits),
    gauge("zutano_work_memory_bytes", "What queries and transactions hold.", memory.used),
    gauge("zutano_work_memory_limit_bytes", "What queries and transactions may hold.", memory.limit),
    gauge("zutano_queue_time_seconds", "How long work waits for a processor.", queueMs / 1000),
    gauge("zutano_agency_silence_seconds", "Time since the agency last answered.", membership.agencySilentMs / 1000),
    ...lagMetrics(context, terms),
  ];
}

/** Both times are from this server's clock, unless the entry is from an earlier leader. */
function lagMetrics({ membership, clock }: ServerContext, terms: readonly Term[]): Metric[] {
  const entries = new CountsBy<string>();
  const seconds = new Map<string, number>();
  for (const { leader, copy } of terms) {
    for (const { server, confirmed } of leader.followers) {
      const name = membership.plan.shortNameOf(server);
      const oldest = copy.isDamaged ? undefined : copy.log.entryAt(Math.max(confirmed.position, copy.log.trimmed) + 1);
      const lagMs = oldest === undefined ? 0 : (clock.now() - oldest.timestamp) / MICROS_PER_MS;
      entries.add(name, copy.log.position - confirmed.position);
      seconds.set(name, Math.max(seconds.get(name) ?? 0, lagMs / 1000));
    }
  }
  return [
    gauge("zutano_replication_lag_entries", "Log entries that a follower has yet to confirm.", by("follower", entries)),
    gauge("zutano_replication_lag_seconds", "The age of the oldest of those entries.", by("follower", seconds)),
  ];
}
