/** What is wrong with a certificate is said before the server starts, and no peer with a wrong one is believed. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { claimPorts } from "../../../cli/local-cluster/ports.ts";
import { firstNameIn, loadCertificates, type TlsSettings } from "../../../cli/tls/certificates.ts";
import { StartupError } from "../../../common/errors.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import type { Certificates, Tls } from "../../../common/tls.ts";
import { Channel } from "../../../proto/rpc/channel.ts";
import { serve } from "../../../proto/rpc/server.ts";
import { SocketNetwork } from "../../../proto/rpc/sockets.ts";
import { Authority, testAuthority } from "../../support/certificates.ts";

const [ours, theirs] = [testAuthority(), new Authority("theirs.example")];
const good = ours.issue();
const named = ours.issue({ names: "DNS:*.db.example,DNS:db.example" });
const damaged = join(ours.directory, "damaged");
writeFileSync(damaged, readFileSync(good.certFile, "utf8").replace(/\n.{8}/, "\n"));

function load(settings: Partial<TlsSettings>, host = "127.0.0.1"): Promise<Certificates> {
  const { certFile = good.bothFile, keyFile, peerName } = settings;
  return loadCertificates({ caFile: ours.file, ...settings, certFile, keyFile, peerName }, host);
}

const faults: { name: string; settings: Partial<TlsSettings>; says: RegExp }[] = [
  { name: "a missing file", settings: { certFile: `${damaged}.not` }, says: /cannot read --tls.cert-file/ },
  { name: "a key alone", settings: { certFile: good.keyFile }, says: /holds no certificate/ },
  { name: "a certificate alone", settings: { certFile: good.certFile }, says: /no private key.*--tls.key-file/ },
  { name: "a damaged certificate", settings: { certFile: damaged }, says: /is damaged/ },
  { name: "another's key", settings: { keyFile: named.keyFile }, says: /does not belong to the key/ },
  { name: "an expired certificate", settings: ours.issue({ days: 0 }), says: /expired on/ },
  { name: "another authority", settings: theirs.issue(), says: /would refuse.*--tls.ca-file/ },
  { name: "no authority", settings: { caFile: undefined }, says: /would refuse.*--tls.ca-file/ },
  { name: "a key for an authority", settings: { caFile: good.keyFile }, says: /--tls.ca-file.*no certificate/ },
  { name: "another name", settings: named, says: /127.0.0.1.*--advertise/ },
  { name: "a client's certificate", settings: ours.issue({ usage: "clientAuth" }), says: /purpose/ },
];

test.each(faults)("$name is refused", async ({ settings, says }) => {
  await expect(load(settings)).rejects.toSatisfy((error) => error instanceof StartupError && says.test(error.message));
});

test("a certificate passes under any of its names, and its first will do for servers that share it", async () => {
  await expect(load(named, "one.db.example")).resolves.toBeDefined();
  await expect(load(ours.issue({ names: "IP:::1" }), "::1")).resolves.toBeDefined();
  for (const pair of [good, named]) {
    await expect(load({ ...pair, peerName: firstNameIn(pair.certFile) }, "elsewhere")).resolves.toBeDefined();
  }
});

const caller = await load({});
const foreign = await load({ ...theirs.issue(), caFile: theirs.file });
const misnamed = await load(named, "db.example");
const links: { name: string; server?: Certificates; caller?: Certificates; isServed?: true; logs?: string }[] = [
  { name: "a server of our authority", server: caller, caller, isServed: true },
  {
    name: "a server with the name that all share",
    server: misnamed,
    caller: await load({ ...named, peerName: "db.example" }),
    isServed: true,
  },
  { name: "a server of another authority", server: foreign, caller, logs: "--tls.ca-file" },
  {
    name: "a server of a private authority that was not named",
    server: caller,
    caller: { ...caller, trust: createSecureContext() },
    logs: "--tls.ca-file",
  },
  { name: "a server with another name", server: misnamed, caller, logs: "does not match" },
  { name: "a server without TLS", caller, logs: "to every role, or to none" },
  { name: "a server with TLS, without", server: caller },
];

test.each(links)("calling $name", async ({ server, caller, isServed = false, logs = "" }) => {
  const errors: string[] = [];
  const log = { debug() {}, info() {}, warn() {}, error: (_: object, message: string) => errors.push(message) };
  const fixed = (current?: Certificates): Tls | undefined => current && { current, onRenewal() {} };
  const [runtime, address] = [systemRuntime(log), `127.0.0.1:${await claimPorts()}`];
  const handlers = { Read: () => ({ document: "served" }) };
  const network = new SocketNetwork("secret", log, fixed(server));
  const listener = await serve({ runtime, network, address, id: "db1", handlers });
  const channel = new Channel(runtime, new SocketNetwork("secret", log, fixed(caller)), address, "db1");
  onTestFinished(() => {
    channel.close("the test is over");
    listener.close();
  });

  const target = { group: 1, epoch: 1, shard: 1, version: 1 };
  const call = channel.call("Read", { target, key: "" }, { timeoutMs: 60_000 });
  if (isServed) await expect(call).resolves.toHaveProperty("document", "served");
  else await expect(call).rejects.toHaveProperty("maybeDelivered", false);
  await expect.poll(() => errors.join()).toContain(logs);
});
