import { BusyMap } from "../../common/busy-map.ts";
import { refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS } from "../../common/limits.ts";
import type { ServerId } from "../../common/plan/records.ts";
import type { Timer } from "../../common/runtime/runtime.ts";
import { KEEP_ALIVE_EVERY_MS } from "../../common/timing.ts";
import type { BranchRef, KeepAliveReply } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";
import type { RoutableIds } from "../routable-ids.ts";
import type { RemoteBranch } from "./remote-branch.ts";
import { Transaction, type TransactionOptions } from "./transaction.ts";

/** Open transactions are held in memory, so together they may come to only this many of the largest size. */
const TOTAL_IN_LARGEST = 2;

interface Vouched {
  readonly transaction: Transaction;
  readonly branch: RemoteBranch;
  readonly ref: BranchRef;
}

/** Begins transactions, and vouches for them to the leaders of their branches until they end. */
export class OpenTransactions {
  readonly #links: Links;
  readonly #ids: RoutableIds;
  readonly #open = new BusyMap<string, Transaction>();
  #bytes = 0;
  #timer: Timer | undefined;

  constructor(links: Links, ids: RoutableIds) {
    this.#links = links;
    this.#ids = ids;
    links.membership.onPlanChange((edits) => {
      if (!edits.some(({ table }) => table === "groups" || table === "reshards")) return;
      for (const transaction of this.#open.values()) transaction.onDisplaced?.();
    });
  }

  begin(options: TransactionOptions): Transaction {
    const { limits } = this.#links;
    let share = 0;
    const transaction = new Transaction(this.#links, this.#ids.newId(), options, {
      onGrown: (toBytes) => {
        if (!this.#open.has(transaction.id)) return;
        this.#bytes += toBytes - share;
        share = toBytes;
        if (this.#bytes > TOTAL_IN_LARGEST * limits.transactionBytes && share < this.#bytes) throw tooMuchOpen();
      },
      onEnded: () => {
        if (this.#open.delete(transaction.id)) this.#bytes -= share;
      },
    });
    this.#open.set(transaction.id, transaction);
    this.#keepAliveLater();
    return transaction;
  }

  #keepAliveLater(): void {
    this.#timer ??= this.#links.runtime.clock.after(KEEP_ALIVE_EVERY_MS, () => {
      this.#timer = undefined;
      this.#keepAlive();
      if (this.#open.size > 0 && !this.#links.membership.isClosed) this.#keepAliveLater();
    });
  }

  #keepAlive(): void {
    const { membership, peers } = this.#links;
    const byLeader = new Map<ServerId, Vouched[]>();
    for (const transaction of this.#open.values()) {
      for (const branch of transaction.branches) {
        const group = membership.plan.groups.get(branch.group);
        if (group === undefined) continue;
        const vouched = { transaction, branch, ref: branch.ref({ group: group.id, epoch: group.epoch }) };
        byLeader.get(group.leader)?.push(vouched) ?? byLeader.set(group.leader, [vouched]);
      }
    }
    for (const [leader, vouched] of byLeader) {
      const branches = vouched.map(({ ref }) => ref);
      void peers
        .call(leader, "KeepAlive", { branches }, { timeoutMs: KEEP_ALIVE_EVERY_MS * 2 })
        .then((reply) => noteLosses(vouched, reply), ignoreCallFailure);
    }
  }
}

/** The branch of a transaction that is committing may be gone only because it has been prepared. */
function noteLosses(vouched: readonly Vouched[], { lost }: KeepAliveReply): void {
  for (const { transaction, branch, ref } of lost.flatMap((place) => vouched[place] ?? [])) {
    if (transaction.phase !== "open" || transaction.onDisplaced === undefined) continue;
    branch.noteLost(ref.instance);
    transaction.onDisplaced();
  }
}

function tooMuchOpen(): Error {
  const limit = `${TOTAL_IN_LARGEST} times ${LIMIT_FLAGS.transactionBytes}`;
  return refusal("RESOURCE_LIMIT", `the open transactions of this coordinator together exceed ${limit}`);
}
