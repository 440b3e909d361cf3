import type { Client, Json, Reply } from "./client.ts";

export interface Begun {
  readonly id: string;
}

/** A stream transaction. Unless told otherwise, its requests go to the coordinator that began it. */
export class TestTransaction {
  readonly id: string;
  readonly path: string;
  readonly #home: Client;

  static async begin(client: Client, collections: Json, options: Json = {}): Promise<TestTransaction> {
    const { result } = await client.ok<{ result: Begun }>("POST", "/_api/transaction/begin", {
      collections,
      ...options,
    });
    return new TestTransaction(client, result.id);
  }

  constructor(home: Client, id: string) {
    this.id = id;
    this.path = `/_api/transaction/${id}`;
    this.#home = home;
  }

  /** A client whose requests run inside the transaction. */
  inside(client = this.#home): Client {
    return client.with({ "x-arango-trx-id": this.id });
  }

  commit(client = this.#home): Promise<Reply> {
    return client.put(this.path);
  }

  abort(client = this.#home): Promise<Reply> {
    return client.delete(this.path);
  }

  async status(client = this.#home): Promise<string> {
    return (await client.ok<{ result: { status: string } }>("GET", this.path)).result.status;
  }
}

export async function countOf(client: Client, collection: string): Promise<number> {
  return (await client.ok<{ count: number }>("GET", `/_api/collection/${collection}/count`)).count;
}

export async function runningIds(client: Client): Promise<string[]> {
  return (await client.ok<{ transactions: Begun[] }>("GET", "/_api/transaction")).transactions.map(({ id }) => id);
}

/** `count` documents, with the keys `k0`, `k1` and so on. A few dozen reach every shard of a small collection. */
export function numbered(count: number, attributes: Json = {}): (Json & { _key: string })[] {
  return Array.from({ length: count }, (_, n) => ({ _key: `k${n}`, ...attributes }));
}
