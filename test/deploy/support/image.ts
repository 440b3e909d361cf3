/**
 * Follows the Dockerfile without Docker, and leaves each image as a directory.
 *
 * Base images are put together, not pulled: Node.js of the same major version comes from conda-forge, and etcd is
 * built with the machine's Go. An instruction that is not understood fails the tests.
 */
import fs from "node:fs";
import { basename, join, relative, resolve } from "node:path";
import { DockerfileParser } from "dockerfile-ast";
import { ROOT } from "../../../scripts/dev/compile.mjs";
import { builtEtcd, SHIPPED_ETCD } from "../../support/etcd-finder.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";
import { run } from "../../support/test-process.ts";
import { condaPrefix } from "./conda.ts";
import { DOCKERFILE } from "./files.ts";
import { sandboxed } from "./sandbox.ts";

export interface Image {
  readonly root: string;
  user: string;
  workdir: string;
  entrypoint: readonly string[];
}

type Step = readonly [keyword: string, text: string];

/** The stage that each image of the manifests is built from. */
const TARGET_OF: Readonly<Record<string, string>> = { zutano: "zutano", "zutano-etcd": "etcd" };

let stages: Promise<Map<string, Image>> | undefined;

export async function imageNamed(reference: string): Promise<Image> {
  stages ??= buildStages();
  const image = (await stages).get(TARGET_OF[reference.split(":")[0] ?? ""] ?? "");
  if (image === undefined) throw new Error(`the Dockerfile does not build ${reference}`);
  return image;
}

async function buildStages(): Promise<Map<string, Image>> {
  const written: Step[][] = [];
  for (const instruction of DockerfileParser.parse(fs.readFileSync(DOCKERFILE, "utf8")).getInstructions()) {
    if (instruction.getKeyword() === "FROM") written.push([]);
    const [keyword = "", ...words] = instruction.getTextContent().replaceAll("\\\n", "").split(" ");
    written.at(-1)?.push([keyword, words.join(" ")]);
  }
  const built = new Map<string, Image>();
  for (const [from, ...steps] of written) {
    const [base = "", , name = ""] = from?.[1].split(" ") ?? [];
    built.set(name, await buildStage(base, steps, built));
  }
  return built;
}

async function buildStage(base: string, steps: readonly Step[], built: ReadonlyMap<string, Image>): Promise<Image> {
  const root = join(temporaryDirectory("image"), "root");
  const image: Image = { root, user: "0:0", workdir: "/", entrypoint: [] };
  const major = /^node:(\d+)-/.exec(base)?.[1];
  if (major !== undefined) await installNode(major, join(root, "usr/local"));

  for (const [keyword, text] of steps) {
    if (keyword === "WORKDIR") {
      image.workdir = text;
      fs.mkdirSync(join(root, text), { recursive: true });
    } else if (keyword === "USER") image.user = text;
    else if (keyword === "ENTRYPOINT") image.entrypoint = JSON.parse(text) as string[];
    else if (keyword === "COPY") copy(image, text.split(/\s+/), built);
    else if (keyword === "RUN" && text.startsWith("/build-etcd.sh ")) {
      fs.cpSync(await builtEtcd(SHIPPED_ETCD), join(root, text.split(" ").at(-1) ?? ""), { recursive: true });
    } else if (keyword === "RUN" && text.startsWith("npm ")) {
      // Outside the sandbox, where npm has the machine's settings and can reach its registry.
      const PATH = `${join(root, "usr/local/bin")}:${process.env.PATH}`;
      await run("sh", ["-ec", text], { cwd: join(root, image.workdir), env: { PATH } });
    } else if (keyword === "RUN") {
      const [command = "", ...args] = sandboxed({ ...image, isWritable: true, env: {}, mounts: [] }, [
        "sh",
        "-ec",
        text,
      ]);
      await run(command, args);
    } else if (!["ARG", "EXPOSE", "CMD"].includes(keyword)) throw new Error(`cannot follow ${keyword} ${text}`);
  }
  return image;
}

function copy({ root, workdir }: Image, words: readonly string[], built: ReadonlyMap<string, Image>): void {
  const stage = /^--from=(.*)/.exec(words[0] ?? "")?.[1];
  const context = stage === undefined ? ROOT : (built.get(stage) as Image).root;
  const ignored = stage === undefined ? fs.readFileSync(join(ROOT, ".dockerignore"), "utf8").trim().split("\n") : [];
  const target = join(root, resolve(workdir, words.at(-1) ?? ""));
  for (const source of words.slice(stage === undefined ? 0 : 1, -1).map((path) => join(context, path))) {
    fs.cpSync(source, fs.statSync(source).isDirectory() ? target : join(target, basename(source)), {
      recursive: true,
      verbatimSymlinks: true,
      filter: (path) => !ignored.includes(relative(context, path)),
    });
  }
}

/** With npm, and the libraries that `node` looks for beside itself. */
async function installNode(major: string, prefix: string): Promise<void> {
  const cached = await condaPrefix("nodejs", major, ["nodejs"]);
  for (const part of ["bin", "lib"]) {
    fs.cpSync(join(cached, part), join(prefix, part), { recursive: true, verbatimSymlinks: true });
  }
}
