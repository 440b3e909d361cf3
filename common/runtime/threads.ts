import { extname } from "node:path";
import { Worker, type WorkerOptions } from "node:worker_threads";

/** `module` lacks its extension, which depends on whether the sources or a build of them are running. */
export function startWorker(module: URL, options: WorkerOptions): Worker {
  const extension = extname(import.meta.url);
  const main = new URL(module.href + extension);
  if (extension === ".js") return new Worker(main, options);
  // A thread does not inherit the loader that runs the sources.
  const [loader, entry] = [import.meta.resolve("tsx/esm/api"), main.href].map((url) => JSON.stringify(url));
  return new Worker(`import(${loader}).then((tsx) => tsx.register() && import(${entry}))`, { ...options, eval: true });
}
