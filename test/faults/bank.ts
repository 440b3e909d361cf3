/**
 * A bank on real processes. Tellers move money in stream transactions, sending each step to any coordinator, while
 * servers are killed and shards move.
 *
 * Every snapshot must add up. Each transfer also files a receipt, so at the end the receipts must explain every balance,
 * and must be there for exactly those transfers of which a teller was told that they committed.
 */
import { randomInt, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { ERRORS, type ErrorName } from "../../common/error-numbers.ts";
import type { Client, Json, Reply } from "../support/client.ts";
import { type Begun, countOf, TestTransaction } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";

export const BANK_COLLECTIONS = ["accounts", "receipts"];

const ACCOUNTS = Array.from({ length: 30 }, (_, n) => `account${n}`);
const OPENING_BALANCE = 1000;
export const TOTAL = ACCOUNTS.length * OPENING_BALANCE;
const READ_ACCOUNTS = "/_api/document/accounts?onlyget=true";
const TELLERS = 6;
const PAUSE_MS = 20;
const KEYS_PER_READ = 5000;

const numbersOf = (...names: ErrorName[]): Set<unknown> => new Set(names.map((name) => ERRORS[name].errorNum));

/** What contention explains, and what the death of a server does. Any other error is a problem. */
const CONTENTION = numbersOf("ARANGO_CONFLICT", "DEADLOCK");
const FAULTS = numbersOf(
  "TRANSACTION_ABORTED",
  "TRANSACTION_NOT_FOUND",
  "CLUSTER_TIMEOUT",
  "CLUSTER_BACKEND_UNAVAILABLE",
  "HTTP_SERVICE_UNAVAILABLE",
);

interface Transfer {
  readonly _key: string;
  readonly from: string;
  readonly to: string;
  readonly amount: number;
}

export interface BankFigures {
  committed: number;
  aborted: number;
  /** Commits that got no clear answer, and were asked about again. */
  inDoubt: number;
  /** Snapshots that were added up. */
  audits: number;
}

/** A request was refused or got no answer, for a reason that the faults explain. */
class Interrupted extends Error {}

export function anyOf<T>(items: readonly T[]): T {
  return items[randomInt(items.length)] as T;
}

export class Bank {
  readonly figures: BankFigures = { committed: 0, aborted: 0, inDoubt: 0, audits: 0 };
  readonly problems: string[] = [];
  /** The errors that only a fault explains. */
  readonly mishaps: string[] = [];
  readonly #clients: readonly Client[];
  readonly #transfers: { readonly transfer: Transfer; readonly committed: boolean }[] = [];
  #loops: Promise<void>[] = [];
  #isOpen = false;
  #longestWaitMs = 0;

  constructor(clients: readonly Client[]) {
    this.#clients = clients;
  }

  /** The slowest request that has ended since the last call. */
  takeLongestWaitMs(): number {
    const longest = this.#longestWaitMs;
    this.#longestWaitMs = 0;
    return longest;
  }

  async open(placement: Json = { numberOfShards: 4, replicationFactor: 2 }): Promise<void> {
    const client = anyOf(this.#clients);
    for (const name of BANK_COLLECTIONS) {
      await client.ok("POST", "/_api/collection", { name, ...placement });
    }
    await client.ok(
      "POST",
      "/_api/document/accounts",
      ACCOUNTS.map((_key) => ({ _key, balance: OPENING_BALANCE })),
    );
    this.#isOpen = true;
    const tellers = Array.from({ length: TELLERS }, () => () => this.#transfer());
    this.#loops = [...tellers, () => this.#glance(), () => this.#audit()].map((work) => this.#repeat(work));
  }

  async close(): Promise<void> {
    this.#isOpen = false;
    await Promise.all(this.#loops);
  }

  /** Once the bank is closed and the cluster whole. It fails if any lock was left behind. */
  async checkBooks(): Promise<void> {
    const books = await TestTransaction.begin(
      anyOf(this.#clients),
      { exclusive: BANK_COLLECTIONS },
      { lockTimeout: 10 },
    );
    const expected = new Map(ACCOUNTS.map((key) => [key, OPENING_BALANCE]));
    for (let first = 0; first < this.#transfers.length; first += KEYS_PER_READ) {
      const batch = this.#transfers.slice(first, first + KEYS_PER_READ);
      const keys = batch.map(({ transfer }) => transfer._key);
      const receipts = await books.inside().ok<Json[]>("PUT", "/_api/document/receipts?onlyget=true", keys);
      for (const [index, { transfer, committed }] of batch.entries()) {
        const isFiled = receipts[index]?.error !== true;
        if (isFiled !== committed)
          this.problems.push(`${transfer._key}: committed is ${committed}, filed is ${isFiled}`);
        if (!isFiled) continue;
        for (const [key, change] of changesBy(transfer)) expected.set(key, (expected.get(key) ?? 0) + change);
      }
    }
    for (const { _key, balance } of await books.inside().ok<Json[]>("PUT", READ_ACCOUNTS, ACCOUNTS)) {
      const explained = expected.get(String(_key));
      if (balance !== explained) this.problems.push(`${_key} has ${balance}, but the receipts say ${explained}`);
    }
    const receipts = await countOf(books.inside(), "receipts");
    if (receipts !== this.figures.committed)
      this.problems.push(`${receipts} receipts for ${this.figures.committed} commits`);
    await books.abort();
  }

  async #repeat(work: () => Promise<void>): Promise<void> {
    while (this.#isOpen) {
      await work().catch((error: unknown) => {
        if (!(error instanceof Interrupted)) this.problems.push(String(error));
        return sleep(PAUSE_MS);
      });
    }
  }

  async #transfer(): Promise<void> {
    const from = anyOf(ACCOUNTS);
    const transfer = {
      _key: randomUUID(),
      from,
      to: anyOf(ACCOUNTS.filter((key) => key !== from)),
      amount: randomInt(1, 100),
    };
    const committed = await this.#inTransaction({ write: BANK_COLLECTIONS }, async (transaction) => {
      for (const [key, change] of changesBy(transfer)) {
        const path = `/_api/document/accounts/${key}`;
        const { balance } = await this.#send((client) => transaction.inside(client).get<{ balance: number }>(path));
        await this.#send((client) => transaction.inside(client).patch(path, { balance: balance + change }));
      }
      await this.#send((client) => transaction.inside(client).post("/_api/document/receipts", transfer));
    });
    this.#transfers.push({ transfer, committed });
    this.figures[committed ? "committed" : "aborted"]++;
  }

  /** One request is one snapshot. */
  async #glance(): Promise<void> {
    this.#addUp(await this.#send((client) => client.put<Json[]>(READ_ACCOUNTS, ACCOUNTS)));
    await sleep(PAUSE_MS);
  }

  /** An account at a time, so that the snapshot must last through many commits, and now and then a failover. */
  async #audit(): Promise<void> {
    await this.#inTransaction({ read: "accounts" }, async (transaction) => {
      const accounts: Json[] = [];
      for (const key of ACCOUNTS) {
        accounts.push(await this.#send((client) => transaction.inside(client).get(`/_api/document/accounts/${key}`)));
      }
      this.#addUp(accounts);
    });
  }

  #addUp(accounts: readonly Json[]): void {
    const total = accounts.reduce((sum, { balance }) => sum + Number(balance), 0);
    if (total !== TOTAL) this.problems.push(`a snapshot adds up to ${total}: ${JSON.stringify(accounts)}`);
    this.figures.audits++;
  }

  /** Says whether it committed. Like a careful client, it repeats its commit or abort until it has a clear answer. */
  async #inTransaction(collections: Json, work: (transaction: TestTransaction) => Promise<void>): Promise<boolean> {
    const { result } = await this.#send((client) =>
      client.post<{ result: Begun }>("/_api/transaction/begin", { collections }),
    );
    const transaction = new TestTransaction(anyOf(this.#clients), result.id);
    const verb = await work(transaction).then(
      () => "commit" as const,
      (error: unknown) => {
        if (!(error instanceof Interrupted)) this.problems.push(String(error));
        return "abort" as const;
      },
    );
    let tries = 0;
    const { status } = await waitFor(`an answer to the ${verb} of ${result.id}`, async () => {
      if (++tries === 2 && verb === "commit") this.figures.inDoubt++;
      const reply = await this.#watch(transaction[verb](anyOf(this.#clients))).catch(() => undefined);
      return reply !== undefined && reply.status < 500 && reply;
    });
    return verb === "commit" && status === 200;
  }

  async #send<Body>(request: (client: Client) => Promise<Reply<Body>>): Promise<Body> {
    const reply = await this.#watch(request(anyOf(this.#clients))).catch((error: NodeJS.ErrnoException) => {
      // A request that hangs has no code.
      throw error.code === undefined ? error : new Interrupted(error.code);
    });
    if (reply.status < 300) return reply.body;
    const { errorNum } = reply.body as Json;
    throw CONTENTION.has(errorNum) || FAULTS.has(errorNum) ? new Interrupted(reply.text) : new Error(reply.text);
  }

  async #watch<Body>(request: Promise<Reply<Body>>): Promise<Reply<Body>> {
    const startedAtMs = performance.now();
    const reply = await request.catch((error: unknown) => {
      this.mishaps.push(String(error));
      throw error;
    });
    this.#longestWaitMs = Math.max(this.#longestWaitMs, performance.now() - startedAtMs);
    if (reply.status >= 300 && !CONTENTION.has((reply.body as Json).errorNum)) this.mishaps.push(reply.text);
    return reply;
  }
}

function changesBy({ from, to, amount }: Transfer): [account: string, change: number][] {
  return [
    [from, -amount],
    [to, amount],
  ];
}
