/**
 * Has glibc give a DB server's large blocks of memory back to the system.
 *
 * Each time that it frees a large block, glibc raises the size from which it does that, up to 32 MiB. After a few
 * documents of some megabytes, every thread keeps the copies that it has made of them: 200 MiB in all, which no budget
 * counts. A fixed size stops that, but only the environment of a starting process can set one.
 */
import { MiB } from "../common/limits.ts";

/** Above RocksDB's own blocks, which are reused all the time. glibc too trims at twice this. */
const MAPPED_FROM_BYTES = 2 * MiB;

/** What to add to a DB server's environment. It is nothing if this process has a setting to pass on. */
export function mallocVariables(): Record<string, string> {
  if (process.env.MALLOC_MMAP_THRESHOLD_ !== undefined) return {};
  return { MALLOC_MMAP_THRESHOLD_: String(MAPPED_FROM_BYTES), MALLOC_TRIM_THRESHOLD_: String(2 * MAPPED_FROM_BYTES) };
}

/** Starts this process again in place, if it lacks them. That takes Node.js 22.15, and would close a parent's IPC channel. */
export function restartWithMallocVariables(): void {
  const { execve } = process as { execve?(file: string, args: string[], env: NodeJS.ProcessEnv): never };
  const variables = mallocVariables();
  if (Object.keys(variables).length === 0 || process.send !== undefined) return;
  const args = [process.argv0, ...process.execArgv, ...process.argv.slice(1)];
  execve?.(process.execPath, args, { ...variables, ...process.env });
}
