/**
 * Kubernetes' own API server and kubectl, with no controller or node: they decide what becomes of a manifest. Both run
 * in a network namespace, so that kubectl cannot call whatever cluster this machine is set up for.
 */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { testAuthority } from "../../support/certificates.ts";
import { builtEtcd, SHIPPED_ETCD } from "../../support/etcd-finder.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";
import { Namespace } from "../../support/namespace.ts";
import { TestProcess } from "../../support/test-process.ts";
import { condaPrefix } from "./conda.ts";
import { Place, succeeds } from "./lan.ts";

const HOST = "127.0.0.1";
const TOKEN = "administrator";

export class ApiServer {
  readonly #place: Place;
  readonly #kubectl: readonly string[];
  readonly #processes: readonly TestProcess[];

  static async start(): Promise<ApiServer> {
    const programs = join(await condaPrefix("kubernetes", "1.34", ["kubernetes-server", "kubernetes-client"]), "bin");
    const namespace = await Namespace.create("net");
    await namespace.shell("ip link set lo up");
    const launch = (...command: string[]): TestProcess =>
      new TestProcess(command[0] ?? "", "nsenter", [...namespace.launcher.slice(1), ...command]);

    const directory = temporaryDirectory("api-server");
    writeFileSync(join(directory, "tokens"), `${TOKEN},admin,1,system:masters\n`);
    const { certFile, keyFile } = testAuthority().issue({ names: `IP:${HOST}` });
    const etcd = launch(join(await builtEtcd(SHIPPED_ETCD), "etcd"), `--data-dir=${directory}/etcd`);
    const server = launch(
      join(programs, "kube-apiserver"),
      ...[`--etcd-servers=http://${HOST}:2379`, `--token-auth-file=${directory}/tokens`],
      ...[`--bind-address=${HOST}`, `--advertise-address=${HOST}`, "--endpoint-reconciler-type=none"],
      ...[`--tls-cert-file=${certFile}`, `--tls-private-key-file=${keyFile}`, "--service-account-issuer=test"],
      ...[`--service-account-key-file=${certFile}`, `--service-account-signing-key-file=${keyFile}`],
    );
    const kubectl = [
      join(programs, "kubectl"),
      ...["--kubeconfig=/dev/null", `--cache-dir=${directory}/cache`, `--server=https://${HOST}:6443`],
      ...[`--certificate-authority=${testAuthority().file}`, `--token=${TOKEN}`],
    ];
    const api = new ApiServer(new Place(HOST, namespace), kubectl, [server, etcd]);
    await server.until("its readiness", () => succeeds(api.kubectl("get", "--raw", "/readyz")));
    return api;
  }

  private constructor(place: Place, kubectl: readonly string[], processes: readonly TestProcess[]) {
    this.#place = place;
    this.#kubectl = kubectl;
    this.#processes = processes;
  }

  kubectl(...args: readonly string[]): Promise<string> {
    return this.#place.run(...this.#kubectl, ...args);
  }

  async stop(): Promise<void> {
    for (const each of this.#processes) await each.kill();
    await this.#place.namespace.close();
  }
}
