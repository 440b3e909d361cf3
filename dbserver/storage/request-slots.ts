/**
 * Remembers which requests the log holds, so that a retry is answered and not applied again.
 *
 * A coordinator sends each request to a group in a numbered slot, and reuses the slot, with the next serial, only
 * when it is done with the request. So the last request in each slot is all there is to remember: the table is as
 * small as the concurrency, needs no expiry, and rests on no clock. It is derived from the log by every copy and
 * stored with the data, so it survives failovers and moves.
 */
import type { Incarnation } from "../../common/plan/records.ts";
import { numberAt, numberKey, prefixRange } from "../../common/storage/key-value.ts";
import { codecOf } from "../../proto/codec.ts";
import type { RequestId } from "../../proto/generated/messages.ts";
import type { Disk, Saver } from "./disk.ts";
import type { CopyKeys } from "./keys.ts";

const SLOT_PAGE = codecOf("SlotPage");
const SLOTS_PER_PAGE = 16;

export type RequestFate =
  | { readonly kind: "new" }
  | { readonly kind: "logged"; readonly position: number }
  /** The coordinator has moved on to a later request in this slot. */
  | { readonly kind: "superseded" };

const NEW: RequestFate = { kind: "new" };

class Page implements Saver {
  readonly serials: number[];
  readonly positions: number[];
  readonly #disk: Disk;
  readonly #key: string;

  constructor(disk: Disk, key: string) {
    const stored = SLOT_PAGE.decode(disk.getBytes(key) ?? new Uint8Array());
    this.serials = Array.from({ length: SLOTS_PER_PAGE }, (_, i) => stored.serials[i] ?? 0);
    this.positions = Array.from({ length: SLOTS_PER_PAGE }, (_, i) => stored.positions[i] ?? 0);
    this.#disk = disk;
    this.#key = key;
  }

  save(): void {
    this.#disk.put(this.#key, SLOT_PAGE.encode(this));
  }
}

export class RequestSlots {
  readonly #disk: Disk;
  readonly #keys: CopyKeys;
  readonly #pages = new Map<Incarnation, Page[]>();

  constructor(disk: Disk, keys: CopyKeys) {
    this.#disk = disk;
    this.#keys = keys;
  }

  fateOf(id: RequestId): RequestFate {
    const page = this.#pageOf(id);
    const serial = page.serials[id.slot % SLOTS_PER_PAGE] ?? 0;
    const position = page.positions[id.slot % SLOTS_PER_PAGE] ?? 0;
    if (id.serial < serial) return { kind: "superseded" };
    return id.serial === serial && position > 0 ? { kind: "logged", position } : NEW;
  }

  /** Position 0 undoes the request. The serial stays, since the one before it in the slot was finished with. */
  record(id: RequestId, position: number): void {
    const page = this.#pageOf(id);
    if (id.serial < (page.serials[id.slot % SLOTS_PER_PAGE] ?? 0)) return;
    page.serials[id.slot % SLOTS_PER_PAGE] = id.serial;
    page.positions[id.slot % SLOTS_PER_PAGE] = position;
    this.#disk.saveWithBatch(page);
  }

  /** For coordinators that the Plan shows to be gone for good. Leaders refuse their requests from then on. */
  forget(isRetired: (client: Incarnation) => boolean): void {
    for (const key of [...this.#disk.scanKeys(prefixRange(this.#keys.slots))]) {
      if (isRetired(numberAt(key, this.#keys.slots.length))) this.#disk.put(key, undefined);
    }
    for (const client of this.#pages.keys()) if (isRetired(client)) this.#pages.delete(client);
  }

  #pageOf({ client, slot }: RequestId): Page {
    let pages = this.#pages.get(client);
    if (pages === undefined) {
      pages = [];
      this.#pages.set(client, pages);
    }
    const index = Math.floor(slot / SLOTS_PER_PAGE);
    pages[index] ??= new Page(this.#disk, this.#keys.slots + numberKey(client) + numberKey(index));
    return pages[index];
  }
}
