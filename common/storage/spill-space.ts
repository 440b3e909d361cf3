/** The disk that a server's queries may use for what does not fit in memory, and the limit on that. */
import { ArangoError, messageOf, refusal } from "../errors.ts";
import { GiB } from "../limits.ts";
import { counter, gauge, type Metric } from "../monitoring/metric.ts";

export const SPILL_FLAGS = {
  directory: "--temp.intermediate-results-path",
  limitBytes: "--temp.intermediate-results-capacity",
} as const;

export const DEFAULT_SPILL_BYTES = 16 * GiB;

/** A file without a name, which is gone once it is closed or its process has ended. */
export interface TemporaryFile {
  write(bytes: Uint8Array, position: number): Promise<void>;
  /** The range must have been written. */
  read(position: number, length: number): Promise<Uint8Array>;
  close(): void;
}

export class SpillSpace {
  readonly limitBytes: number;
  usedBytes = 0;
  writtenBytes = 0;
  openFiles = 0;
  refusals = 0;
  readonly #create: () => TemporaryFile;

  constructor(create: () => TemporaryFile, limitBytes: number) {
    this.#create = create;
    this.limitBytes = limitBytes;
  }

  open(onClose: () => void): SpillFile {
    return new SpillFile(this, this.#create(), onClose);
  }

  metrics(): Metric[] {
    return [
      gauge("zutano_query_spill_bytes", "What queries hold on disk.", this.usedBytes),
      gauge("zutano_query_spill_limit_bytes", `The value of ${SPILL_FLAGS.limitBytes}.`, this.limitBytes),
      gauge("zutano_query_spill_files", "The files that queries have open.", this.openFiles),
      counter("zutano_query_spill_written_bytes_total", "What queries have written to disk.", this.writtenBytes),
      counter("zutano_query_spill_refusals_total", "Writes of queries that found no room, or failed.", this.refusals),
    ];
  }
}

/** A file that is only appended to. It counts against its space until it is closed. */
export class SpillFile {
  size = 0;
  readonly #space: SpillSpace;
  readonly #onClose: () => void;
  #file: TemporaryFile | undefined;

  constructor(space: SpillSpace, file: TemporaryFile, onClose: () => void) {
    this.#space = space;
    this.#file = file;
    this.#onClose = onClose;
    space.openFiles++;
  }

  async append(bytes: Uint8Array): Promise<void> {
    const space = this.#space;
    try {
      const file = this.#opened();
      if (space.usedBytes + bytes.length > space.limitBytes) {
        const limit = `${space.limitBytes} bytes for all queries on a server together (${SPILL_FLAGS.limitBytes})`;
        throw refusal("RESOURCE_LIMIT", `query would use more disk space than allowed: ${limit}`, { code: 500 });
      }
      space.usedBytes += bytes.length;
      space.writtenBytes += bytes.length;
      this.size += bytes.length;
      await file.write(bytes, this.size - bytes.length);
    } catch (error) {
      if (this.#file !== undefined) space.refusals++;
      throw spillFailure(error);
    }
  }

  async read(position: number, length: number): Promise<Uint8Array> {
    try {
      return await this.#opened().read(position, length);
    } catch (error) {
      throw spillFailure(error);
    }
  }

  close(): void {
    if (this.#file === undefined) return;
    this.#file.close();
    this.#file = undefined;
    this.#space.usedBytes -= this.size;
    this.#space.openFiles--;
    this.#onClose();
  }

  #opened(): TemporaryFile {
    if (this.#file === undefined) throw refusal("QUERY_KILLED", "query killed");
    return this.#file;
  }
}

/** Trouble with these files fails the query, and never the server. */
export function spillFailure(cause: unknown): ArangoError {
  if (cause instanceof ArangoError) return cause;
  const message = `query cannot keep its intermediate results on disk: ${messageOf(cause)} (${SPILL_FLAGS.directory})`;
  return refusal("RESOURCE_LIMIT", message, { code: 500, cause });
}
