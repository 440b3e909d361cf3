import type { AppendRequest } from "../../proto/generated/messages.ts";

type Mark = Pick<AppendRequest, "safeToTrim" | "acknowledged">;

/**
 * How far a follower may trim its log.
 *
 * A leader lets go of a prepared transaction's entries once it has ended. A copy that is catching up may still have it
 * pending, and be promoted by a write-off. So a mark counts only when the copy has come as far as the leader then had.
 */
export class TrimMarks {
  /** The oldest, so that a copy that always lags still reaches one. */
  #unreached: Mark | undefined;

  /** Gives the new limit, if there is one. */
  advance({ safeToTrim, acknowledged }: Mark, position: number): number | undefined {
    const earlier = this.#unreached;
    if (earlier !== undefined && position < earlier.acknowledged) return undefined;
    this.#unreached = position < acknowledged ? { safeToTrim, acknowledged } : undefined;
    return this.#unreached === undefined ? safeToTrim : earlier?.safeToTrim;
  }
}
