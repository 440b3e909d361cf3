/** A user logs in and opens work on one coordinator, and loses access through the other. */
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { SignJWT } from "jose";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { basicAuthorization, Client, type Headers, type Json } from "../support/client.ts";
import { openStream, tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { TcpProxy } from "../support/proxy.ts";
import type { Server } from "../support/server.ts";
import type { Begun } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";

const cluster = useCluster({ dbservers: 2, coordinators: 2, rootPassword: "root's own" });

const root = (method: string, path: string, body?: unknown): Promise<Json> => cluster.client().ok(method, path, body);
const using = (headers: Headers, coordinator = 1): Client => new Client(cluster.urls[coordinator] ?? "", headers);
const bearer = (jwt: unknown): Headers => ({ authorization: `Bearer ${jwt}` });
const statusWith = async (headers: Headers, coordinator = 1): Promise<number> =>
  (await using(headers, coordinator).get("/_api/version")).status;

interface Account {
  readonly name: string;
  readonly path: string;
  readonly tokenPath: string;
  readonly password: Headers;
  readonly token: Headers;
  readonly session: Headers;
  readonly tokenSession: Headers;
  /** Made with the secret, in the very shape of a session. */
  readonly signed: Headers;
}

const CREDENTIALS = ["password", "token", "session", "tokenSession", "signed"] as const;
let accounts = 0;

async function addUser(user: string): Promise<void> {
  await root("POST", "/_api/user", { user, passwd: "pw" });
  await root("PUT", `/_api/user/${user}/database/_system`, { grant: "rw" });
}

async function newAccount(): Promise<Account> {
  const name = `user${++accounts}`;
  await addUser(name);
  const { id, token } = await root("POST", `/_api/token/${name}`, { name: "first" });
  const logIn = async (password: unknown): Promise<Headers> =>
    bearer((await using({}).ok("POST", "/_open/auth", { username: name, password })).jwt);
  const signing = new SignJWT({ iss: "arangodb", preferred_username: name }).setProtectedHeader({ alg: "HS256" });
  return {
    name,
    path: `/_api/user/${name}`,
    tokenPath: `/_api/token/${name}/${id}`,
    password: basicAuthorization(name, "pw"),
    token: basicAuthorization("", String(token)),
    session: await logIn("pw"),
    tokenSession: await logIn(token),
    signed: bearer(
      await signing
        .setIssuedAt()
        .setExpirationTime("1h")
        .sign(Buffer.from(cluster.secret ?? "")),
    ),
  };
}

async function dumped({ name }: Account): Promise<Json> {
  return ((await root("GET", "/_admin/dump/users")).result as Json[]).find(({ user }) => user === name) as Json;
}

/** Undoes the event as far as a restore can. */
async function restoredAfter(account: Account, event: () => Promise<unknown>): Promise<void> {
  const document = await dumped(account);
  await event();
  await root("PUT", "/_admin/restore/user", document);
}

const newPassword = ({ path }: Account): Promise<Json> => root("PATCH", path, { passwd: "new" });
const revocation = ({ tokenPath }: Account): Promise<Json> => root("DELETE", tokenPath);
const reuseOfName = async ({ name, path }: Account): Promise<void> => {
  await root("DELETE", path);
  await addUser(name);
};
const pause = async ({ path }: Account): Promise<void> => {
  for (const active of [false, true]) await root("PATCH", path, { active });
};

beforeAll(async () => {
  for (const name of ["items", "others"]) {
    await root("POST", "/_api/collection", { name, numberOfShards: 2 });
    await root("POST", `/_api/document/${name}`, [{ _key: "a" }, { _key: "b" }, { _key: "c" }]);
  }
});

test.each<{ name: string; event(account: Account): Promise<unknown>; ends: string }>([
  { name: "a new password", event: newPassword, ends: "password session tokenSession" },
  { name: "a revoked token", event: revocation, ends: "token tokenSession" },
  { name: "a reused name", event: reuseOfName, ends: "token session tokenSession" },
  { name: "a spell of being inactive", event: pause, ends: "session tokenSession" },
  {
    name: "a password that is restored",
    event: (a) => restoredAfter(a, () => newPassword(a)),
    ends: "session tokenSession",
  },
  { name: "a token that is restored", event: (a) => restoredAfter(a, () => revocation(a)), ends: "tokenSession" },
  {
    name: "a user who is restored",
    event: (a) => restoredAfter(a, () => root("DELETE", a.path)),
    ends: "session tokenSession",
  },
  { name: "a restore that changes nothing", event: (a) => restoredAfter(a, async () => {}), ends: "" },
  {
    name: "any other change",
    async event({ name, path }) {
      await root("PATCH", path, { extra: { a: 1 }, active: true });
      await root("PUT", `${path}/database/_system`, { grant: "ro" });
      const { id } = await root("POST", `/_api/token/${name}`, { name: "second" });
      await root("DELETE", `/_api/token/${name}/${id}`);
    },
    ends: "",
  },
])("$name ends [$ends]", async ({ event, ends }) => {
  const account = await newAccount();
  for (const kind of CREDENTIALS) expect(await statusWith(account[kind]), kind).toBe(200);
  await event(account);
  // The first coordinator has seen none of them before.
  for (const coordinator of [1, 0]) {
    const statuses = await Promise.all(CREDENTIALS.map((kind) => statusWith(account[kind], coordinator)));
    expect(statuses).toEqual(CREDENTIALS.map((kind) => (ends.split(" ").includes(kind) ? 401 : 200)));
  }
});

test("a request whose body comes after the lockout makes no token", async () => {
  const account = await newAccount();
  const body = JSON.stringify({ name: "late" });
  const headers = { ...account.session, "content-length": body.length };
  await statusWith(account.session);
  const sent = request(`${cluster.urls[1]}/_api/token/${account.name}`, { method: "POST", headers, agent: false });
  await new Promise((resolve) => sent.write(body.slice(0, 1), resolve));
  await newPassword(account);
  const [response] = (await once(sent.end(body.slice(1)), "response")) as [IncomingMessage];
  expect(response.resume().statusCode).toBe(401);
});

describe("open work", () => {
  const STORE = { "x-arango-async": "store" };
  const openCursor = async (client: Client, query: string, stream = false): Promise<string> =>
    `/_api/cursor/${(await client.ok("POST", "/_api/cursor", { query, batchSize: 1, options: { stream } })).id}`;
  const finishedJob = async (client: Client): Promise<string> => {
    const { headers } = await client.get("/_api/document/items/a", STORE);
    const path = `/_api/job/${headers["x-arango-async-id"]}`;
    await waitFor("the job", async () => (await client.get(path)).status === 200);
    return path;
  };
  const runningOf = async (user: string): Promise<Json[]> =>
    (await cluster.client().ok<Json[]>("GET", "/_api/query/current")).filter((query) => query.user === user);
  const transactionsOf = async (user: string): Promise<Json[]> =>
    ((await root("GET", "/_api/transaction")).transactions as Json[]).filter((each) => each.user === user);

  test.each([
    { name: "a new password", credential: "password", event: newPassword },
    { name: "a revoked token", credential: "tokenSession", event: revocation },
    { name: "a reused name", credential: "session", event: reuseOfName },
    { name: "a spell of being inactive", credential: "token", event: pause },
  ] as const)("ends with $name", async ({ credential, event }) => {
    const account = await newAccount();
    const { name } = account;
    const client = using(account[credential]);
    const cursor = await openCursor(client, "FOR d IN items RETURN d");
    const job = await finishedJob(client);
    const { result } = await client.ok<{ result: Begun }>("POST", "/_api/transaction/begin", {
      collections: { write: "items" },
    });
    await client.with({ "x-arango-trx-id": result.id }).ok("POST", "/_api/document/items", { _key: name });
    const query = client.post("/_api/cursor", { query: "RETURN SLEEP(600)" });
    await client.post("/_api/cursor", { query: "RETURN SLEEP(600)" }, { "x-arango-async": "true" });
    const action = client.post("/_api/transaction", { collections: {}, action: "function () { for (;;); }" });
    const from = `from=${await tickNow(client)}`;
    const poll = client.get(`/_api/changes?${from}&wait=300`);
    const stream = await openStream(client, from, account[credential]);
    await waitFor("all to run", async () => (await runningOf(name)).length + (await transactionsOf(name)).length === 4);

    await event(account);
    expect([await runningOf(name), await transactionsOf(name)]).toEqual([[], []]);
    expect([(await query).status, (await poll).status]).toEqual([401, 401]);
    // The second is for one that had not quite begun.
    expect((await action).status).toBeOneOf([401, 410]);
    expect(await stream.take(1)).toMatchObject([{ event: "error", data: { errorNum: 11 } }]);
    const again = using(account.signed, 0);
    expect([(await again.post(cursor)).status, (await again.put(job)).status]).toEqual([404, 404]);
    expect((await again.put(`/_api/transaction/${result.id}`)).status).toBeGreaterThanOrEqual(400);
    // The write is gone, and so is its lock.
    await root("POST", "/_api/document/items", { _key: name });
  });

  test("goes on if it was begun with another credential, and may be taken up by a new session", async () => {
    const account = await newAccount();
    const cursor = await openCursor(using(account.session), "FOR d IN items RETURN d");
    await revocation(account);
    expect((await using(account.password, 0).post(cursor)).status).toBe(200);
  });

  test("ends when its access token runs out", async () => {
    const account = await newAccount();
    const { token } = await root("POST", `/_api/token/${account.name}`, {
      name: "brief",
      valid_until: Math.ceil(Date.now() / 1000) + 2,
    });
    const reply = await using(basicAuthorization("", String(token))).post("/_api/cursor", {
      query: "RETURN SLEEP(600)",
    });
    expect(reply.status).toBe(401);
  });

  test("ends with a grant that it needs, and with no other", async () => {
    const account = await newAccount();
    const client = using(account.session);
    const cursors = [
      await openCursor(client, "FOR d IN items RETURN d"),
      await openCursor(client, "FOR d IN items RETURN d", true),
      await openCursor(client, "FOR key IN ['a', 'b'] RETURN DOCUMENT(CONCAT('items/', key))"),
      await openCursor(client, "FOR d IN others RETURN d"),
    ];
    const job = await finishedJob(client);
    await root("PUT", `${account.path}/database/_system/items`, { grant: "none" });
    const statuses = await Promise.all(cursors.map(async (cursor) => (await client.post(cursor)).status));
    expect([...statuses, (await client.put(job)).status]).toEqual([404, 404, 404, 200, 403]);
  });

  test("that writes is undone when only reading is left", async () => {
    const account = await newAccount();
    const query = "FOR i IN 1..2 LET slow = SLEEP(600) INSERT { _key: CONCAT('undone', i), slow } INTO others";
    const writing = using(account.session).post("/_api/cursor", { query });
    await waitFor("the query", async () => (await runningOf(account.name)).length === 1);
    await root("PUT", `${account.path}/database/_system/others`, { grant: "ro" });
    expect((await writing).body).toMatchObject({ code: 403, errorNum: 1004 });
  });

  test("that has ended is not shown to the next user of the name", async () => {
    const account = await newAccount();
    const client = using(account.password);
    const { result } = await client.ok<{ result: Begun }>("POST", "/_api/transaction/begin", { collections: {} });
    await client.ok("PUT", `/_api/transaction/${result.id}`);
    await reuseOfName(account);
    await root("PUT", `${account.path}/database/_system`, { grant: "ro" });
    expect((await client.get("/_api/transaction/history")).text).not.toContain(result.id);
  });
});

describe("a coordinator that the agency has given up on", () => {
  test("refuses what was withdrawn while it was frozen", async () => {
    const account = await newAccount();
    const frozen = cluster.coordinators[1] as Server;
    const name = await new Operator(cluster).nameOf(frozen);
    expect(await statusWith(account.session)).toBe(200);
    frozen.pause();
    onTestFinished(() => frozen.resume());
    await newPassword(account);
    const waiting = statusWith(account.session);
    await root("GET", "/_api/version");
    frozen.resume();
    expect(await waiting).toBe(401);
    await new Operator(cluster).untilStatus(name, "GOOD");
  });

  test("refuses the users who have changed while it is cut off, and serves the rest", async () => {
    const [changed, unchanged] = [await newAccount(), await newAccount()];
    const proxy = await TcpProxy.to(cluster.agents[0]?.address ?? "");
    onTestFinished(() => proxy.close());
    await cluster.addCoordinator((spec) => ({ ...spec, args: spec.args.with(1, proxy.address) }));
    const statuses = (): Promise<number[]> =>
      Promise.all([changed, unchanged].map(({ session }) => statusWith(session, 2)));
    expect(await statuses()).toEqual([200, 200]);
    proxy.cut();
    await newPassword(changed);
    expect(await statuses()).toEqual([503, 200]);
    proxy.heal();
    await expect.poll(statuses).toEqual([401, 200]);
  });

  test("goes on serving while the agency is down", async () => {
    const account = await newAccount();
    await cluster.agents[0]?.kill();
    await waitFor("the agency to be missed", () => cluster.coordinators[1]?.log.includes("waiting for the agency"));
    expect((await using(account.session).get("/_api/document/items/a")).status).toBe(200);
  });
});
