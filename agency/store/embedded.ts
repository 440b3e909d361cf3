import { type KeyValueStore, prefixRange } from "../../common/storage/key-value.ts";
import type { Guard, SeatClaim, Store } from "./store.ts";

const PREFIX = "plan/";

/** The store of a single agency process. RocksDB's lock on the directory keeps a second one out. */
export class EmbeddedStore implements Store {
  readonly #disk: KeyValueStore;
  #seatHolder: string | undefined;

  constructor(disk: KeyValueStore) {
    this.#disk = disk;
  }

  async read(): Promise<Map<string, string>> {
    const values = new Map<string, string>();
    for (const { key, value } of this.#disk.scanText(prefixRange(PREFIX))) {
      values.set(Buffer.from(key.slice(PREFIX.length), "latin1").toString(), value);
    }
    return values;
  }

  async write(guard: Guard, changes: ReadonlyMap<string, string | undefined>): Promise<boolean> {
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

  close(): void {
    this.#disk.close();
  }
}

function diskKey(key: string): string {
  return PREFIX + Buffer.from(key).toString("latin1");
}
