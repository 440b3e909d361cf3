import { StartupError } from "../../common/errors.ts";
import type { ServerId } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import type { PlanMark } from "../../proto/generated/messages.ts";
import type { Disk } from "./disk.ts";
import { DATA_FORMAT, IDENTITY_KEY } from "./keys.ts";

interface Stored {
  readonly format: number;
  /** The pass that is due, while the directory is being [upgraded](../upgrade/upgrade.ts) to that format. */
  readonly upgrade?: "lifting" | "placing";
  readonly server: ServerId;
  /** Empty until the server has first joined. */
  readonly cluster: string;
  /** Of the last Plan that it has followed. */
  readonly planMark?: PlanMark;
  /** The boot of the machine on which it was last running. Absent after a clean stop. */
  readonly runningOn?: string;
  /** That run synced every write before it let it be acknowledged. */
  readonly syncedAll?: boolean;
  /** Writes that were synced have been lost, perhaps whole copies, and the server has seen no Plan since. */
  readonly mayLackCopies?: boolean;
}

/** The circumstances in which the store was opened. */
export interface Opening {
  /** Changes whenever the machine starts. Where it is not known, every unclean stop is suspect. */
  readonly bootId: string | undefined;
  readonly syncsAll: boolean;
  readonly wasCutShort: boolean;
}

/** Who this server is. That lives with the data, so a server that comes back with an empty disk is a new one. */
export class Identity {
  /** The WAL is damaged; or the last run acknowledged writes before it synced them, and went down with its machine. */
  readonly mayHaveLostWrites: boolean;
  readonly #disk: Disk;
  #stored: Stored;

  constructor(runtime: Runtime, disk: Disk, { bootId, syncsAll, wasCutShort }: Opening) {
    const text = disk.getText(IDENTITY_KEY);
    const fresh = { format: DATA_FORMAT, server: `PRMR-${runtime.uuid()}`, cluster: "" };
    const stored: Stored = text === undefined ? fresh : JSON.parse(text);
    if (stored.format > DATA_FORMAT) {
      throw new StartupError(
        `the data directory has format ${stored.format}, but this version reads up to ${DATA_FORMAT}`,
      );
    }
    const lostPower = stored.runningOn !== undefined && stored.runningOn !== bootId;
    this.mayHaveLostWrites = wasCutShort || stored.mayLackCopies === true || (lostPower && !stored.syncedAll);
    this.#disk = disk;
    this.#stored = {
      ...stored,
      format: DATA_FORMAT,
      upgrade: stored.format < DATA_FORMAT ? "lifting" : stored.upgrade,
      runningOn: bootId ?? "unknown",
      syncedAll: syncsAll,
      mayLackCopies: stored.mayLackCopies || wasCutShort || undefined,
    };
  }

  /** What to store in place of `text`, so that the next opening knows of a damaged WAL. */
  static afterCut(text: string): string {
    return JSON.stringify({ ...JSON.parse(text), mayLackCopies: true } satisfies Stored);
  }

  get server(): ServerId {
    return this.#stored.server;
  }

  get upgrade(): Stored["upgrade"] {
    return this.#stored.upgrade;
  }

  get cluster(): string {
    return this.#stored.cluster;
  }

  get planMark(): PlanMark | undefined {
    return this.#stored.planMark;
  }

  get mayLackCopies(): boolean {
    return this.#stored.mayLackCopies === true;
  }

  /** The first call marks this run as begun, so it must not come before the copies are marked for a lost WAL. */
  save(changes: Partial<Pick<Stored, "cluster" | "upgrade" | "planMark" | "runningOn" | "mayLackCopies">> = {}): void {
    this.#stored = { ...this.#stored, ...changes };
    this.#disk.put(IDENTITY_KEY, JSON.stringify(this.#stored));
  }
}
