/** HTTP/2, VelocyPack, compressed replies and CORS. */
import { once } from "node:events";
import { type IncomingMessage, type OutgoingHttpHeaders, request } from "node:http";
import { type ClientHttp2Session, type ClientHttp2Stream, connect, constants } from "node:http2";
import { connect as connectSocket } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { unzipSync } from "node:zlib";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { testAuthority } from "../support/certificates.ts";
import type { Headers, Json } from "../support/client.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { pack, unpack } from "../support/velocypack.ts";

const MAX_BODY = 1024 * 1024;
const TRUSTED = "https://app.zutano.example";
const VELOCYPACK = "application/x-velocypack";
const JAVA = { "x-arango-driver": "JavaDriver/7.26.0 (JVM/17)" };
const cluster = useCluster({
  dbservers: 1,
  coordinators: 2,
  flags: {
    coordinator: [
      `--max-body-size=${MAX_BODY}`,
      `--http.trusted-origin=${TRUSTED}/`,
      "--http.compress-response-threshold=1KiB",
    ],
  },
});

beforeAll(async () => {
  await cluster.client().ok("POST", "/_api/collection", { name: "items" });
});

function open(url = cluster.urls[0] as string): ClientHttp2Session {
  const session = connect(url, url.startsWith("https:") ? { ca: testAuthority().pem, servername: "" } : {});
  onTestFinished(() => session.destroy());
  return session;
}

function begin(session: ClientHttp2Session, methodAndPath: string, headers?: OutgoingHttpHeaders): ClientHttp2Stream {
  const [method, path] = methodAndPath.split(" ");
  return session.request({ ":method": method, ":path": path, ...headers });
}

async function answerOn(stream: ClientHttp2Stream) {
  const [headers] = await once(stream, "response");
  const answer = await text(stream);
  return { status: headers[":status"], headers, body: answer === "" ? undefined : JSON.parse(answer) };
}

/** It announces no length, as HTTP/2 allows. */
function send(session: ClientHttp2Session, methodAndPath: string, body?: unknown, headers?: OutgoingHttpHeaders) {
  const stream = begin(session, methodAndPath, headers);
  return answerOn(body === undefined ? stream.end() : stream.end(JSON.stringify(body)));
}

const running = async (): Promise<number> => (await cluster.client().ok<Json[]>("GET", "/_api/query/current")).length;
const inFlight = async (): Promise<string | undefined> =>
  /^zutano_http_requests_in_flight (\d+)/m.exec((await cluster.client().get("/_admin/metrics")).text)?.[1];

describe("HTTP/2", () => {
  test("requests share a connection, and a slow one holds up no other", async () => {
    const session = open();
    begin(session, "POST /_api/cursor").end('{"query":"RETURN SLEEP(600)"}');
    const keys = Array.from({ length: 200 }, (_, index) => `k${index}`);
    const replies = await Promise.all(
      keys.map((_key) => send(session, "POST /_db/_system/_api/document/items", { _key })),
    );
    expect(replies.map(({ body }) => body._key)).toEqual(keys);
    expect(await send(session, "HEAD /_api/document/items/k1")).toMatchObject({ status: 200, body: undefined });
    const unchanged = { "if-none-match": replies[1]?.headers.etag };
    expect((await send(session, "GET /_api/document/items/k1", undefined, unchanged)).status).toBe(304);
    session.destroy();
    await expect.poll(running).toBe(0);
  });

  test.each([
    { name: "a large body", send: "POST /_api/cursor", body: "x".repeat(MAX_BODY), want: { code: 413, errorNum: 32 } },
    { name: "an unknown path", send: "POST /_api/nothing", body: {}, want: { code: 404, errorNum: 404 } },
    { name: "a badly encoded path", send: "GET /_api/document/items/%zz", want: { code: 400, errorNum: 400 } },
    {
      name: "a foreign host",
      send: "GET /_api/version",
      headers: { ":authority": "zutano.example" },
      want: { code: 403 },
    },
  ])("$name is refused, and the connection goes on", async ({ send: what, body, headers, want }) => {
    const session = open();
    expect((await send(session, what, body, headers)).body).toMatchObject(want);
    expect((await send(session, "GET /_api/version", undefined, { padding: "x".repeat(60_000) })).status).toBe(200);
  });

  test("a large reply that is not yet read keeps no other from being sent", async () => {
    const session = open();
    const query = "RETURN (FOR i IN 1..300 RETURN REPEAT('x', 100000))";
    const large = begin(session, "POST /_api/cursor").end(JSON.stringify({ query }));
    await once(large, "response");
    expect((await send(session, "GET /_api/version")).status).toBe(200);
    expect(JSON.parse(await text(large)).result[0]).toHaveLength(300);
  });

  test.each([0, 1])("resetting a stream through coordinator %i stops its query, and no other", async (coordinator) => {
    const session = open(cluster.urls[coordinator]);
    const streams: ClientHttp2Stream[] = [];
    for (const _ of [1, 2]) {
      const { result } = await cluster
        .client()
        .ok<{ result: Json }>("POST", "/_api/transaction/begin", { collections: {} });
      const stream = begin(session, "POST /_api/cursor", { "x-arango-trx-id": String(result.id) });
      streams.push(stream.end('{"query":"RETURN SLEEP(600)"}'));
    }
    for (const [closed, stream] of streams.entries()) {
      await expect.poll(running).toBe(2 - closed);
      stream.close(constants.NGHTTP2_CANCEL);
    }
    await expect.poll(running).toBe(0);
  });

  test.each(["stream", "connection"])("a body whose %s breaks off is not carried out", async (what) => {
    const session = open();
    const stream = begin(session, "POST /_api/import?collection=items&type=documents").on("error", () => {});
    stream.write('{"_key":"half"}\n');
    await expect.poll(inFlight).toBe("1");
    if (what === "stream") stream.destroy(new Error("given up"));
    else session.destroy();
    await expect.poll(inFlight).toBe("0");
    expect((await cluster.client().get("/_api/document/items/half")).status).toBe(404);
  });

  test("an event stream arrives as it is made", async () => {
    const { lastTick } = await cluster.client().ok("GET", "/_api/changes");
    const stream = begin(open(), `GET /_api/changes?from=${lastTick}`, { accept: "text/event-stream" });
    let events = "";
    stream.on("data", (chunk) => (events += chunk));
    await cluster.client().ok("POST", "/_api/document/items", { _key: "announced" });
    await expect.poll(() => events).toContain("announced");
  });

  test("a forwarded reply that breaks off ends in an error", async () => {
    const home = await cluster.addCoordinator();
    const query = "FOR i IN 1..2 RETURN (FOR j IN 1..(i == 1 ? 1 : 300) RETURN REPEAT('x', 100000))";
    const { body } = await send(open(`http://${home.address}`), "POST /_api/cursor", { query, batchSize: 1 });
    const stream = begin(open(), `POST /_api/cursor/${body.id}`).end();
    await once(stream, "response");
    await home.kill();
    await expect(text(stream)).rejects.toThrow("NGHTTP2_INTERNAL_ERROR");
  });

  test("a preface may come a byte at a time, and so may an HTTP/1.1 request that begins like it", async () => {
    const trickle = async (bytes: string): Promise<Buffer> => {
      const socket = connectSocket(Number(new URL(cluster.client().url).port), "127.0.0.1").setNoDelay();
      onTestFinished(() => void socket.destroy());
      for (const piece of [...bytes.slice(0, 5), bytes.slice(5)]) await sleep(10, socket.write(piece));
      return (await once(socket, "data"))[0];
    };
    const settingsFrame = 4;
    expect((await trickle("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"))[3]).toBe(settingsFrame);
    expect(String(await trickle("PUT /_api/nothing HTTP/1.1\r\nhost: localhost\r\n\r\n"))).toMatch(/^HTTP\/1.1 404/);
  });

  test("admission counts streams, and large headers", async () => {
    const coordinator = await cluster.addCoordinator((spec) => ({
      ...spec,
      args: [...spec.args, "--server.maximal-queue-size=2", "--server.max-bytes-in-flight=50000"],
    }));
    const session = open(`http://${coordinator.address}`);
    const large = { padding: "x".repeat(30_000) };
    for (const { headers, limit } of [
      { headers: large, limit: "--server.max-bytes-in-flight" },
      { headers: {}, limit: "--server.maximal-queue-size" },
    ]) {
      begin(session, "POST /_api/cursor", headers).write("{");
      const { body } = await send(session, "POST /_api/cursor", { query: "RETURN 1" }, headers);
      expect(body).toMatchObject({ code: 503, errorMessage: expect.stringContaining(limit) });
    }
    session.destroy();
    await coordinator.kill("SIGTERM");
  });

  test.each([1, 2])(
    "on SIGTERM a coordinator of %i processes says so, and finishes the stream under way",
    async (count) => {
      const coordinator = await cluster.addCoordinator((spec) => ({
        ...spec,
        args: [...spec.args, `--processes=${count}`],
      }));
      const [busy, idle] = [open(`http://${coordinator.address}`), open(`http://${coordinator.address}`)];
      const { body: cursor } = await send(busy, "POST /_api/cursor", { query: "FOR i IN 1..2 RETURN i", batchSize: 1 });
      expect((await send(idle, `POST /_api/cursor/${cursor.id}`)).body.result).toEqual([2]);
      const slow = begin(busy, "POST /_api/document/items", { expect: "100-continue" });
      await once(slow, "continue");

      const ended = coordinator.kill("SIGTERM");
      await Promise.all([once(busy, "goaway"), once(idle, "goaway")]);
      expect((await answerOn(slow.end("{}"))).status).toBe(202);
      expect(await ended).toMatchObject({ code: 0 });
    },
  );

  test.each([
    { client: "a busy client", headers: {}, sleeps: [] },
    { client: "Java's driver, with a slow query", headers: JAVA, sleeps: [4] },
    { client: "Java's driver, with slow queries that overlap", headers: JAVA, sleeps: [2.3, 3] },
  ])(
    "on SIGTERM no request crosses the GOAWAY, or has its reply begin after it: $client",
    async ({ headers, sleeps }) => {
      const coordinator = await cluster.addCoordinator();
      const session = open(`http://${coordinator.address}`);
      let [awaited, awaitedAtGoaway] = [0, -1];
      session.once("goaway", () => (awaitedAtGoaway = awaited));
      const keepAsking = async (seconds: number): Promise<void> => {
        while (!session.closed) {
          awaited++;
          const stream = begin(session, "POST /_api/cursor", headers).once("response", () => awaited--);
          expect((await answerOn(stream.end(`{"query":"RETURN SLEEP(${seconds})"}`))).status).toBe(201);
        }
      };
      await send(session, "GET /_api/version");
      await Promise.all([coordinator.kill("SIGTERM"), ...[0, 0, 0, 0, 0, 0, 0, 0, ...sleeps].map(keepAsking)]);
      expect(awaitedAtGoaway).toBe(0);
    },
  );

  test("under TLS it is chosen by ALPN, beside HTTP/1.1", async () => {
    const secure = await clusterForTest({ dbservers: 1, isTls: true });
    const session = open(secure.urls[0]);
    expect((await send(session, "POST /_api/cursor", { query: "RETURN 1" })).body.result).toEqual([1]);
    expect(session.alpnProtocol).toBe("h2");
    expect((await secure.client().get("/_api/version", { padding: "x".repeat(100_000) })).status).toBe(200);
  });
});

async function exchange(coordinator: number, path: string, headers: Headers, body?: string | Buffer) {
  const sent = request(`${cluster.urls[coordinator]}${path}`, { method: "POST", headers }).end(body);
  const [response] = (await once(sent, "response")) as [IncomingMessage];
  return { headers: response.headers, bytes: await buffer(response) };
}

describe("VelocyPack", () => {
  const packed = { "content-type": VELOCYPACK, accept: VELOCYPACK };

  test("goes both ways, through another coordinator and for errors too", async () => {
    const row = '{"wide":9007199254740993,"text":"Crème\\n","list":[0.5,null]}';
    const query = `{"query":"FOR i IN 1..2 RETURN @row","batchSize":1,"bindVars":{"row":${row}}}`;
    const first = await exchange(0, "/_api/cursor", packed, pack(query));
    expect(first.headers["content-type"]).toBe(VELOCYPACK);
    expect(unpack(first.bytes)).toContain(`"result":[${row}]`);
    const next = `/_api/cursor/${JSON.parse(unpack(first.bytes)).id}`;
    expect(unpack((await exchange(1, next, packed)).bytes)).toContain(`"result":[${row}]`);
    expect(JSON.parse(unpack((await exchange(1, next, packed)).bytes))).toMatchObject({ errorNum: 1600 });
  });

  test("a body of many slices is stored whole", async () => {
    const documents = Array.from({ length: 700 }, (_, n) => ({ n, text: "é".repeat(500) }));
    const { bytes } = await exchange(0, "/_api/document/items?returnNew=true", packed, pack(JSON.stringify(documents)));
    expect(JSON.parse(unpack(bytes))).toMatchObject(documents.map((document) => ({ new: document })));
  });

  test.each([
    { path: "/_api/version", accept: "*/*", want: "application/json" },
    { path: "/_api/version", accept: `application/json, ${VELOCYPACK};q=0.5`, want: "application/json" },
    { path: "/_api/version", accept: `application/json;q=0.5, ${VELOCYPACK}`, want: VELOCYPACK },
    { path: "/_admin/metrics", accept: VELOCYPACK, want: "text/plain" },
  ])("$path answers $accept with $want", async ({ path, accept, want }) => {
    expect((await cluster.client().get(path, { accept })).headers["content-type"]).toContain(want);
  });
});

test.each([
  { accepts: "deflate, gzip", length: 2000, want: "gzip" },
  { accepts: "gzip;q=0, deflate", length: 2000, want: "deflate" },
  { accepts: "br", length: 2000, want: undefined },
  { accepts: "gzip", length: 10, want: undefined },
])("a reply of $length bytes for $accepts is encoded as $want", async ({ accepts, length, want }) => {
  const query = JSON.stringify({ query: `RETURN REPEAT('x', ${length})` });
  const { headers, bytes } = await exchange(0, "/_api/cursor", { "accept-encoding": accepts }, query);
  expect(headers["content-encoding"]).toBe(want);
  expect(JSON.parse(String(want ? unzipSync(bytes) : bytes)).result).toEqual(["x".repeat(length)]);
});

test("a reply to HEAD names no encoding, since it has no body to decode", async () => {
  await cluster.client().ok("POST", "/_api/document/items", { _key: "long", text: "x".repeat(10_000) });
  const { status, headers } = await cluster
    .client()
    .request("HEAD", "/_api/document/items/long", undefined, { "accept-encoding": "gzip" });
  expect([status, headers["content-encoding"]]).toEqual([200, undefined]);
});

describe("CORS", () => {
  const allowed = { "access-control-allow-origin": TRUSTED, "access-control-allow-credentials": "true" };

  test("a trusted origin passes the preflight, and may read replies and their headers", async () => {
    const page = cluster.client().with({ origin: TRUSTED });
    const asked = { "access-control-request-headers": "authorization" };
    expect(await page.request("OPTIONS", "/_api/document/items", undefined, asked)).toMatchObject({
      status: 200,
      headers: { ...allowed, "access-control-allow-headers": "authorization" },
    });
    expect(await page.post("/_api/document/items", {})).toMatchObject({
      status: 202,
      headers: { ...allowed, "access-control-expose-headers": expect.stringContaining("etag") },
    });
    const { id } = await page.ok("POST", "/_api/cursor", { query: "FOR i IN 1..2 RETURN i", batchSize: 1 });
    expect((await exchange(1, `/_api/cursor/${id}`, { origin: TRUSTED })).headers).toMatchObject(allowed);
  });

  test.each(["OPTIONS", "GET"])("%s from another origin is refused", async (method) => {
    const { status, headers } = await cluster
      .client()
      .request(method, "/_api/version", undefined, { origin: `${TRUSTED}.test` });
    expect([status, headers["access-control-allow-origin"]]).toEqual([403, undefined]);
  });
});
