/** Calls over real gRPC, on loopback. */
import { setTimeout as sleep } from "node:timers/promises";
import { Metadata } from "@grpc/grpc-js";
import { expect, onTestFinished, test, vi } from "vitest";
import { claimPorts } from "../../../cli/local-cluster/ports.ts";
import { refusal } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import { Cancellation, Channel } from "../../../proto/rpc/channel.ts";
import { GrpcNetwork } from "../../../proto/rpc/grpc.ts";
import { type Handlers, serve } from "../../../proto/rpc/server.ts";

const log = { debug() {}, info() {}, warn() {}, error() {} };
const runtime = systemRuntime(log);
const PATIENT = { timeoutMs: 60_000 };
const target = { group: 1, epoch: 1, shard: 1, version: 1 };
const echo: Handlers = { Read: ({ key }) => ({ document: key }), ReadClock: () => ({ timestamp: 2 ** 53 - 1 }) };
const never: Handlers = { Read: () => new Promise(() => {}) };

async function listen(address: string, handlers: Handlers) {
  const listener = await serve({ runtime, network: new GrpcNetwork("secret", log), address, id: "db1", handlers });
  onTestFinished(() => listener.close());
  return listener;
}

function connect(address: string, secret: string | undefined, peer: string) {
  const channel = new Channel(runtime, new GrpcNetwork(secret, log), address, peer);
  onTestFinished(() => channel.close("the test is over"));
  return (key: string, options: Parameters<Channel["call"]>[2] = PATIENT) =>
    channel.call("Read", { target, key }, options);
}

async function pair(handlers: Handlers) {
  const address = `127.0.0.1:${await claimPorts()}`;
  return { address, listener: await listen(address, handlers), read: connect(address, "secret", "db1") };
}

test("many calls at once, small and past gRPC's default limit, each get their own answer", async () => {
  const { read } = await pair(echo);
  const keys = Array.from({ length: 5000 }, (_, i) => (i % 2000 === 0 ? `${i}`.padEnd(6 * MiB, "ü") : `${i}`));
  const replies = await Promise.all(keys.map((key) => read(key)));
  expect(replies.every(({ document }, i) => document === keys[i])).toBe(true);
});

test("the greatest timestamp arrives whole", async () => {
  const channel = new Channel(runtime, new GrpcNetwork("secret", log), (await pair(echo)).address, "db1");
  onTestFinished(() => channel.close("the test is over"));
  expect((await channel.call("ReadClock", { targets: [], inPassing: false }, PATIENT)).timestamp).toBe(2 ** 53 - 1);
});

test("a refusal arrives whole, and a bug as an internal error", async () => {
  const { read } = await pair({
    Read: ({ key }) => {
      throw key === "bug"
        ? new TypeError("oops")
        : refusal("ARANGO_CONFLICT", "no", { code: 412, extra: { _rev: "r" } });
    },
  });
  await expect(read("k")).rejects.toMatchObject({
    errorNum: 1200,
    code: 412,
    errorMessage: "no",
    extra: { _rev: "r" },
  });
  await expect(read("bug")).rejects.toMatchObject({ errorNum: 4 });
});

test.each([
  { name: "the wrong secret", secret: "guess", peer: "db1" },
  { name: "no secret", secret: undefined, peer: "db1" },
  { name: "the id of a server that had this address before", secret: "secret", peer: "db0" },
])("a caller with $name is not served", async ({ secret, peer }) => {
  const served: string[] = [];
  const { address } = await pair({ Read: ({ key }) => ({ document: String(served.push(key)) }) });
  await expect(connect(address, secret, peer)("k")).rejects.toHaveProperty("maybeDelivered");
  expect(served).toEqual([]);
});

test("a call ends at its deadline, or when it is cancelled", async () => {
  const { read } = await pair(never);
  const cancellation = new Cancellation();
  const cancelled = read("k", { ...PATIENT, cancellations: [cancellation] });
  await expect(read("k", { timeoutMs: 50 })).rejects.toThrow("no answer to Read in time");
  cancellation.cancel("changed my mind");
  await expect(cancelled).rejects.toThrow("changed my mind");
});

test("a broken link tells what may have arrived from what did not, and is opened again", async () => {
  let arrive = () => {};
  const arrived = new Promise<void>((resolve) => {
    arrive = resolve;
  });
  const { address, listener, read } = await pair({ Read: () => new Promise(arrive) });
  const underWay = read("k");
  await arrived;
  listener.close();
  await expect(underWay).rejects.toMatchObject({ maybeDelivered: true });
  await expect(read("k")).rejects.toMatchObject({ maybeDelivered: false });
  await listen(address, echo);
  await expect.poll(() => read("k")).toMatchObject({ document: "k" });
});

test("a server of a release with other messages is neither served nor called", async () => {
  const { read } = await pair(echo);
  const { set } = Metadata.prototype;
  for (const olderSide of ["zutano-caller", "zutano-server"]) {
    const spy = vi.spyOn(Metadata.prototype, "set").mockImplementation(function (this: Metadata, key, value) {
      if (key !== "zutano-protocol" || this.get(olderSide).length === 0) set.call(this, key, value);
    });
    await expect(read("k")).rejects.toMatchObject({
      message: expect.stringContaining("upgrade them all"),
      maybeDelivered: false,
    });
    spy.mockRestore();
    await sleep(100);
  }
  expect((await read("k")).document).toBe("k");
});
