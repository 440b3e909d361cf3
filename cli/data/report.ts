/** What a data tool tells its user while it runs. All of it goes to standard error; only the summary does not. */
import type { LogCopier } from "../client/log-files.ts";
import { openProgress, type ProgressDisplay } from "../cluster/progress.ts";

/** The exit status of a run that reached its end, but left something out. One that stopped has status 1. */
const INCOMPLETE = 2;
const EXCERPT_LENGTH = 60;

export interface Reporter {
  /** Something that the user should know, such as a guess that was made. */
  note(message: string): void;
  /** Something that was left out. */
  problem(message: string): void;
}

export class Report implements Reporter {
  readonly #showsProgress: boolean;
  readonly #copyToLog: LogCopier;
  #display: ProgressDisplay | undefined;
  #problems = 0;

  constructor(showsProgress: boolean, copyToLog: LogCopier) {
    this.#copyToLog = copyToLog;
    this.#showsProgress = showsProgress;
  }

  get problems(): number {
    return this.#problems;
  }

  note(message: string): void {
    this.#print(`note: ${message}`);
  }

  problem(message: string): void {
    this.#problems++;
    process.exitCode = INCOMPLETE;
    this.#print(message);
  }

  progress(share: number | undefined, note: string): void {
    if (!this.#showsProgress) return;
    this.#display ??= openProgress();
    this.#display.show(share === undefined ? undefined : Math.min(share, 1), printable(note));
  }

  summary(text: string): void {
    this.close();
    console.log(text);
    for (const line of text.split("\n")) this.#copyToLog(line);
  }

  /** Takes the bar off the screen, until there is more progress. */
  close(): void {
    this.#display?.close();
    this.#display = undefined;
  }

  #print(line: string): void {
    this.close();
    console.error(printable(line));
    this.#copyToLog(printable(line));
  }
}

/** Quotes the start of a text from a file. */
export function excerpt(text: string): string {
  return `'${text.length > EXCERPT_LENGTH ? `${text.slice(0, EXCERPT_LENGTH)}…` : text}'`;
}

/** A file's text must not steer the terminal, or pass for a line of ours. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}
