/** Runs a script with a `kubectl` that carries out on our pods what needs a node, and passes the rest to the real one. */
import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { messageOf } from "../../../common/errors.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";
import { TestProcess } from "../../support/test-process.ts";
import type { KubernetesAsProcesses } from "./kubernetes.ts";
import { quoted } from "./sandbox.ts";

export async function runWithKubectl(
  cluster: KubernetesAsProcesses,
  [script = "", ...args]: readonly string[],
  env: Readonly<Record<string, string>> = {},
): Promise<{ readonly code: number | null; readonly output: string }> {
  const directory = temporaryDirectory("kubectl");
  const socket = join(directory, "socket");
  // The stand-in sends its arguments here, and runs the shell command that comes back.
  const ask = `printf '%s\\0' "$@" | curl --silent --noproxy '*' --unix-socket ${socket} --data-binary @- localhost`;
  writeFileSync(join(directory, "kubectl"), `#!/bin/sh\ncommand=$(${ask}) || exit 1\neval "$command"\n`, {
    mode: 0o755,
  });
  const server = createServer(async (request, response) => {
    const words = (await text(request)).split("\0").slice(0, -1);
    response.end(await carryOut(cluster, words).catch((error) => `echo ${quoted(messageOf(error))} >&2; exit 1`));
  });
  await once(server.listen(socket), "listening");
  const running = new TestProcess(script, script, args, { env: { ...env, PATH: `${directory}:${process.env.PATH}` } });
  const { code } = await running.ended;
  server.close();
  return { code, output: running.output };
}

async function carryOut(cluster: KubernetesAsProcesses, words: readonly string[]): Promise<string> {
  const line = words.join(" ");
  const parts = (pattern: string): string[] | undefined =>
    RegExp(`^--namespace zutano ${pattern}`).exec(line)?.slice(1);

  const [entered] = parts("exec --stdin deployment/(\\S+) -- ") ?? [];
  const [pod] = entered === undefined ? [] : cluster.podsOf(entered);
  if (pod !== undefined)
    return pod.host
      .entering(words.slice(words.indexOf("--") + 1))
      .map(quoted)
      .join(" ");

  const [claim, owner] = parts("delete persistentvolumeclaim/(data-(\\S+)) --ignore-not-found$") ?? [];
  if (claim !== undefined) {
    if (cluster.podsOf("zutano").some(({ name }) => name === owner)) throw new Error(`${claim} is in use`);
    rmSync(join(cluster.claimsDirectory, claim), { recursive: true, force: true });
    return "true";
  }
  return `printf %s ${quoted(await cluster.kubectl(...words))}`;
}
