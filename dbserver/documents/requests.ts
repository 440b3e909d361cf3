/**
 * Sees to it that a request takes effect at most once, however often it is sent.
 *
 * The copy's slots know what is in the log. This adds what only the current leader can know: which requests are still
 * being worked on, and which tries have been overtaken. Without the latter, a first try that was held up in the
 * network could succeed after the client was told that the second had failed.
 */
import type { Plan } from "../../common/plan/plan.ts";
import type { Incarnation } from "../../common/plan/records.ts";
import type { LogEntry, RequestId } from "../../proto/generated/messages.ts";
import { outcomeUnknown } from "../../proto/refusals.ts";
import type { Copy } from "../storage/copy.ts";

interface Slot {
  readonly serial: number;
  attempt: number;
  running: Promise<unknown> | undefined;
}

export function isRetired(plan: Plan, client: Incarnation): boolean {
  if (!plan.hasIssued(client)) return false;
  for (const server of plan.servers.values()) if (server.incarnation === client) return false;
  return true;
}

export class Requests {
  readonly #copy: Copy;
  readonly #plan: Plan;
  readonly #slots = new Map<Incarnation, Slot[]>();

  constructor(copy: Copy, plan: Plan) {
    this.#copy = copy;
    this.#plan = plan;
  }

  /** Runs `work`, unless an earlier try is still at it. `work` must ask `logged` just before it appends. */
  once<T>(id: RequestId, work: () => Promise<T>): Promise<T> {
    const slots = this.#slotsOf(id.client);
    const last = slots[id.slot];
    if (last !== undefined && (id.serial < last.serial || (id.serial === last.serial && id.attempt <= last.attempt))) {
      throw outcomeUnknown("this try of the request was overtaken");
    }
    if (last?.serial === id.serial && last.running !== undefined) {
      last.attempt = id.attempt;
      return last.running as Promise<T>;
    }
    const running = work();
    const slot: Slot = { serial: id.serial, attempt: id.attempt, running };
    slots[id.slot] = slot;
    const finish = (): void => {
      slot.running = undefined;
    };
    running.then(finish, finish);
    return running;
  }

  /** The entry that the request has already made, if any. */
  logged(id: RequestId): LogEntry | undefined {
    this.#slotsOf(id.client);
    const fate = this.#copy.slots.fateOf(id);
    if (fate.kind === "new") return undefined;
    const entry = fate.kind === "logged" ? this.#copy.log.entryAt(fate.position) : undefined;
    if (entry === undefined) throw outcomeUnknown("the log no longer holds this request's result");
    return entry;
  }

  /** Called before the copy forgets those coordinators. */
  forgetRetired(): void {
    for (const client of this.#slots.keys()) if (isRetired(this.#plan, client)) this.#slots.delete(client);
  }

  #slotsOf(client: Incarnation): Slot[] {
    let slots = this.#slots.get(client);
    if (slots === undefined) {
      if (isRetired(this.#plan, client)) throw outcomeUnknown("the coordinator's registration has lapsed");
      slots = [];
      this.#slots.set(client, slots);
    }
    return slots;
  }
}
