/** A cluster with TLS on every link, etcd's included. */
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { aql, Database } from "arangojs";
import { Etcd3 } from "etcd3";
import { SignJWT } from "jose";
import { describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import type { Health } from "../../cli/cluster/replies.ts";
import { address } from "../../cli/flags/addresses.ts";
import { claimPorts } from "../../cli/local-cluster/ports.ts";
import { Authority, testAuthority } from "../support/certificates.ts";
import { Client } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { hasEtcd } from "../support/etcd.ts";
import { useCluster } from "../support/fixtures.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { Operator } from "../support/operator.ts";
import { Server } from "../support/server.ts";
import { announcedUrls, spawnZutano } from "../support/zutano.ts";

const PASSWORD = "ends in a space ";
const authority = testAuthority();
const passwordFile = join(temporaryDirectory(), "password");
writeFileSync(passwordFile, `${PASSWORD}\n`);

async function certificateAt(where: string): Promise<string | undefined> {
  const socket = connect({ ...address.parse(where), ca: authority.pem });
  await once(socket, "secureConnect");
  const { fingerprint } = socket.getPeerCertificate();
  socket.destroy();
  return fingerprint;
}

const fingerprintIn = (file: string): string => new X509Certificate(readFileSync(file)).fingerprint;
const fileOf = ({ spec }: Server, flag: string): string =>
  spec.args.find((word) => word.startsWith(`${flag}=`))?.slice(flag.length + 1) ?? "";

describe.runIf(await hasEtcd())("a cluster", () => {
  const cluster = useCluster({
    isTls: true,
    store: "etcd",
    agents: 1,
    dbservers: 2,
    coordinators: 2,
    rootPassword: PASSWORD,
  });
  const operator = new Operator(cluster);
  const driver = (url: string | string[] = cluster.urls): Database => {
    const agentOptions = { connect: { ca: authority.pem } };
    const db = new Database({ url, auth: { username: "root", password: PASSWORD }, agentOptions });
    onTestFinished(() => db.close());
    return db;
  };

  test("serves arangojs, whichever coordinator it asks about a transaction", async () => {
    const [first, second] = cluster.urls.map((url) => driver(url)) as [Database, Database];
    const orders = await first.createCollection("orders", { numberOfShards: 4, replicationFactor: 2 });
    const begun = await first.beginTransaction(orders);
    const elsewhere = second.transaction(begun.id);
    await elsewhere.step(() => second.query(aql`FOR n IN 1..100 INSERT { n } INTO orders`));
    expect(await second.listTransactions()).toMatchObject([{ id: begun.id }]);
    await elsewhere.commit();
    expect(await operator.countAgreed("orders")).toBe(100);
  });

  test("is copied over TLS by an applier", async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "copy" });
    const settings = { endpoint: cluster.urls[0], database: "_system", password: PASSWORD };
    const { collections } = await cluster.client().inDatabase("copy").ok("PUT", "/_api/replication/sync", settings);
    expect(collections).toMatchObject([{ name: "orders" }]);
  });

  test("reports ssl:// endpoints, and each shows its own certificate and answers no plain text", async () => {
    const { Health } = await operator.admin<Health>("GET", "health");
    const endpoints = Object.values(Health).map(({ Endpoint }) => Endpoint);
    expect(endpoints.sort()).toEqual(cluster.servers.map((server) => `ssl://${server.address}`).sort());
    for (const path of ["/_api/cluster/endpoints", "/_api/endpoint", "/_admin/status", "/_admin/support-info"]) {
      expect(new Set((await cluster.client().get(path)).text.match(/\w+:\/\//g))).toEqual(new Set(["ssl://"]));
    }
    for (const server of cluster.servers) {
      expect(await certificateAt(server.address)).toBe(fingerprintIn(fileOf(server, "--tls.cert-file")));
      await expect(new Client(`http://${server.address}`).get("/_api/version")).rejects.toThrow();
    }
  });

  test("serves the tools, which believe only the authority and the name that they are given", async () => {
    const tools = new DataTools(cluster);
    const login = ["--server.password-file", passwordFile];
    const trusting = [...login, "--tls.ca-file", authority.file];
    const script = "shell --javascript.execute-string print(db.orders.count(),arango.getEndpoint())";
    const runs = await Promise.all([
      tools.run(script, trusting),
      tools.run("cluster status", [...trusting, "--server.endpoint", cluster.coordinators[1]?.address ?? ""]),
      tools.run("export --collection orders", trusting),
      tools.run(script, login),
      tools.run("cluster status", [...trusting, "--tls.peer-name", "other.example"]),
      tools.run("cluster status", ["--server.endpoint", cluster.coordinators[1]?.address ?? ""]),
    ]);
    const ended = (code: number, says: RegExp) => ({ code, output: expect.stringMatching(says) });
    expect(runs).toEqual([
      ended(0, /100 http\+ssl:\/\//),
      ended(0, /DBServer0002/),
      ended(0, /100/),
      ended(1, /certificate.*--tls.ca-file/),
      ended(1, /does not match certificate/),
      ended(1, /put ssl:\/\/ before/),
    ]);
  });

  test("takes new certificates at SIGHUP, and keeps the old ones while the new do not work", async () => {
    for (const server of [cluster.agents[0], cluster.coordinators[1]] as Server[]) {
      const [old, renewed] = [await certificateAt(server.address), authority.issue()];
      const hangUp = async (logged: string): Promise<void> => {
        server.process?.signal("SIGHUP");
        await expect.poll(() => server.log).toContain(logged);
      };
      copyFileSync(renewed.certFile, fileOf(server, "--tls.cert-file"));
      await hangUp("does not belong to the key");
      expect(await certificateAt(server.address)).toBe(old);
      copyFileSync(renewed.keyFile, fileOf(server, "--tls.key-file"));
      await hangUp("reloaded the certificates");
      expect(await certificateAt(server.address)).toBe(fingerprintIn(renewed.certFile));
    }
    expect(cluster.agents[0]?.log).toContain("reloaded the credentials for etcd");
    await cluster.client(1).ok("POST", "/_api/collection", { name: "renewed" });
  });

  test("shows its certificate, and takes a new one when the superuser asks", async () => {
    const server = cluster.coordinators[0] as Server;
    const token = new SignJWT({ iss: "arangodb", server_id: "test" }).setProtectedHeader({ alg: "HS256" });
    const superuser = cluster
      .client()
      .with({ authorization: `bearer ${await token.sign(Buffer.from(cluster.secret ?? ""))}` });
    const [old, renewed] = [await certificateAt(server.address), authority.issue()];
    const both = readFileSync(renewed.certFile, "utf8") + readFileSync(renewed.keyFile, "utf8");
    writeFileSync(fileOf(server, "--tls.cert-file"), both);
    expect((await superuser.post("/_admin/server/tls")).status).toBe(400);
    expect(await certificateAt(server.address)).toBe(old);
    copyFileSync(renewed.keyFile, fileOf(server, "--tls.key-file"));
    await superuser.ok("POST", "/_admin/server/tls");
    expect(await certificateAt(server.address)).toBe(fingerprintIn(renewed.certFile));
    expect((await cluster.client().ok("GET", "/_admin/server/tls")).result).toEqual({
      keyfile: { certificates: [readFileSync(renewed.certFile, "utf8").trim()] },
    });
  });

  test("goes on serving arangojs when a leader and a coordinator are killed", async () => {
    const db = driver();
    await db.acquireHostList();
    const leader = await operator.serverNamed((await operator.firstShard("orders")).leader);
    await Promise.all([leader.kill(), cluster.coordinators[0]?.kill()]);
    // The first request may go out on a connection that has not yet noticed its end.
    await expect.poll(() => db.version()).toHaveProperty("version");
    await db.query(aql`FOR n IN 101..200 INSERT { n } INTO orders`);
    expect(await (await db.query(aql`RETURN SUM(orders[*].n)`)).next()).toBe(20_100);
  });

  test("logs in to an etcd that has users, with a password from a file", async () => {
    const both = readFileSync(authority.issue().bothFile);
    const credentials = { rootCertificate: Buffer.from(authority.pem), certChain: both, privateKey: both };
    const etcd = new Etcd3({ hosts: [...(cluster.etcd?.urls ?? [])], credentials });
    onTestFinished(() => etcd.close());
    await etcd.role("root").create();
    await (await etcd.user("root").create(PASSWORD)).addRole("root");
    const [anonymous] = cluster.agents as [Server];
    await anonymous.kill("SIGTERM");
    await etcd.auth.authEnable();

    const login = ["--etcd.username", "root", "--etcd.password-file", passwordFile];
    // The password must not go by way of a proxy, and this one is not there.
    const env = { grpc_proxy: `http://127.0.0.1:${await claimPorts()}`, no_proxy: "" };
    const agent = new Server({ ...anonymous.spec, args: [...anonymous.spec.args, ...login], env });
    cluster.agents.push(agent);
    await agent.start();
    await cluster.client(1).ok("POST", "/_api/collection", { name: "logged-in" });
  });
});

test("zutano start needs no more than a keyfile that signs itself, whatever name it has", async () => {
  const { bothFile, certFile } = new Authority("db.zutano.example").own;
  const where = ["--data", temporaryDirectory(), "--port", String(await claimPorts()), "--dbservers", "1"];
  const start = spawnZutano(["start", ...where, "--ssl.keyfile", bothFile, "--root-password-file", passwordFile]);
  onTestFailed(() => console.error(start.output));
  onTestFinished(async () => void (await start.kill("SIGTERM")));
  const [url = ""] = await announcedUrls(start);
  expect(url).toMatch(/^https:/);

  start.signal("SIGHUP");
  await expect.poll(() => start.output.match(/reloaded the certificates/g)).toHaveLength(3);
  const trust = ["--tls.ca-file", certFile, "--tls.peer-name", "db.zutano.example"];
  const status = spawnZutano(["cluster", "status", "--server.endpoint", url, "--server.password", PASSWORD, ...trust]);
  expect([(await status.ended).code, status.output]).toEqual([0, expect.stringContaining("DBServer0001")]);
  expect(start.output).not.toContain("Warning");
});
