/** What the agency asks of its store, asked of both kinds. */
import { setTimeout as delay } from "node:timers/promises";
import { Etcd3 } from "etcd3";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { EmbeddedStore } from "../../agency/store/embedded.ts";
import { EtcdStore } from "../../agency/store/etcd.ts";
import {
  MAX_BYTES_PER_WRITE,
  MAX_CHANGES_PER_WRITE,
  type SeatClaim,
  type Store,
  StoreUnavailable,
} from "../../agency/store/store.ts";
import { systemClock } from "../../common/runtime/system.ts";
import { openRocksDb } from "../../common/storage/rocksdb.ts";
import { testAuthority } from "../support/certificates.ts";
import { type Etcd, hasEtcd, startEtcd } from "../support/etcd.ts";
import { temporaryDirectory } from "../support/leftovers.ts";
import { waitFor } from "../support/waiting.ts";

const opened = new Set<Store>();

function track(store: Store): Store {
  opened.add(store);
  return store;
}

/** As the death of its process would. */
function close(store: Store): void {
  if (opened.delete(store)) store.close();
}

afterEach(() => opened.forEach(close));

function changes(values: Record<string, string | undefined>): Map<string, string | undefined> {
  return new Map(Object.entries(values));
}

/** Tries again while the store is unavailable. */
function persist<T>(what: string, attempt: () => Promise<T | false>): Promise<T> {
  return waitFor<T>(what, () =>
    attempt().catch((error: unknown): false => {
      if (error instanceof StoreUnavailable) return false;
      throw error;
    }),
  );
}

function takeSeat(store: Store, name: string, onLost = (): void => {}): Promise<Extract<SeatClaim, { kind: "won" }>> {
  return persist(`the seat for ${name}`, () =>
    store.claimSeat(name, onLost).then((claim) => claim.kind === "won" && claim),
  );
}

/** Each call of `open` reaches the same data. */
function behavesAsStore(open: () => Store): void {
  test("a write takes effect whole if its guard holds, and else not at all", async () => {
    const store = open();
    expect(await store.write({ key: "guard", value: "" }, changes({ a: "0" }))).toBe(false);
    expect(await store.write({ key: "guard", value: undefined }, changes({ guard: "1", a: "1", b: "1" }))).toBe(true);
    expect(await store.write({ key: "guard", value: undefined }, changes({ a: "2" }))).toBe(false);
    expect(await store.write({ key: "guard", value: "2" }, changes({ a: "3" }))).toBe(false);
    expect(await store.write({ key: "guard", value: "1" }, changes({ b: undefined, "users/Jörg 札": "ü" }))).toBe(true);
    close(store);
    expect(await open().read()).toEqual(changes({ guard: "1", a: "1", "users/Jörg 札": "ü" }));
  });

  test("of rival writes, one wins", async () => {
    const store = open();
    const rivals = [..."abcdefgh"];
    const won = await Promise.all(
      rivals.map((race) => store.write({ key: "race", value: undefined }, changes({ race }))),
    );
    expect(rivals.filter((_, i) => won[i])).toEqual([(await store.read()).get("race")]);
  });

  test("it takes writes at both limits at once, and reads more than gRPC's default of 4 MB", async () => {
    const store = open();
    const keyBytes = 100;
    const value = "x".repeat(Math.floor(MAX_BYTES_PER_WRITE / MAX_CHANGES_PER_WRITE) - keyBytes);
    for (const round of "abcd") {
      const keys = Array.from({ length: MAX_CHANGES_PER_WRITE }, (_, i) => `${round}${i}`.padEnd(keyBytes, "."));
      expect(await store.write({ key: "none", value: undefined }, new Map(keys.map((key) => [key, value])))).toBe(true);
    }
    expect([...(await store.read()).values()].filter((each) => each === value)).toHaveLength(4 * MAX_CHANGES_PER_WRITE);
  });

  test("the seat has one holder, and is free as soon as it is released", async () => {
    const store = open();
    const seat = await takeSeat(store, "first");
    expect(await store.claimSeat("second", () => {})).toEqual({ kind: "taken", by: "first" });
    await seat.release();
    const next = await store.claimSeat("second", () => {});
    expect(next.kind).toBe("won");
    if (next.kind === "won") await next.release();
  });

  test("the seat passes on when its holder dies", async () => {
    const holder = open();
    await takeSeat(holder, "first");
    close(holder);
    const heir = open();
    const seat = await takeSeat(heir, "second");
    expect(await heir.claimSeat("third", () => {})).toEqual({ kind: "taken", by: "second" });
    await seat.release();
  });
}

describe("the embedded store", () => {
  const directory = temporaryDirectory("store");
  behavesAsStore(() => track(new EmbeddedStore(openRocksDb(directory, expect.unreachable as () => void), "mark")));
});

describe.runIf(await hasEtcd())("etcd", () => {
  let etcd: Etcd;
  const open = (): Store => track(new EtcdStore(systemClock, etcd.urls));
  beforeAll(async () => {
    etcd = await startEtcd(3);
  });
  afterAll(() => etcd.stop());

  behavesAsStore(open);

  test("it serves with a member down; with two down it says so, and the seat is lost", async () => {
    const store = open();
    const guard = { key: "none", value: undefined };
    await etcd.members[0]?.kill();
    await persist("a write", () => store.write(guard, changes({ survives: "yes" })));
    expect((await persist("a read", () => store.read())).get("survives")).toBe("yes");

    const onLost = vi.fn();
    await takeSeat(store, "holder", onLost);
    await etcd.members[1]?.kill();
    await expect(store.write(guard, changes({ survives: "no" }))).rejects.toThrow(StoreUnavailable);
    await expect.poll(() => onLost).toHaveBeenCalledOnce();
  });
});

describe.runIf(await hasEtcd())("etcd with JWT logins", () => {
  const TOKEN_SECONDS = 2;
  const login = { username: "root", password: "secret" };
  const guard = { key: "none", value: undefined };
  let etcd: Etcd;
  const open = (): Store => track(new EtcdStore(systemClock, etcd.urls, { current: { login }, onRenewal() {} }));

  beforeAll(async () => {
    const tokens = `jwt,sign-method=HS256,priv-key=${testAuthority().issue().keyFile},ttl=${TOKEN_SECONDS}s`;
    etcd = await startEtcd(3, false, [`--auth-token=${tokens}`, "--bcrypt-cost=4"]);
    const anonymous = new Etcd3({ hosts: [...etcd.urls] });
    await anonymous.role("root").create();
    await (await anonymous.user("root").create(login.password)).addRole("root");
    await anonymous.auth.authEnable();
    anonymous.close();
  });
  afterAll(() => etcd.stop());

  /** Any change to its users outdates every token. */
  async function outdateTokens(role: string): Promise<void> {
    const admin = new Etcd3({ hosts: [...etcd.urls], auth: login });
    await admin.role(role).create();
    admin.close();
  }

  test("the seat outlasts the tokens of a holder that does nothing else", async () => {
    const [store, onLost] = [open(), vi.fn()];
    const seat = await takeSeat(store, "holder", onLost);
    // Long enough for the token of each member to expire, and for the lease to run out after that.
    await delay(5 * TOKEN_SECONDS * 1000);
    expect(await open().claimSeat("rival", () => {})).toEqual({ kind: "taken", by: "holder" });
    expect(onLost).not.toHaveBeenCalled();
    await seat.release();
  });

  test("no call fails for an outdated token", async () => {
    const store = open();
    const seat = await takeSeat(store, "holder");
    await outdateTokens("first");
    expect(await store.write(guard, changes({ a: "1" }))).toBe(true);
    await outdateTokens("second");
    expect(await store.read()).toEqual(changes({ a: "1" }));
    await outdateTokens("third");
    await seat.release();
    await outdateTokens("fourth");
    expect(await store.claimSeat("next", () => {})).toMatchObject({ kind: "won" });
  });

  test("a wrong password is reported", async () => {
    const access = { current: { login: { ...login, password: "wrong" } }, onRenewal() {} };
    await expect(track(new EtcdStore(systemClock, etcd.urls, access)).read()).rejects.toThrow("authentication failed");
  });

  test("a call does not wait out the login at a frozen member", async () => {
    await etcd.members[0]?.pause();
    onTestFinished(() => etcd.members[0]?.resume());
    await expect(open().claimSeat("holder", () => {})).rejects.toThrow("no answer in time");
  });
});
