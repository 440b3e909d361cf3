/** What a server keeps of its own log for `/_admin/log`: the latest messages, and the level from which it logs. */

/** ArangoDB's, from the most severe. Its API also names each by its index here. */
export const SEVERITIES = ["FATAL", "ERROR", "WARNING", "INFO", "DEBUG", "TRACE"] as const;
export type Severity = (typeof SEVERITIES)[number];

/** `DEFAULT` is the level that the server was started with. */
export type LevelChange = Severity | "DEFAULT";

export interface LogEntry {
  /** Microseconds since 1970, raised if need be so that ids rise. Those of several processes therefore sort together. */
  readonly id: number;
  readonly severity: Severity;
  readonly text: string;
}

export interface LogQuestion {
  readonly change?: LevelChange;
  readonly withEntries?: boolean;
}

export interface LogAnswer {
  readonly level: Severity;
  /** The oldest first. */
  readonly entries: readonly LogEntry[];
}

const MAX_ENTRIES = 1024;
const MAX_TEXT_LENGTH = 2048;

export class LogBook {
  readonly #initialLevel: Severity;
  readonly #applyLevel: (level: Severity) => void;
  readonly #entries: LogEntry[] = [];
  #level: Severity;

  constructor(level: Severity, applyLevel: (level: Severity) => void) {
    this.#initialLevel = level;
    this.#level = level;
    this.#applyLevel = applyLevel;
  }

  add(wallMicros: number, severity: Severity, text: string): void {
    const id = Math.max(wallMicros, (this.#entries.at(-1)?.id ?? 0) + 1);
    // A slice would keep the whole of a long text alive.
    const kept = text.length > MAX_TEXT_LENGTH ? [...text.slice(0, MAX_TEXT_LENGTH), "…"].join("") : text;
    if (this.#entries.push({ id, severity, text: kept }) > MAX_ENTRIES) this.#entries.shift();
  }

  answer({ change, withEntries }: LogQuestion): LogAnswer {
    if (change !== undefined) {
      this.#level = change === "DEFAULT" ? this.#initialLevel : change;
      this.#applyLevel(this.#level);
    }
    return { level: this.#level, entries: withEntries ? [...this.#entries] : [] };
  }
}
