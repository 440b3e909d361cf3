/** The HTTP/2 side of a port, with limits that a test can reach and replies that it sends by hand. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { connect } from "node:http2";
import { type AddressInfo, connect as connectSocket } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { Http2Port } from "../../coordinator/http/http2.ts";

async function listen(keepAliveMs = 60_000) {
  const server = createServer().listen(0, "127.0.0.1");
  const limits = { headerBytes: MiB, keepAliveMs, receiveMs: 60_000 };
  const http2 = new Http2Port(server, (request, response) => server.emit("request", request, response), limits);
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const arrival = () => once(server, "request") as Promise<[IncomingMessage, ServerResponse]>;
  return { http2, arrival, port: (server.address() as AddressInfo).port };
}

async function javaClient(keepAliveMs?: number) {
  const { http2, arrival, port } = await listen(keepAliveMs);
  const session = connect(`http://127.0.0.1:${port}`);
  onTestFinished(() => session.destroy());
  const ask = async () => {
    const stream = session.request({ "x-arango-driver": "JavaDriver/7" });
    const [, response] = await arrival();
    return { stream, response };
  };
  return { http2, session, ask, goaway: once(session, "goaway") };
}

test("a connection that waits for a reply is not idle, and is once it has it", async () => {
  const { session, ask, goaway } = await javaClient(500);
  const { response } = await ask();
  await sleep(1000);
  expect(session.closed).toBe(false);
  response.end();
  await goaway;
});

test("a slow request holds up no other while its connection waits to end, which it does if that is given up", async () => {
  const { http2, session, ask, goaway } = await javaClient();
  const slow = await ask();
  http2.closeWhenIdle(600_000);
  const quick = await ask();
  await http2.endConnectionWith(quick.response);
  quick.response.end("done");
  expect([await text(quick.stream), session.closed]).toEqual(["done", false]);
  slow.stream.close();
  await goaway;
});

test("held bodies are let go one by one, so that Java's driver changes host once", async () => {
  const { http2, ask, goaway } = await javaClient();
  const replies = [(await ask()).response, (await ask()).response, (await ask()).response];
  // In the last second, every body is held.
  http2.closeWhenIdle(1000);
  await sleep(1);
  const seen: string[] = [];
  const releases = replies.map(async (response, n) => {
    const turn = http2.endConnectionWith(response);
    response.writeHead(200);
    await turn;
    seen.push(`body ${n}`);
    if (n === 0) setTimeout(() => seen.push("pause"), 5);
  });
  await Promise.all([goaway, ...releases]);
  expect(seen).toEqual(["body 0", "pause", "body 1", "body 2"]);
});

test("a request that is never answered delays GOAWAY only as long as is allowed", async () => {
  const { http2, session, ask, goaway } = await javaClient();
  await ask();
  http2.closeWhenIdle(200);
  await goaway;
  expect(session.closed).toBe(true);
});

test("headers may fill a megabyte, in the large frames that we allow", async () => {
  const frame = (type: number, flags: number, stream: number, payload = Buffer.alloc(0)): Buffer => {
    const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, stream]);
    head.writeUIntBE(payload.length, 0, 3);
    return Buffer.concat([head, payload]);
  };
  // In HPACK: GET, http, / and the authority "a", and then literals whose values have 127 + 7 * 128 bytes.
  const fields = [Buffer.from([0x82, 0x86, 0x84, 0x01, 1, 0x61])];
  for (let n = 100; n < 1000; n++) fields.push(Buffer.from(`\0\x04x${n}\x7f\x80\x07${"v".repeat(1023)}`, "latin1"));

  const { arrival, port } = await listen();
  const socket = connectSocket(port, "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  const [settings, headers, acknowledges, isWhole] = [4, 1, 1, 5];
  socket.write(Buffer.concat([Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), frame(settings, 0, 0)]));
  await once(socket, "data");
  socket.write(Buffer.concat([frame(settings, acknowledges, 0), frame(headers, isWhole, 1, Buffer.concat(fields))]));
  const [request] = await arrival();
  expect(request.headers.x999).toHaveLength(1023);
});
