import { run, TestProcess } from "./test-process.ts";

type Kind = "net" | "mount";

/** A Linux namespace. A process holds it open, so that it goes with the tests however they end. */
export class Namespace {
  /** Runs the command that follows it inside. */
  readonly launcher: readonly string[];
  readonly #holder: TestProcess;

  /** It takes root, and then whatever `trial` needs. */
  static async isAvailable(kind: Kind, trial: string): Promise<boolean> {
    const tried = run("unshare", [`--${kind}`, "sh", "-ec", `command -v nsenter; ${trial}`]);
    return tried.then(() => true).catch(() => false);
  }

  static async create(kind: Kind): Promise<Namespace> {
    const holder = new TestProcess(`${kind} namespace`, "unshare", [`--${kind}`, "sh", "-c", "echo in; exec sleep 1d"]);
    await holder.until("the namespace", () => holder.output.startsWith("in\n"));
    return new Namespace(kind, holder);
  }

  private constructor(kind: Kind, holder: TestProcess) {
    this.#holder = holder;
    this.launcher = ["nsenter", `--target=${holder.pid}`, `--${kind}`];
  }

  get pid(): number {
    return this.#holder.pid as number;
  }

  async shell(script: string): Promise<void> {
    await run("nsenter", [...this.launcher.slice(1), "sh", "-ec", script]);
  }

  async close(): Promise<void> {
    await this.#holder.kill();
  }
}
