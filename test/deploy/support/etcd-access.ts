/** What etcd answers where no firewall guards it, as on a network that enforces no policy. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { testAuthority } from "../../support/certificates.ts";
import { type Lan, succeeds } from "./lan.ts";
import type { Deployment } from "./story.ts";

export function testEtcdIsClosed(deployment: () => Deployment & { readonly lan: Lan }): void {
  test.each([
    { who: "clients", port: 2379, path: "/version" },
    { who: "peers", port: 2380, path: "/members" },
  ])("etcd answers only those $who that show its certificate", async ({ port, path }) => {
    const { lan, etcdHosts, secrets } = deployment();
    const plain = lan.host(etcdHosts[1] ?? "").url(port) + path;
    const secure = plain.replace("http:", "https:");
    const answers = (...args: string[]): Promise<boolean> =>
      succeeds(
        lan.machine.run("curl", "--noproxy", "*", "--fail", "--insecure", "--http1.1", "--max-time", "10", ...args),
      );
    expect({
      plainText: await answers(plain),
      none: await answers(secure),
      another: await answers("--cert", testAuthority().issue().bothFile, secure),
      ours: await answers("--cert", join(secrets.directory, "etcd-client.pem"), secure),
    }).toEqual({ plainText: false, none: false, another: false, ours: true });
  });

  test("etcdctl needs no flags inside a member", async () => {
    const { lan, etcdHosts } = deployment();
    expect(await lan.host(etcdHosts[1] ?? "").exec(["etcdctl", "get", "/zutano/plan/cluster/"])).toContain('"format"');
  });
}
