/**
 * A DB server, which outlives damage to its disk.
 *
 * All its copies share one RocksDB, and RocksDB cannot mend a file or leave one out: the compaction that reaches a
 * damaged block makes the store refuse every write, after each restart anew. And a read can fail anywhere, so there is
 * no telling what has been left half done in memory. Both have one answer. At the first sign of damage the server
 * ends its run as a crash would, salvages all that it can read into a new store, and starts another run on that.
 *
 * Invariant: once a copy has failed a read, or failed to apply an entry, nothing more is stored or acknowledged on the
 * strength of it, until it is known to be whole or known to be damaged.
 *
 * Say that a bit has flipped in the index data of a follower, which reads that block as it applies an entry:
 *
 *   1. The run ends within that very call. The batch with half the entry is never written, and no reply goes out.
 *   2. Leaders drop the silent server, its own groups fail over, and coordinators send their requests again.
 *   3. The salvage copies the store, and notes the range that it could not read as a *hole* in that copy.
 *   4. The next run's other copies catch up from their leaders' logs. The one with the hole says that it is damaged,
 *      and is replaced by a snapshot. Were it named leader, it would pass the group to a sound copy.
 *
 * What if…
 *   …the read works the second time? The salvage leaves no hole, and nothing is rebuilt.
 *   …no other copy is in sync? The damaged one leads, fails the reads that meet a hole, and gives way when it can.
 *   …the store does not open, or cannot say who the server is? Its files are kept, and the server joins as a new one.
 *   …the server dies during the salvage? The old store is still the current one, and its damage will be met again.
 */

import { AgencyClient } from "../cluster/agency-client.ts";
import { BrokenInvariant, messageOf } from "../common/errors.ts";
import type { MonitoredRole } from "../common/monitoring/metric.ts";
import { Plan } from "../common/plan/plan.ts";
import type { GroupId } from "../common/plan/records.ts";
import { inBackground, sleep } from "../common/runtime/waiting.ts";
import { type KeyValueStore, StoreDamage } from "../common/storage/key-value.ts";
import { FAILED_AFTER_MS, FAILOVER_PATIENCE_MS, PROMPT_ANSWER_MS } from "../common/timing.ts";
import { decodeEdit } from "../proto/plan-records.ts";
import { ignoreCallFailure } from "../proto/rpc/failure.ts";
import { Findings } from "./damage/findings.ts";
import { Revocable } from "./damage/revocable.ts";
import { salvage } from "./damage/salvage.ts";
import { type Run, type RunOptions, startRun } from "./run.ts";
import { ApplyFailed } from "./storage/copy.ts";
import type { Stores } from "./storage/data-directory.ts";
import { Disk } from "./storage/disk.ts";

/** A device may fail a read once, so a store is given up only when it has failed so many times. */
const ATTEMPTS = 3;
const RETRY_AFTER_MS = 500;
const LONGEST_RETRY_MS = 300_000;

export interface ServerOptions extends RunOptions {
  readonly stores: Stores;
}

export function runDbServer(options: ServerOptions): MonitoredRole {
  return new DbServer(options);
}

class DbServer implements MonitoredRole {
  readonly ready: Promise<void>;
  readonly #options: ServerOptions;
  readonly #findings: Findings;
  /** Absent while the server starts, and while it salvages its store. */
  #current: { readonly run: Run; readonly ended: Promise<unknown> } | undefined;
  #obstacle = "";
  #isStopping = false;

  constructor(options: ServerOptions) {
    this.#options = options;
    this.#findings = new Findings(options.runtime.log);
    this.ready = new Promise((resolve, reject) => {
      let isReady = false;
      const onReady = (): void => {
        isReady = true;
        resolve();
      };
      this.#serve(onReady).catch((error: unknown) => (isReady ? options.runtime.panic(error) : reject(error)));
    });
  }

  obstacle(): string | undefined {
    return this.#current === undefined ? this.#obstacle : this.#current.run.obstacle();
  }

  metrics(): ReturnType<MonitoredRole["metrics"]> {
    return this.#current?.run.metrics() ?? this.#findings.metrics();
  }

  async stop(how: { readonly handOver: boolean }): Promise<void> {
    this.#isStopping = true;
    if (this.#current !== undefined) await Promise.race([this.#current.run.stop(how), this.#current.ended]);
  }

  async #serve(onReady: () => void): Promise<void> {
    const { runtime, network, stores } = this.#options;
    for (let untrusted: GroupId | undefined; ; ) {
      const world = new Revocable(runtime, network, isSurvivable);
      this.#obstacle = "it is opening its store";
      const store = await this.#open(world);
      const failure = await Promise.race([this.#run(world, store, untrusted, onReady), world.revoked]);
      this.#current = undefined;
      if (this.#isStopping) return;

      untrusted = failure instanceof ApplyFailed ? failure.group : undefined;
      if (untrusted === undefined) {
        this.#findings.add(`the store is damaged, and is being salvaged: ${messageOf(failure)}`);
        this.#obstacle = "it is salvaging its damaged store";
        await this.#salvage(store);
      } else {
        this.#findings.add(messageOf(failure), untrusted);
        runtime.log.error({ err: failure }, "this should not happen to a copy that can be read; please report it");
        stores.close();
        // Whatever caused it may come again at once.
        await sleep(runtime.clock, PROMPT_ANSWER_MS);
      }
    }
  }

  async #open({ runtime }: Revocable): Promise<KeyValueStore> {
    const { stores } = this.#options;
    for (let attempt = 1; ; attempt++) {
      try {
        return stores.open(runtime.panic);
      } catch (error) {
        if (!(error instanceof StoreDamage)) throw error;
        if (attempt === ATTEMPTS) this.#giveUp(error);
        else await sleep(this.#options.runtime.clock, attempt * RETRY_AFTER_MS);
      }
    }
  }

  /** Resolves to the failure that has ended the run. It rejects if the run cannot start for any other reason. */
  async #run(world: Revocable, store: KeyValueStore, untrusted: GroupId | undefined, onReady: () => void) {
    const { runtime, network, revoked } = world;
    const { stores, sizes } = this.#options;
    try {
      const disk = new Disk(runtime, store, sizes);
      world.onRevoke(() => disk.halt());
      const start = { disk, findings: this.#findings, store, stores, untrusted };
      const run = await startRun({ ...this.#options, runtime, network }, start);
      if (!world.isRevoked) this.#current = { run, ended: revoked };
      await run.ready;
      onReady();
      if (stores.hasSuperseded()) inBackground(runtime, removeSuperseded(world, stores, run));
    } catch (error) {
      if (!world.isRevoked) throw error;
    }
    return revoked;
  }

  /** A new store that cannot be written, as on a full disk, is no reason to give up the old one, nor to exit. */
  async #salvage(store: KeyValueStore): Promise<void> {
    const { runtime } = this.#options;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#trySalvage(store);
      } catch (error) {
        if (error instanceof BrokenInvariant) throw error;
        if (error instanceof StoreDamage && attempt >= ATTEMPTS) return this.#giveUp(error);
        this.#obstacle = `its damaged store cannot be salvaged yet: ${messageOf(error)}`;
        runtime.log.warn({ reason: messageOf(error) }, "the salvage has failed, and will be tried again");
        await sleep(runtime.clock, Math.min(2 ** attempt * RETRY_AFTER_MS, LONGEST_RETRY_MS));
      }
    }
  }

  async #trySalvage(store: KeyValueStore): Promise<void> {
    const { runtime, stores } = this.#options;
    const hasRoom = await stores.hasRoomForAnother();
    const plan = hasRoom ? undefined : await this.#planAfterFailover();
    const options = { clock: runtime.clock, plan, wasCutShort: store.wasCutShort };
    const damaged = store.snapshot();
    const harmed = await stores.replace((fresh) => salvage(damaged, fresh, options).finally(() => damaged.release()));
    for (const group of harmed) this.#findings.add("a part of the copy cannot be read", group);
    if (!hasRoom && harmed.length === 0) await stores.removeSuperseded();
  }

  /** Says which copies the cluster no longer counts on. They need not be salvaged, if there is no room for them. */
  async #planAfterFailover(): Promise<Plan | undefined> {
    const { runtime, network, agency: addresses } = this.#options;
    await sleep(runtime.clock, 2 * FAILED_AFTER_MS);
    const agency = new AgencyClient(runtime, network, addresses);
    const request = { server: "", revision: 0 };
    const update = await agency.persist("WatchPlan", request, FAILOVER_PATIENCE_MS).catch(ignoreCallFailure);
    agency.close();
    const plan = new Plan();
    plan.apply(update?.revision ?? 0, update?.records.map(decodeEdit) ?? []);
    return update && plan;
  }

  #giveUp(damage: StoreDamage): void {
    const place = this.#options.stores.abandon(damage.message);
    this.#findings.add(
      `the store cannot be salvaged, so this server starts as a new one. The old files stay in ${place}: ${damage.message}`,
    );
  }
}

function isSurvivable(error: unknown): boolean {
  return error instanceof StoreDamage || error instanceof ApplyFailed;
}

/** Until every copy has been rebuilt, the damaged files may hold something that exists nowhere else. */
async function removeSuperseded({ runtime }: Revocable, stores: Stores, run: Run): Promise<void> {
  do await sleep(runtime.clock, PROMPT_ANSWER_MS);
  while (!run.isSound());
  await stores.removeSuperseded();
  runtime.log.info({}, "every copy is whole again, and the damaged files have been deleted");
}
