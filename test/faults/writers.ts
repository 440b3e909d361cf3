/**
 * Clients that write through faults and remember what they were told.
 *
 * Each key belongs to one writer, who inserts it, updates it, may remove it, and reads it back. A write without a clear success may or
 * may not have happened, even later on, so its key is never written again and may hold either of two states.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { ERRORS } from "../../common/error-numbers.ts";
import { messageOf } from "../../common/errors.ts";
import type { Client, Reply } from "../support/client.ts";
import { waitFor } from "../support/waiting.ts";

/** The document's `version` attribute, or `null` if there is no document. */
type State = number | null;

interface Step {
  readonly method: string;
  readonly state: State;
}

const INSERT: Step = { method: "POST", state: 1 };
const UPDATE: Step = { method: "PATCH", state: 2 };
const REPLACE: Step = { method: "PUT", state: 3 };
const REMOVE: Step = { method: "DELETE", state: null };

/** Keys take these lives in turn. Several keys make one request that spans shards. */
const LIVES: readonly { readonly keys: number; readonly steps: readonly Step[] }[] = [
  { keys: 1, steps: [INSERT] },
  { keys: 1, steps: [INSERT, UPDATE] },
  { keys: 1, steps: [INSERT, UPDATE, REMOVE] },
  { keys: 10, steps: [INSERT, REPLACE] },
];

const PAUSE_AFTER_FAILURE_MS = 50;
const KEYS_PER_READ = 1000;

interface Row {
  readonly error?: boolean;
  readonly errorNum?: number;
  readonly version?: number;
}

/** `undefined` for any error but a missing document. */
function stateOf(row: Row | undefined): State | undefined {
  return row?.errorNum === ERRORS.ARANGO_DOCUMENT_NOT_FOUND.errorNum ? null : row?.version;
}

export class Writers {
  /** What clients were told other than success, and the reads that missed their own writes. */
  readonly failures: string[] = [];
  readonly #clients: readonly Client[];
  readonly #path: string;
  readonly #allowed = new Map<string, readonly State[]>();
  #loops: Promise<void>[] = [];
  #isRunning = false;
  #lives = 0;
  #acknowledged = 0;
  #longestWaitMs = 0;

  constructor(clients: readonly Client[], collection: string) {
    this.#clients = clients;
    this.#path = `/_api/document/${collection}`;
  }

  get acknowledged(): number {
    return this.#acknowledged;
  }

  /** The slowest request that has ended since the last call. */
  takeLongestWaitMs(): number {
    const longest = this.#longestWaitMs;
    this.#longestWaitMs = 0;
    return longest;
  }

  start(writersPerClient: number): void {
    this.#isRunning = true;
    this.#loops = this.#clients.flatMap((client) => Array.from({ length: writersPerClient }, () => this.#loop(client)));
  }

  async stop(): Promise<void> {
    this.#isRunning = false;
    await Promise.all(this.#loops);
  }

  /** Resolves once this many further requests have been acknowledged. */
  async progress(requests: number): Promise<void> {
    const target = this.#acknowledged + requests;
    await waitFor(`${requests} more acknowledged writes`, () => this.#acknowledged >= target);
  }

  /** Reads every key back. `wrong` describes those in a state that no answer allows. */
  async audit(client: Client): Promise<{ readonly wrong: string[]; readonly present: number }> {
    const wrong: string[] = [];
    let present = 0;
    const entries = [...this.#allowed];
    for (let first = 0; first < entries.length; first += KEYS_PER_READ) {
      const batch = entries.slice(first, first + KEYS_PER_READ);
      const keys = batch.map(([key]) => key);
      const rows = await client.ok<Row[]>("PUT", `${this.#path}?onlyget=true`, keys);
      batch.forEach(([key, allowed], i) => {
        const state = stateOf(rows[i]);
        if (typeof state === "number") present++;
        if (state !== undefined && allowed.includes(state)) return;
        wrong.push(`${key} is ${JSON.stringify(rows[i])}, but its version must be one of ${JSON.stringify(allowed)}`);
      });
    }
    return { wrong, present };
  }

  async #loop(client: Client): Promise<void> {
    while (this.#isRunning) {
      for (const life of LIVES) {
        const prefix = this.#lives++;
        const keys = Array.from({ length: life.keys }, (_, i) => `${prefix}-${i}`);
        if (!(await this.#live(client, keys, life.steps))) await sleep(PAUSE_AFTER_FAILURE_MS);
      }
    }
  }

  /** Says whether every step was acknowledged. */
  async #live(client: Client, keys: readonly string[], steps: readonly Step[]): Promise<boolean> {
    let before: State = null;
    for (const step of steps) {
      const reply = await this.#timed(this.#send(client, keys, step));
      const rows = reply !== undefined && reply.status < 300 ? [reply.body].flat() : [];
      const done = keys.map((_, i) => rows[i] !== undefined && rows[i].error !== true);
      for (const [i, key] of keys.entries()) this.#allowed.set(key, done[i] ? [step.state] : [before, step.state]);
      if (done.includes(false)) {
        if (reply !== undefined) this.failures.push(`${step.method} ${keys} answered ${reply.text}`);
        return false;
      }
      this.#acknowledged++;
      before = step.state;
    }
    return this.#readBack(client, keys[0] as string, before);
  }

  async #readBack(client: Client, key: string, state: State): Promise<boolean> {
    const reply = await this.#timed(client.get<Row>(`${this.#path}/${key}`));
    if (reply === undefined) return false;
    if (stateOf(reply.body) === state) return true;
    this.failures.push(`GET ${key} answered ${reply.text}, but its version is ${state}`);
    return false;
  }

  /** Gives `undefined` if there was no answer. */
  async #timed<T>(request: Promise<T>): Promise<T | undefined> {
    const startedAtMs = performance.now();
    const reply = await request.catch((error: unknown) => void this.failures.push(messageOf(error)));
    this.#longestWaitMs = Math.max(this.#longestWaitMs, performance.now() - startedAtMs);
    return reply;
  }

  #send(client: Client, keys: readonly string[], { method, state }: Step): Promise<Reply<Row | Row[]>> {
    const documents = keys.map((_key) => ({ _key, version: state }));
    if (keys.length > 1) return client.request(method, this.#path, documents);
    const path = method === "POST" ? this.#path : `${this.#path}/${keys[0]}`;
    return client.request(method, path, method === "DELETE" ? undefined : documents[0]);
  }
}
