import { Kept, Memory, QUERY_LIMIT_NAME } from "../../aql/run/memory.ts";
import { BusyMap } from "../../common/busy-map.ts";
import type { FragmentRequest } from "../../proto/generated/messages.ts";

type Terms = Pick<FragmentRequest, "query" | "memoryLimit">;

/** What the fragments and parcels of one query share on this server. */
export class Account {
  readonly memory: Memory;
  fragments = 0;
  parcels = 0;
  #kept: Kept | undefined;

  constructor({ memoryLimit }: Terms, serverMemory: Memory) {
    this.memory = new Memory(memoryLimit, QUERY_LIMIT_NAME, serverMemory);
  }

  get kept(): Kept {
    this.#kept ??= new Kept(this.memory);
    return this.#kept;
  }
}

type User = "fragments" | "parcels";

/** An account lasts for as long as it has a user. */
export class Accounts {
  readonly #memory: Memory;
  readonly #accounts = new BusyMap<string, Account>();

  constructor(serverMemory: Memory) {
    this.#memory = serverMemory;
  }

  join(terms: Terms, as: User): Account {
    const account = this.#accounts.get(terms.query) ?? new Account(terms, this.#memory);
    this.#accounts.set(terms.query, account);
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
