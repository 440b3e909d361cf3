/**
 * Requests that were answered before they ran, under `x-arango-async`, and the replies that wait to be fetched.
 *
 * A job starts at once, so there is no queue to bound; what is bounded is how many there are and the bytes they hold.
 */
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Runtime, Timer } from "../../common/runtime/runtime.ts";
import { inBackground, Signal } from "../../common/runtime/waiting.ts";
import type { Owner } from "../auth/credential.ts";
import { failure, type Reply } from "../http/reply.ts";
import type { RoutableIds } from "../routable-ids.ts";

const MAX_RUNNING = 4096;
const MAX_JOBS = 100_000;
/** For the bodies of running requests and of kept replies together. */
const MAX_BYTES = 256 * MiB;
const REPLY_KEPT_MS = 3_600_000;

export interface JobOrder extends Owner {
  /** The name of the database in its URL. */
  readonly database: string;
  readonly keepsReply: boolean;
  readonly requestBytes: number;
  /** Never rejects. */
  run(cancelled: AbortSignal): Promise<Reply>;
}

export interface Job extends Owner {
  readonly id: string;
  readonly database: string;
  readonly createdAtMs: number;
  readonly cancellation: AbortController;
  /** Absent while it runs. */
  reply?: Reply;
  /** Its user has lost a grant since it began, and may no longer read all that the reply could hold. */
  isWithheld?: boolean;
  expiry?: Timer;
}

export class Jobs {
  readonly #runtime: Runtime;
  readonly #ids: RoutableIds;
  /** Those whose reply somebody may ask for. */
  readonly #kept = new Map<string, Job>();
  readonly #running = new Set<Job>();
  readonly #oneEnded: Signal;
  #bytes = 0;
  #isDraining = false;

  constructor(runtime: Runtime, ids: RoutableIds) {
    this.#runtime = runtime;
    this.#ids = ids;
    this.#oneEnded = new Signal(runtime.clock);
  }

  /** Returns the job's id. */
  start(order: JobOrder): string {
    // Drivers send a request again, to their next coordinator, on this `errorNum` alone.
    if (this.#isDraining)
      throw refusal("HTTP_SERVICE_UNAVAILABLE", "the coordinator is shutting down; start the job on another");
    const limit = this.#limitMetBy(order);
    if (limit !== undefined) throw refusal("QUEUE_FULL", `this coordinator has its limit of ${limit}`);
    const createdAtMs = this.#runtime.clock.wallMs();
    const { user, credential, database } = order;
    const job = {
      id: this.#ids.newId(),
      user,
      credential,
      database,
      createdAtMs,
      cancellation: new AbortController(),
    };
    if (order.keepsReply) this.#kept.set(job.id, job);
    inBackground(this.#runtime, this.#run(job, order));
    return job.id;
  }

  /** That of another user is, to this one, not there. */
  find(user: string, id: string): Job | undefined {
    const job = this.#kept.get(id);
    return job?.user === user ? job : undefined;
  }

  /** Oldest first. */
  of(user: string): Job[] {
    return [...this.#kept.values()].filter((job) => job.user === user);
  }

  /** Those that run, and those whose reply is kept. */
  all(): Set<Job> {
    return new Set([...this.#running, ...this.#kept.values()]);
  }

  /** Stops it, if it can be stopped, and drops its reply. */
  revoke(job: Job): void {
    job.cancellation.abort();
    this.forget(job);
  }

  /** One that still runs goes on, and its reply is dropped. */
  forget(job: Job): void {
    if (!this.#kept.delete(job.id)) return;
    job.expiry?.cancel();
    this.#bytes -= job.reply?.body?.length ?? 0;
    this.#oneEnded.notify();
  }

  /** Gives jobs the time to end, and clients to fetch the replies. */
  async drain(patienceMs: number): Promise<void> {
    this.#isDraining = true;
    await this.#oneEnded.until(() => this.#running.size + this.#kept.size === 0, patienceMs);
  }

  #limitMetBy({ keepsReply, requestBytes }: JobOrder): string | undefined {
    if (this.#running.size >= MAX_RUNNING) return `${MAX_RUNNING} running jobs`;
    if (keepsReply && this.#kept.size >= MAX_JOBS) return `${MAX_JOBS} stored jobs; fetch or delete their results`;
    return this.#bytes + requestBytes > MAX_BYTES ? `${MAX_BYTES} bytes for jobs and their results` : undefined;
  }

  async #run(job: Job, { requestBytes, run }: JobOrder): Promise<void> {
    this.#running.add(job);
    this.#bytes += requestBytes;
    const reply = await run(job.cancellation.signal);
    this.#running.delete(job);
    this.#bytes -= requestBytes;
    if (this.#kept.has(job.id)) {
      job.reply = this.#bytes + (reply.body?.length ?? 0) > MAX_BYTES ? tooLargeToKeep(reply) : reply;
      this.#bytes += job.reply.body?.length ?? 0;
      job.expiry = this.#runtime.clock.after(REPLY_KEPT_MS, () => this.forget(job));
    }
    this.#oneEnded.notify();
  }
}

function tooLargeToKeep({ status }: Reply): Reply {
  const message = `the job ran, and ended with status ${status}, but its reply did not fit the ${MAX_BYTES} bytes kept for jobs`;
  return failure(refusal("RESOURCE_LIMIT", message, { code: 507 }));
}
