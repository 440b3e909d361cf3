/**
 * Real files for queries to spill to.
 *
 * Each loses its name before anything is written to it. So nobody else can open it, and the kernel frees it however the
 * process ends: there is nothing to clean up at the next start.
 */
import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, statfs, unlink } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, StartupError } from "../errors.ts";
import { GiB, MiB } from "../limits.ts";
import type { Logger } from "../runtime/runtime.ts";
import { SPILL_FLAGS, SpillSpace, type TemporaryFile } from "./spill-space.ts";

/** Queries leave free the lesser of these two, since a DB server stops when its own writes find the disk full. */
const RESERVE_SHARE = 0.1;
const RESERVE_BYTES = 2 * GiB;
const LOOK_EVERY_BYTES = 4 * MiB;

export interface SpillOptions {
  readonly directory?: string;
  readonly limitBytes: number;
}

/** A directory that was asked for must be usable. If only the `usual` one is not, queries make do with memory. */
export async function openSpillSpace(
  options: SpillOptions,
  usual: string,
  log: Logger,
): Promise<SpillSpace | undefined> {
  const path = options.directory ?? usual;
  try {
    await mkdir(path, { recursive: true, mode: 0o700 });
    await (await openNameless(path)).close();
  } catch (cause) {
    const problem = `cannot make files in ${path} (${SPILL_FLAGS.directory}): ${messageOf(cause)}`;
    if (options.directory !== undefined) throw new StartupError(problem, { cause });
    log.warn({}, `queries will not spill to disk: ${problem}`);
    return undefined;
  }
  const directory = new Directory(path);
  return new SpillSpace(() => directory.create(), options.limitBytes);
}

class Directory {
  readonly #path: string;
  /** How much more may be written before we look at the free space again. */
  #allowance = 0;

  constructor(path: string) {
    this.#path = path;
  }

  create(): TemporaryFile {
    const opening = openNameless(this.#path);
    // A failure is reported by the first write.
    const ignore = (): void => {};
    opening.catch(ignore);
    return {
      write: async (bytes, position) => {
        const handle = await opening;
        await this.#requireRoom(bytes.length);
        for (let at = 0; at < bytes.length; ) {
          at += (await handle.write(bytes, at, bytes.length - at, position + at)).bytesWritten;
        }
      },
      async read(position, length) {
        const bytes = Buffer.allocUnsafe(length);
        const handle = await opening;
        for (let at = 0; at < length; ) {
          const { bytesRead } = await handle.read(bytes, at, length - at, position + at);
          if (bytesRead === 0) throw new Error("a file has been cut short");
          at += bytesRead;
        }
        return bytes;
      },
      close: () => void opening.then((handle) => handle.close()).catch(ignore),
    };
  }

  async #requireRoom(bytes: number): Promise<void> {
    this.#allowance -= bytes;
    if (this.#allowance >= 0) return;
    const { bavail, blocks, bsize } = await statfs(this.#path);
    const reserve = Math.floor(Math.min(RESERVE_SHARE * blocks * bsize, RESERVE_BYTES));
    const room = bavail * bsize - reserve - bytes;
    if (room < 0) throw new Error(`the disk is nearly full, and queries leave ${reserve} bytes of it free`);
    this.#allowance = Math.min(room, LOOK_EVERY_BYTES);
  }
}

async function openNameless(directory: string): Promise<FileHandle> {
  const path = join(directory, `zutano-spill-${randomUUID()}`);
  const handle = await open(path, "wx+", 0o600);
  try {
    await unlink(path);
    return handle;
  } catch (error) {
    await handle.close();
    throw error;
  }
}
