import { SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, test } from "vitest";
import { foundCluster } from "../../agency/commands/databases.ts";
import { decide } from "../../agency/commands/decide.ts";
import { put } from "../../agency/edits.ts";
import type { Command } from "../../common/plan/commands.ts";
import { Plan } from "../../common/plan/plan.ts";
import type { UserRecord } from "../../common/plan/records.ts";
import { systemRuntime } from "../../common/runtime/system.ts";
import { hashAccessToken, newAccessToken } from "../../coordinator/auth/access-tokens.ts";
import { newUser } from "../../coordinator/auth/accounts.ts";
import { Authenticator } from "../../coordinator/auth/authenticator.ts";
import type { Origin } from "../../coordinator/auth/password-logins.ts";
import { hashPassword } from "../../coordinator/auth/passwords.ts";

const MINUTE_MS = 60_000;
const HERE: Origin = { address: "192.0.2.1", connection: {} };
const runtime = systemRuntime({ debug() {}, info() {}, warn() {}, error() {} });
const token = newAccessToken("ann");
const ann: UserRecord = {
  ...newUser("ann", await hashPassword("pass:word")),
  tokens: [{ id: 1, name: "t", hash: hashAccessToken(token), fingerprint: "", createdAt: 0, validUntil: 600 }],
};
const basic = (pair: string): string => `Basic ${Buffer.from(pair).toString("base64")}`;

function setUp() {
  const plan = new Plan();
  const clock = { ...runtime.clock, nowMs: 0, wallMs: (): number => clock.nowMs };
  const pauses: number[] = [];
  clock.monotonicMs = () => clock.nowMs;
  clock.after = (delayMs, callback) => {
    pauses.push(delayMs);
    clock.nowMs += delayMs;
    return runtime.clock.after(0, callback);
  };
  const lease = { holds: () => true, confirm: async () => {} };
  const authenticator = new Authenticator({ plan }, "secret", { ...runtime, clock }, lease);
  const run = (command: Command): void => plan.apply(1, decide(plan, command, clock.nowMs).edits);
  const store = (record: UserRecord | undefined): void => plan.apply(1, [{ table: "users", id: "ann", record }]);
  const accepts = async (header: string): Promise<boolean> => {
    try {
      return (await authenticator.identify(header, HERE)).kind === "user";
    } catch (error) {
      expect(error).toMatchObject({ code: 401 });
      return false;
    }
  };
  plan.apply(1, foundCluster("cluster"));
  store(ann);
  return { authenticator, plan, clock, pauses, store, run, accepts };
}

test("a verified password is remembered, and the caller has the user's latest grants", async () => {
  const { authenticator, store } = setUp();
  await authenticator.identify(basic("ann:pass:word"), HERE);
  const user: UserRecord = { ...ann, databases: [["shop", "ro"]] };
  store(user);
  expect(authenticator.identify(basic("ann:pass:word"), HERE)).toMatchObject({ kind: "user", user });
});

test.each([
  { name: "a wrong password", header: basic("ann:pass") },
  { name: "an empty password", header: basic("ann:") },
  { name: "an unknown user", header: basic("bob:") },
  { name: "a token that was never issued", header: basic(`:${newAccessToken("ann")}`) },
  { name: "no colon", header: basic("ann") },
  { name: "another scheme", header: "Negotiate abc" },
  { name: "a malformed JWT", header: "Bearer a.b.c" },
  {
    name: "an unsigned JWT",
    header: `Bearer ${new UnsecuredJWT({ iss: "arangodb", preferred_username: "ann" }).encode()}`,
  },
])("$name is refused", async ({ header }) => {
  expect(await setUp().accepts(header)).toBe(false);
});

test("remembered credentials expire: a session after an hour, or with the token that began it", async () => {
  const { authenticator, clock, accepts } = setUp();
  const headers = [
    basic(`:${token}`),
    `bearer ${await authenticator.logIn("", token, HERE)}`,
    `Bearer ${await authenticator.logIn("ann", "pass:word", HERE)}`,
  ];
  const validAt = (minutes: number): Promise<boolean[]> => {
    clock.nowMs = minutes * MINUTE_MS;
    return Promise.all(headers.map(accepts));
  };
  expect(await validAt(9)).toEqual([true, true, true]);
  expect(await validAt(10)).toEqual([false, false, true]);
  expect(await validAt(60)).toEqual([false, false, false]);
});

test("a password that changes while it is being verified is refused", async () => {
  const { run, accepts } = setUp();
  const verdict = accepts(basic("ann:pass:word"));
  run({ kind: "putUser", user: { ...ann, version: 2, passwordHash: "" } });
  expect(await verdict).toBe(false);
});

test.each(["ann", "nobody"])("failures for %s add up, by whichever way they come", async (user) => {
  const { authenticator, pauses, accepts } = setUp();
  for (const guess of ["a", "b"]) {
    expect(await accepts(basic(`${user}:${guess}`))).toBe(false);
    await expect(authenticator.logIn(user, guess, HERE)).rejects.toMatchObject({ code: 401 });
    expect(await authenticator.isPassword(user, guess, HERE)).toBe(false);
  }
  expect(pauses).toEqual([125]);
});

describe("behind a proxy", () => {
  const RIGHT = basic("ann:pass:word");
  const another = (forwardedFor?: string): Origin => ({ ...HERE, forwardedFor, connection: {} });

  /** Ann's client is at work, and a guesser has used up the allowance. */
  async function underAttack(client: Origin, guesser: () => Origin) {
    const scene = setUp();
    await scene.authenticator.identify(RIGHT, client);
    await Promise.all([..."abcde"].map((guess) => scene.authenticator.isPassword("ann", guess, guesser())));
    return scene;
  }

  test.each([
    { name: "a new connection", guesser: another },
    { name: "the client's own connection, which the proxy shares", guesser: () => HERE },
    { name: "a forged X-Forwarded-For", guesser: () => another(String(Math.random())) },
  ])("the right guess waits like the wrong ones, on $name", async ({ guesser }) => {
    const { authenticator, pauses } = await underAttack(HERE, guesser);
    await authenticator.identify(RIGHT, guesser());
    expect(pauses).toEqual([125]);
  });

  test("one guess on a shared connection is the last that any of them gives away", async () => {
    const { authenticator, pauses } = await underAttack(HERE, another);
    const second = another();
    await authenticator.identify(RIGHT, second);
    await authenticator.isPassword("ann", "f", second);
    pauses.length = 0;
    await authenticator.identify(RIGHT, HERE);
    expect(pauses).toEqual([250]);
  });

  test("the right guess is refused with the wrong ones, even while a client waits with it", async () => {
    const { authenticator } = await underAttack(HERE, another);
    const attempt = (password: string): Promise<unknown> =>
      authenticator.isPassword("ann", password, another()).catch(({ code }) => code);
    const outcomes = ["pass:word", ...Array.from({ length: 300 }, (_, n) => `${n}`), "pass:word"].map(attempt);
    expect(await outcomes.at(-1)).toBe(429);
    await Promise.all(outcomes);
  });

  test("a guesser holds up no open connection, session or token", async () => {
    const { authenticator, pauses, accepts } = await underAttack(HERE, another);
    const headers = [RIGHT, basic(`:${token}`), `Bearer ${await authenticator.logIn("ann", "pass:word", HERE)}`];
    expect([await Promise.all(headers.map(accepts)), pauses]).toEqual([[true, true, true], []]);
  });

  test("nor a client that the proxy names, whichever connections they share", async () => {
    const guesser = (): Origin => ({ ...HERE, forwardedFor: "198.51.100.66" });
    const { authenticator, pauses } = await underAttack({ ...HERE, forwardedFor: "198.51.100.7" }, guesser);
    await authenticator.identify(RIGHT, another("198.51.100.7"));
    expect(pauses).toEqual([]);
  });

  test("nor does a client that keeps sending one old password", async () => {
    const { authenticator, pauses } = await underAttack(HERE, another);
    await authenticator.isPassword("ann", "old", another());
    await authenticator.identify(RIGHT, another());
    await authenticator.isPassword("ann", "old", another());
    pauses.length = 0;
    await authenticator.identify(RIGHT, another());
    expect(pauses).toEqual([]);
  });
});

test("what was verified from one address does not pass the throttle at another", async () => {
  const { authenticator, pauses } = setUp();
  const there = { address: "192.0.2.2", connection: {} };
  await authenticator.logIn("ann", "pass:word", HERE);
  await Promise.all([..."abcde"].map((guess) => authenticator.isPassword("ann", guess, there)));
  await authenticator.identify(basic("ann:pass:word"), there);
  expect(pauses).toEqual([125]);
});

test("a pool that opens a thousand connections at once is let in", async () => {
  const { authenticator } = setUp();
  const logins = Array.from({ length: 1000 }, () =>
    authenticator.isPassword("ann", "pass:word", { ...HERE, connection: {} }),
  );
  expect(await Promise.all(logins)).not.toContain(false);
});

describe("after an upgrade", () => {
  const signed = async (iat: number, exp: number): Promise<string> =>
    `Bearer ${await new SignJWT({ iss: "arangodb", preferred_username: "ann", iat, exp }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from("secret"))}`;

  test.each<{ name: string; command: Command; keepsNewSession: boolean }>([
    {
      name: "a new password",
      command: { kind: "putUser", user: { ...ann, version: 2, passwordHash: "" } },
      keepsNewSession: false,
    },
    {
      name: "a revoked token",
      command: { kind: "putUser", user: { ...ann, version: 2, tokens: [] } },
      keepsNewSession: true,
    },
    { name: "a reused name", command: { kind: "removeUser", name: "ann" }, keepsNewSession: false },
  ])(
    "$name ends a session from before it, but no token that was signed with the secret",
    async ({ command, keepsNewSession }) => {
      const { authenticator, plan, clock, accepts, run } = setUp();
      plan.apply(1, [put("cluster", { ...plan.cluster, stampsSessionsSinceMs: MINUTE_MS })]);
      clock.nowMs = 2 * MINUTE_MS;
      const session = `Bearer ${await authenticator.logIn("ann", "pass:word", HERE)}`;
      const headers = [await signed(0, 3600), await signed(0, 86_400), await signed(100, 3700), session];
      expect(await Promise.all(headers.map(accepts))).toEqual([true, true, true, true]);
      run(command);
      if (!plan.users.has("ann")) run({ kind: "putUser", user: ann });
      expect(await Promise.all(headers.map(accepts))).toEqual([false, true, true, keepsNewSession]);
    },
  );
});

test("a change that was made from a removed user's record does not reach their namesake", () => {
  const { run } = setUp();
  run({ kind: "removeUser", name: "ann" });
  run({ kind: "putUser", user: newUser("ann", "") });
  expect(() => run({ kind: "putUser", user: { ...ann, version: 2 } })).toThrow("changed meanwhile");
});
