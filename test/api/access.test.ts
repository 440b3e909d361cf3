import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import { describe, expect, onTestFinished, test } from "vitest";
import { basicAuthorization, Client, type Headers } from "../support/client.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { Server } from "../support/server.ts";
import { type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2, rootPassword: "root's own" });

const stranger = (): Client => new Client(cluster.urls[1] ?? "");
const statusWith = async (headers: Headers): Promise<number> => (await stranger().get("/_api/version", headers)).status;
const bearer = (jwt: unknown): Headers => ({ authorization: `Bearer ${jwt}` });

async function addUser(user: string, onSystem: string): Promise<Headers> {
  await cluster.client().ok("POST", "/_api/user", { user, passwd: "pw" });
  await cluster.client().ok("PUT", `/_api/user/${user}/database/_system`, { grant: onSystem });
  return basicAuthorization(user, "pw");
}

describe("credentials", () => {
  test("that are missing get a challenge, unless the client asks for none", async () => {
    expect((await stranger().get("/_api/nothing")).headers["www-authenticate"]).toMatch(/^Basic /);
    const quiet = await stranger().get("/_api/version", { "x-omit-www-authenticate": "1" });
    expect([quiet.status, quiet.headers["www-authenticate"]]).toEqual([401, undefined]);
  });

  test("are not echoed", async () => {
    const { user, headers } = await cluster.client().ok("GET", "/_admin/echo");
    expect(user).toBe("root");
    expect(headers).not.toHaveProperty("authorization");
  });

  test("stop working the moment that the user changes, on every coordinator", async () => {
    const old = await addUser("fickle", "ro");
    const { jwt } = await stranger().ok("POST", "/_open/auth", { username: "fickle", password: "pw" });
    expect([await statusWith(old), await statusWith(bearer(jwt))]).toEqual([200, 200]);
    await cluster.client().ok("PATCH", "/_api/user/fickle", { passwd: "new" });
    expect([await statusWith(old), await statusWith(basicAuthorization("fickle", "new"))]).toEqual([401, 200]);
    await cluster.client().ok("PATCH", "/_api/user/fickle", { active: false });
    expect([await statusWith(basicAuthorization("fickle", "new")), await statusWith(bearer(jwt))]).toEqual([401, 401]);
  });

  test("may be an access token, until it is revoked", async () => {
    await addUser("service", "ro");
    const { id, token } = await cluster.client().ok("POST", "/_api/token/service", { name: "deploy" });
    const as = (user: string): Promise<number> => statusWith(basicAuthorization(user, String(token)));
    expect([await as(""), await as("service"), await as("root")]).toEqual([200, 200, 401]);
    expect((await cluster.client().get("/_api/token/service")).text).not.toContain(token);
    await cluster.client().ok("DELETE", `/_api/token/service/${id}`);
    expect(await as("")).toBe(401);
  });

  test("may be a superuser's token, made with the secret", async () => {
    const signed = (secret: string): Promise<string> =>
      new SignJWT({ iss: "arangodb", server_id: "me" }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));
    expect(await statusWith(bearer(await signed(cluster.secret ?? "")))).toBe(200);
    expect(await statusWith(bearer(await signed("a guess")))).toBe(401);
    const compact = (client: Client): Promise<number> => client.put("/_admin/compact").then(({ status }) => status);
    const superuser = stranger().with(bearer(await signed(cluster.secret ?? "")));
    expect([await compact(superuser), await compact(cluster.client())]).toEqual([200, 403]);
    for (const [method, path] of [
      ["GET", "options"],
      ["GET", "options-description"],
      ["POST", "server/tls"],
    ] as const) {
      expect((await cluster.client().request(method, `/_admin/${path}`)).status).toBe(403);
      expect(JSON.stringify(await superuser.ok(method, `/_admin/${path}`))).not.toContain('"root-password"');
    }
    expect(await superuser.ok("GET", "/_admin/options")).toMatchObject({
      listen: cluster.coordinators[1]?.address,
      processes: 1,
    });
  });

  test("that a browser could have added by itself count only from our own origin", async () => {
    const from = async (origin: string): Promise<number> =>
      (await cluster.client().get("/_api/version", { origin })).status;
    expect([await from(cluster.client().url), await from("http://zutano.example")]).toEqual([200, 403]);
  });

  test("for root are set when a cluster that ran without authentication is given a password", async () => {
    const open = await clusterForTest({ dbservers: 1 });
    const directory = temporaryDirectory("secret");
    onTestFinished(() => rmSync(directory, { recursive: true }));
    writeFileSync(join(directory, "secret"), "a secret that is long enough to sign with");
    await open.killAll();
    const secured = open.servers.map(({ spec }) => {
      const env = { ZUTANO_ROOT_PASSWORD: "at last", ZUTANO_JWT_SECRET_FILE: join(directory, "secret") };
      return new Server({ ...spec, env });
    });
    onTestFinished(async () => void (await Promise.all(secured.map((server) => server.kill()))));
    await Promise.all(secured.map((server) => server.start()));
    const as = async (password: string): Promise<number> =>
      (await open.client().get("/_api/version", basicAuthorization("root", password))).status;
    expect([await as(""), await as("at last")]).toEqual([401, 200]);
  });
});

describe("users", () => {
  const made = (user: string): Step => ({ send: "POST /_api/user", body: { user }, status: 201 });
  const grant = (path: string, grant: string): Step => ({
    send: `PUT /_api/user/${path}`,
    body: { grant },
    status: 200,
  });
  const [ann, bob] = [basicAuthorization("ann", ""), basicAuthorization("bob", "")];
  const eve = basicAuthorization("eve", "");

  tell(cluster, [
    {
      name: "are made, changed and removed",
      steps: [
        { ...made("$c"), is: { error: false, code: 201, user: "$c", active: true, extra: {} } },
        { ...made("$c"), status: 409, errorNum: 1702 },
        { ...made("a:b"), status: 400, errorNum: 1700 },
        { send: "PATCH /_api/user/$c", body: { extra: { x: 1 } }, status: 200, has: { extra: { x: 1 } } },
        { send: "PATCH /_api/user/$c", body: { extra: { y: { a: "x".repeat(40_000) } } }, status: 200 },
        {
          send: "PATCH /_api/user/$c",
          body: { extra: { y: { b: 2 } } },
          status: 200,
          has: { extra: { x: 1, y: { a: "x".repeat(40_000), b: 2 } } },
        },
        { send: "PATCH /_api/user/$c", body: { extra: { z: "x".repeat(40_000) } }, status: 400, errorNum: 10 },
        grant("$c/database/_system", "rw"),
        { send: "PUT /_api/user/$c", body: { active: false }, status: 200, has: { active: false } },
        { send: "GET /_api/user/$c/database/_system", status: 200, has: { result: "none" } },
        { send: "DELETE /_api/user/$c", status: 202 },
        { send: "GET /_api/user/$c", status: 404, errorNum: 1703 },
        { send: "DELETE /_api/user/root", status: 403, errorNum: 11 },
        { send: "POST /_open/auth", body: { username: "root", password: "" }, status: 401, errorNum: 401 },
        { send: "POST /_open/auth", body: " ".repeat(100_000), status: 413, errorNum: 32 },
      ],
    },
    {
      name: "reach a collection as far as their grant on it goes",
      documents: [{ _key: "a" }],
      steps: [
        made("ann"),
        { send: "GET /_api/document/$c/a", headers: ann, status: 401, errorNum: 11 },
        { send: "GET /_db/missing/_api/version", headers: ann, status: 401, errorNum: 11 },
        { send: "PATCH /_api/user/ann", body: { extra: {} }, headers: ann, status: 200 },
        { send: "GET /_db/_system/_api/cluster/endpoints", headers: ann, status: 200, says: "tcp://" },
        { send: "GET /_db/missing/_api/cluster/endpoints", headers: ann, status: 401, errorNum: 11 },
        grant("ann/database/_system", "ro"),
        { send: "PUT /_api/document/$c?onlyget=true", body: ["a"], headers: ann, status: 200 },
        { send: "PUT /_api/document/$c?onlyget=true&onlyget=no", body: [], headers: ann, status: 403, errorNum: 1004 },
        grant("ann/database/_system/$c", "rw"),
        { send: "POST /_api/document/$c", body: {}, headers: ann, status: 202 },
        { send: "DELETE /_api/collection/$c", headers: ann, status: 403, errorNum: 11 },
        grant("ann/database/_system/$c", "none"),
        { send: "PUT /_api/user/ann", body: {}, headers: ann, status: 200 },
        { send: "GET /_api/document/$c/a", headers: ann, status: 403, errorNum: 11 },
        { send: "GET /_api/user/ann/database?full=true", status: 200, says: '"$c":"none"' },
        { send: "DELETE /_api/user/ann/database/_system/$c", status: 202 },
        { send: "GET /_api/document/$c/a", headers: ann, status: 200 },
        { send: "GET /_api/user", headers: ann, status: 200, has: { result: [{ user: "ann" }] } },
      ],
    },
    {
      name: "need the database in the URL, even for their own account",
      steps: [
        made("eve"),
        { send: "POST /_api/database", body: { name: "$c" }, status: 201 },
        { send: "GET /_db/missing/_api/token/root", status: 404, errorNum: 1228 },
        { send: "GET /_db/missing/_api/token/eve", headers: eve, status: 401, errorNum: 11 },
        { send: "GET /_db/$c/_api/user/eve", headers: eve, status: 401, errorNum: 11 },
        grant("eve/database/$c", "ro"),
        { send: "GET /_db/$c/_api/user/eve", headers: eve, status: 200 },
        { send: "POST /_db/$c/_api/database", body: { name: "more" }, headers: eve, status: 403, errorNum: 1230 },
        { send: "DELETE /_db/$c/_api/database/$c", headers: eve, status: 403, errorNum: 1230 },
      ],
    },
    {
      name: "own the database that they are made with, but not its later namesake",
      steps: [
        { send: "POST /_api/database", body: { name: "$c", users: [{ username: "bob" }] }, status: 201 },
        { send: "POST /_db/$c/_api/collection", body: { name: "mine" }, headers: bob, status: 200 },
        { send: "GET /_db/$c/_api/database/user", headers: bob, status: 200, has: { result: ["$c"] } },
        { send: "POST /_db/$c/_api/user", body: { user: "eve" }, headers: bob, status: 403, errorNum: 11 },
        { send: "DELETE /_api/database/$c", status: 200 },
        { send: "POST /_api/database", body: { name: "$c" }, status: 201 },
        { send: "GET /_db/$c/_api/collection", headers: bob, status: 401 },
      ],
    },
  ]);

  test("cannot get round a grant by a collection's id", async () => {
    const headers = await addUser("sly", "ro");
    const { id } = await cluster.client().ok("POST", "/_api/collection", { name: "secrets" });
    await cluster.client().ok("PUT", "/_api/user/sly/database/_system/secrets", { grant: "none" });
    expect((await stranger().get(`/_api/collection/${id}/count`, headers)).status).toBe(403);
    expect((await stranger().get("/_api/collection", headers)).text).not.toContain("secrets");
  });

  test("lose no change when several come at once", async () => {
    await addUser("busy", "ro");
    const add = (n: number) => cluster.client(n % 2).ok("POST", "/_api/token/busy", { name: `token ${n}` });
    const ids = (await Promise.all([0, 1, 2, 3, 4, 5].map(add))).map(({ id }) => id);
    expect(new Set(ids).size).toBe(6);
    expect((await cluster.client().ok("GET", "/_api/token/busy")).tokens).toHaveLength(6);
  });
});
