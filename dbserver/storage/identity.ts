import { StartupError } from "../../common/errors.ts";
import type { ServerId } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import type { Disk } from "./disk.ts";
import { DATA_FORMAT, IDENTITY_KEY } from "./keys.ts";

interface Stored {
  readonly format: number;
  readonly server: ServerId;
  /** Empty until the server has first joined. */
  readonly cluster: string;
  /** The Plan's `lastId` when a copy was last made here. An agency that knows less has been set back. */
  readonly lastId: number;
  /** The boot of the machine on which it was last running. Absent after a clean stop. */
  readonly runningOn?: string;
}

/** Who this server is. That lives with the data, so a server that comes back with an empty disk is a new one. */
export class Identity {
  /** The last run did not stop cleanly, and the machine has started since: the end of the WAL may be gone. */
  readonly mayHaveLostWrites: boolean;
  readonly #disk: Disk;
  #stored: Stored;

  /** `bootId` changes whenever the machine starts. Where it is not known, every unclean stop is suspect. */
  constructor(runtime: Runtime, disk: Disk, bootId: string | undefined) {
    const text = disk.getText(IDENTITY_KEY);
    const fresh = { format: DATA_FORMAT, server: `PRMR-${runtime.uuid()}`, cluster: "", lastId: 0 };
    const stored: Stored = text === undefined ? fresh : JSON.parse(text);
    if (stored.format > DATA_FORMAT) {
      throw new StartupError(
        `the data directory has format ${stored.format}, but this version reads up to ${DATA_FORMAT}`,
      );
    }
    this.mayHaveLostWrites = stored.runningOn !== undefined && stored.runningOn !== bootId;
    this.#disk = disk;
    this.#stored = { ...stored, runningOn: bootId ?? "unknown" };
  }

  get server(): ServerId {
    return this.#stored.server;
  }

  get cluster(): string {
    return this.#stored.cluster;
  }

  get lastId(): number {
    return this.#stored.lastId;
  }

  /** The first call marks this run as begun, so it must not come before the copies are marked for a lost WAL. */
  save(changes: Partial<Pick<Stored, "cluster" | "lastId" | "runningOn">> = {}): void {
    this.#stored = { ...this.#stored, ...changes };
    this.#disk.put(IDENTITY_KEY, JSON.stringify(this.#stored));
  }
}
