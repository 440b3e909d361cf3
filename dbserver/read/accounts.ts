import { Kept, Memory } from "../../aql/run/memory.ts";
import { BusyMap } from "../../common/busy-map.ts";
import { LIMIT_FLAGS } from "../../common/limits.ts";
import type { FragmentRequest } from "../../proto/generated/messages.ts";

/** What the fragments and parcels of one query share on this server. */
export interface Account {
  readonly memory: Memory;
  readonly kept: Kept;
  fragments: number;
  parcels: number;
}

type User = "fragments" | "parcels";

/** An account lasts for as long as it has a user. */
export class Accounts {
  readonly #memory: Memory;
  readonly #accounts = new BusyMap<string, Account>();

  constructor(serverMemory: Memory) {
    this.#memory = serverMemory;
  }

  join({ query, memoryLimit }: Pick<FragmentRequest, "query" | "memoryLimit">, as: User): Account {
    let account = this.#accounts.get(query);
    if (account === undefined) {
      const memory = new Memory(memoryLimit, `memoryLimit, or ${LIMIT_FLAGS.queryBytes}`, this.#memory);
      account = { memory, kept: new Kept(memory), fragments: 0, parcels: 0 };
      this.#accounts.set(query, account);
    }
    account[as]++;
    return account;
  }

  leave(query: string, as: User): void {
    const account = this.#accounts.get(query) as Account;
    account[as]--;
    if (account.fragments + account.parcels > 0) return;
    account.memory.close();
    this.#accounts.delete(query);
  }
}
