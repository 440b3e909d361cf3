import type { LogBook } from "../monitoring/log-book.ts";

/**
 * All that protocol code may ask of the world, apart from the network and the disk. Servers get the real one from
 * `system.ts`; the simulator passes its own, which is what lets a seed replay a run.
 */
export interface Runtime {
  readonly clock: Clock;
  readonly log: Logger;
  /** A number in [0, 1). Not for secrets. */
  random(): number;
  uuid(): string;
  /** Absent in the simulator, where a server is no process. */
  usage?(): ProcessUsage;
  /** Stops the process at once, acknowledging nothing more. For broken invariants and failed disks. */
  panic(error: unknown): void;
}

/** The load between two readings is the growth of `cpuMs` over that of `uptimeMs`. */
export type ProcessUsage = { readonly cpuMs: number; readonly uptimeMs: number; readonly residentBytes: number };

export interface Clock {
  /** Milliseconds from an arbitrary start. Never jumps, so timeouts and leases use it. */
  monotonicMs(): number;
  /** Milliseconds since 1970. May jump either way, so safety never rests on it. */
  wallMs(): number;
  /** The same in microseconds, so that writes within one millisecond on different servers can be told apart. */
  wallMicros(): number;
  /** The processor time that this process has used. Absent in the simulator. */
  processorMs?(): number;
  after(delayMs: number, callback: () => void): Timer;
  /** Runs `callback` once this turn of the event loop has handled all its input. Batches end here. */
  defer(callback: () => void): void;
  /** The line in which long jobs wait for their next slice. Absent in the simulator, where computing takes no time. */
  readonly turns?: {
    readonly queueMs: number;
    readonly waiting: number;
    enqueue(slice: () => void): void;
    hasRoomNow(): boolean;
    /** For a server that has clients. */
    readonly connections?: { noteConnection(): void; whenOver(): Promise<void> | undefined };
  };
}

export interface Timer {
  cancel(): void;
}

/** The part of pino's interface that we use, and the server's memory of what it has logged. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  /** Absent in the simulator. */
  readonly book?: LogBook;
}

/** A process of one of the three roles, as the command line sees it. */
export interface RunningRole {
  /** Resolves once the role has joined the cluster and serves. It waits for the other roles as long as it takes. */
  readonly ready: Promise<void>;
  /** With `handOver`, first passes its work to other servers, so that clients notice nothing. */
  stop(options: { readonly handOver: boolean }): Promise<void>;
}
