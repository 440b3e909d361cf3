import type { Membership } from "../../cluster/membership.ts";
import type { GroupId } from "../../common/plan/records.ts";
import type { RequestId } from "../../proto/generated/messages.ts";

/** Numbers writes, so that a group can tell a retry from a new request. See `RequestId` in proto/log.proto. */
export class RequestIds {
  readonly #membership: Membership;
  readonly #groups = new Map<GroupId, { readonly free: number[]; count: number }>();
  #lastSerial = 0;

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** Holds a slot of the group for as long as `request` runs. */
  async during<T>(group: GroupId, request: (idOf: (attempt: number) => RequestId) => Promise<T>): Promise<T> {
    let slots = this.#groups.get(group);
    if (slots === undefined) {
      slots = { free: [], count: 0 };
      this.#groups.set(group, slots);
    }
    const client = this.#membership.incarnation;
    const slot = slots.free.pop() ?? slots.count++;
    const serial = ++this.#lastSerial;
    try {
      return await request((attempt) => ({ client, slot, serial, attempt }));
    } finally {
      slots.free.push(slot);
      // Starting again from slot 0 keeps the slots in use together, on few pages, after a burst.
      if (slots.free.length === slots.count) this.#groups.delete(group);
    }
  }
}
