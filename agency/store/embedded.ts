import { Serial } from "../../common/runtime/waiting.ts";
import { type KeyValueStore, prefixRange } from "../../common/storage/key-value.ts";
import type { Continuity, Guard, SeatClaim, Store } from "./store.ts";

const PREFIX = "plan/";

/** The store of a single agency process. RocksDB's lock on the directory keeps a second one out. */
export class EmbeddedStore implements Store {
  readonly #disk: KeyValueStore;
  readonly #mark: string;
  /** A guard must still hold when its write lands. */
  readonly #writes = new Serial();
  #seatHolder: string | undefined;

  /** `mark` changes whenever the store's files may have been put back or cut short. */
  constructor(disk: KeyValueStore, mark: string) {
    this.#mark = mark;
    this.#disk = disk;
  }

  async read(): Promise<Map<string, string>> {
    const values = new Map<string, string>();
    for (const { key, value } of this.#disk.scanText(prefixRange(PREFIX))) {
      values.set(Buffer.from(key.slice(PREFIX.length), "latin1").toString(), value);
    }
    return values;
  }

  write(guard: Guard, changes: ReadonlyMap<string, string | undefined>): Promise<boolean> {
    return this.#writes.run(() => this.#write(guard, changes));
  }

  async #write(guard: Guard, changes: ReadonlyMap<string, string | undefined>): Promise<boolean> {
    if (this.#disk.getText(diskKey(guard.key)) !== guard.value) return false;
    await this.#disk.write(new Map([...changes].map(([key, value]) => [diskKey(key), value])));
    await this.#disk.sync();
    return true;
  }

  async claimSeat(name: string): Promise<SeatClaim> {
    if (this.#seatHolder !== undefined) return { kind: "taken", by: this.#seatHolder };
    this.#seatHolder = name;
    const release = async (): Promise<void> => {
      this.#seatHolder = undefined;
    };
    return { kind: "won", release };
  }

  async continuity(lastMark: string | undefined): Promise<Continuity> {
    return { mark: this.#mark, isBroken: (lastMark ?? this.#mark) !== this.#mark };
  }

  close(): void {
    this.#disk.close();
  }
}

function diskKey(key: string): string {
  return PREFIX + Buffer.from(key).toString("latin1");
}
