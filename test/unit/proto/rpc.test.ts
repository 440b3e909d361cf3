/** Calls over real sockets, on loopback. */
import { once } from "node:events";
import { createServer as createHttp2Server } from "node:http2";
import { connect as connectSocket, createServer } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { claimPorts } from "../../../cli/local-cluster/ports.ts";
import { refusal } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import { Cancellation, Channel } from "../../../proto/rpc/channel.ts";
import { type Handlers, serve } from "../../../proto/rpc/server.ts";
import { SocketNetwork } from "../../../proto/rpc/sockets.ts";

const log = { debug() {}, info() {}, warn() {}, error() {} };
const runtime = systemRuntime(log);
const PATIENT = { timeoutMs: 60_000 };
const target = { group: 1, epoch: 1, shard: 1, version: 1 };
const echo: Handlers = { Read: ({ key }) => ({ document: key }), ReadClock: () => ({ timestamp: 2 ** 53 - 1 }) };
const never: Handlers = { Read: () => new Promise(() => {}) };

async function listen(address: string, handlers: Handlers) {
  const listener = await serve({ runtime, network: new SocketNetwork("secret", log), address, id: "db1", handlers });
  onTestFinished(() => listener.close());
  return listener;
}

function connect(address: string, secret: string | undefined, peer: string) {
  const channel = new Channel(runtime, new SocketNetwork(secret, log), address, peer);
  onTestFinished(() => channel.close("the test is over"));
  return (key: string, options: Parameters<Channel["call"]>[2] = PATIENT) =>
    channel.call("Read", { target, key }, options);
}

async function pair(handlers: Handlers) {
  const address = `127.0.0.1:${await claimPorts()}`;
  return { address, listener: await listen(address, handlers), read: connect(address, "secret", "db1") };
}

test("many calls at once, small and large, each get their own answer", async () => {
  const { read } = await pair(echo);
  const keys = Array.from({ length: 5000 }, (_, i) => (i % 2000 === 0 ? `${i}`.padEnd(6 * MiB, "ü") : `${i}`));
  const replies = await Promise.all(keys.map((key) => read(key)));
  expect(replies.every(({ document }, i) => document === keys[i])).toBe(true);
});

test("the greatest timestamp arrives whole", async () => {
  const channel = new Channel(runtime, new SocketNetwork("secret", log), (await pair(echo)).address, "db1");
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

test.each([
  { name: "another protocol number", server: () => createServer((socket) => socket.end("zutano/3 proof\n")) },
  { name: "gRPC, as 0.1.0 does", server: () => createHttp2Server() },
])("a server that speaks $name is not called", async ({ server: create }) => {
  const [port, server] = [await claimPorts(), create()];
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  await expect(connect(`127.0.0.1:${port}`, "secret", "db1")("k")).rejects.toMatchObject({
    message: expect.stringContaining("upgrade them all"),
    maybeDelivered: false,
  });
});

test.each([
  { name: "another protocol number", sends: "zutano/3 proof\n" },
  { name: "HTTP/2's preface", sends: "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" },
  { name: "a greeting without end", sends: `zutano/4 ${"x".repeat(200)}` },
])("a caller that sends $name is refused, and others are still served", async ({ sends }) => {
  const { address, read } = await pair(echo);
  const socket = connectSocket(Number(address.split(":")[1]), "127.0.0.1");
  socket.write(sends);
  expect(await text(socket)).toMatch(/^zutano\/\d+ refused\n$/);
  expect((await read("k")).document).toBe("k");
});

test("greetings and frames arrive whole, however the bytes are cut", async () => {
  const { address } = await pair(echo);
  let cuts = 0;
  const relay = createServer((near) => {
    const far = connectSocket(Number(address.split(":")[1]), "127.0.0.1");
    const pass = async (from: typeof near, to: typeof near): Promise<void> => {
      for await (const chunk of from) {
        for (let at = 0, size = 0; at < chunk.length; at += size) {
          size = 1 + (cuts++ % 7);
          to.setNoDelay().write(chunk.subarray(at, at + size));
          await sleep(1);
        }
      }
    };
    void Promise.race([pass(near, far), pass(far, near)])
      .catch(() => {})
      .then(() => [near.destroy(), far.destroy()]);
  });
  const port = await claimPorts();
  await once(relay.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  const read = connect(`127.0.0.1:${port}`, "secret", "db1");
  const keys = ["", "a", "ü".repeat(20), "b"];
  const replies = await Promise.all(keys.map((key, i) => sleep(3 * i).then(() => read(key))));
  expect(replies.map(({ document }) => document)).toEqual(keys);
});
