/** The port itself: bad input, limits, what we lack, and starting and stopping. */
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Client } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { pack } from "../support/velocypack.ts";
import { spawnZutano } from "../support/zutano.ts";
import { type Step, tell } from "./stories.ts";

const MAX_BODY = 4 * 1024 * 1024;
const cluster = useCluster({
  flags: { coordinator: ["--max-body-size", String(MAX_BODY), "--max-document-size", "65536"] },
});

const INSERT = "POST /_api/document/$c";
const STILL_WORKS: Step = { send: INSERT, body: {}, status: 202 };
const UNBUILT = { status: 501, errorNum: 9 };
const VELOCYPACK = { "content-type": "application/x-velocypack" };
const nested = (levels: number): string => `${'{"a":'.repeat(levels)}1${"}".repeat(levels)}`;
const pastLimit = (flag: string, status: number, errorNum: number) => ({ status, errorNum, says: flag });

describe("bad input gets a numbered error, and the next request works", () => {
  const cases: readonly (Omit<Step, "send"> & { readonly name: string; readonly send?: string })[] = [
    { name: "malformed JSON", body: '{"a":', status: 400, errorNum: 600 },
    { name: "a malformed array", body: "[{},]", status: 400, errorNum: 600 },
    { name: "no body", status: 400, errorNum: 600 },
    { name: "a number out of range", body: '{"a":1e999}', status: 400, errorNum: 600 },
    { name: "bytes that are not UTF-8", body: Buffer.from('{"a":"\xff"}', "latin1"), status: 400, errorNum: 600 },
    { name: "a document that is no object", body: "5", status: 400, errorNum: 1227 },
    { name: "deep nesting", body: nested(191), ...pastLimit("--max-nesting", 400, 600) },
    {
      name: "nesting that would overflow a stack",
      body: "[".repeat(400_000) + "]".repeat(400_000),
      ...pastLimit("--max-nesting", 400, 600),
    },
    { name: "a large document", body: { a: "x".repeat(70_000) }, ...pastLimit("--max-document-size", 400, 1216) },
    { name: "a huge document", body: { a: "x".repeat(3e6) }, ...pastLimit("--max-document-size", 400, 1216) },
    { name: "a large body", body: " ".repeat(MAX_BODY + 1), ...pastLimit("--max-body-size", 413, 32) },
    { name: "a million documents", body: `[${"{},".repeat(1e6)}{}]`, ...pastLimit("--max-body-size", 413, 32) },
    {
      name: "a body that unpacks to a large one",
      body: gzipSync(" ".repeat(MAX_BODY + 1)),
      headers: { "content-encoding": "gzip" },
      ...pastLimit("--max-body-size", 413, 32),
    },
    { name: "JSON that claims to be VelocyPack", body: "{}", headers: VELOCYPACK, status: 400, errorNum: 600 },
    {
      name: "VelocyPack that is not UTF-8",
      body: Buffer.from("1407416141ff01", "hex"),
      headers: VELOCYPACK,
      status: 400,
      errorNum: 600,
    },
    { name: "deep VelocyPack", body: pack(nested(191)), headers: VELOCYPACK, ...pastLimit("--max-nesting", 400, 600) },
    {
      name: "VelocyPack whose JSON is large",
      body: pack(JSON.stringify(Array(MAX_BODY / 4).fill(false))),
      headers: VELOCYPACK,
      ...pastLimit("--max-body-size", 413, 32),
    },
    { name: "broken gzip", body: "{}", headers: { "content-encoding": "gzip" }, status: 400, errorNum: 400 },
    { name: "a flag that is not one", send: `${INSERT}?waitForSync=maybe`, body: {}, status: 400, errorNum: 400 },
    { name: "a badly encoded path", send: "GET /_api/document/$c/%zz", status: 400, errorNum: 400 },
    { name: "a badly encoded database", send: "GET /_db/%zz/_api/version", status: 400, errorNum: 400 },
    { name: "an unknown path", send: "POST /_api/nothing", body: "{", status: 404, errorNum: 404 },
    { name: "a wrong method", send: "DELETE /_api/engine", status: 405, errorNum: 405 },
    { name: "a path without its id", send: "PUT /_api/cursor", status: 400, errorNum: 400, says: "/_api/cursor/<id>" },
    { name: "a path without its second id", send: "DELETE /_api/index/$c/", status: 400, errorNum: 400 },
    { name: "a query without a body", send: "POST /_api/cursor", status: 400, errorNum: 1502 },
    { name: "a job that cannot exist", send: "PUT /_api/job/none", status: 404, errorNum: 404 },
    { name: "an unknown list of jobs", send: "GET /_api/job/late", status: 400, errorNum: 400 },
    { name: "huge headers", headers: { padding: "x".repeat(2 ** 20) }, status: 431, errorNum: 400 },
    { name: "a foreign Host", body: {}, headers: { host: "zutano.example:8529" }, status: 403, errorNum: 11 },
    { name: "a foreign Origin", body: {}, headers: { origin: "http://zutano.example" }, status: 403, errorNum: 11 },
  ];
  tell(
    cluster,
    cases.map(({ name, ...step }) => ({ name, collection: {}, steps: [{ send: INSERT, ...step }, STILL_WORKS] })),
  );
});

tell(cluster, [
  {
    name: "JSON is taken under any content type, compressed or not, up to the limit on nesting",
    collection: {},
    steps: [
      ...["text/plain", "application/x-www-form-urlencoded", "not a type"].map((type) => ({
        ...STILL_WORKS,
        headers: { "content-type": type },
      })),
      { ...STILL_WORKS, body: gzipSync("{}"), headers: { "content-encoding": "gzip" } },
      { ...STILL_WORKS, body: "\uFEFF{}" },
      { ...STILL_WORKS, body: `[${nested(190)}]`, has: [{ _key: expect.any(String) }] },
    ],
  },
  {
    name: "headers may take nearly a megabyte",
    collection: {},
    steps: [{ ...STILL_WORKS, headers: { padding: "x".repeat(1_000_000) } }],
  },
  {
    name: "a short request cannot ask for an endless reply",
    documents: [{ _key: "a", text: "x".repeat(60_000) }],
    steps: [
      {
        send: "PUT /_api/document/$c?onlyget=true",
        body: Array(50_000).fill("a"),
        ...pastLimit("--max-body-size", 400, 32),
      },
    ],
  },
  {
    name: "an option that a driver left undefined has its default",
    collection: {},
    steps: [{ ...STILL_WORKS, send: `${INSERT}?waitForSync=undefined&overwriteMode=undefined` }],
  },
  {
    name: "what ArangoDB has and we lack is refused, never ignored",
    collection: {},
    steps: [
      { send: "POST /_db/_system/_api/tasks", ...UNBUILT },
      { send: INSERT, body: Buffer.from("14074161c00001", "hex"), headers: VELOCYPACK, ...UNBUILT },
      { send: "GET /_api/collection/$c/count", status: 200, has: { count: 0 } },
    ],
  },
]);

test("a chunked body is held to the limit too", async () => {
  const sent = request(`${cluster.urls[0]}/_api/collection`, { method: "POST" });
  sent.write(" ".repeat(MAX_BODY));
  sent.end("{}");
  const [response] = (await once(sent, "response")) as [IncomingMessage];
  expect(JSON.parse(await text(response))).toMatchObject({ code: 413, errorNum: 32 });
});

test("what is not HTTP gets a numbered error", async () => {
  const socket = connect(Number(new URL(cluster.client().url).port), "127.0.0.1");
  socket.write("hello\r\n\r\n");
  expect(await text(socket)).toMatch(/^HTTP\/1.1 400 .*"errorNum":400/s);
});

test("a coordinator whose port is taken says so and ends", async () => {
  const [listen = "", agency = ""] = [cluster.coordinators[0]?.address, cluster.agents[0]?.address];
  const second = spawnZutano(["coordinator", "--listen", listen, "--agency", agency]);
  await expect.poll(() => second.exit?.code).toBe(1);
  expect(second.output).toContain(`cannot listen on ${listen}: the port is in use`);
});

test("on SIGTERM a coordinator turns unavailable, and finishes the request under way", async () => {
  await cluster.client().ok("POST", "/_api/collection", { name: "drained" });
  const coordinator = await cluster.addCoordinator();
  const client = new Client(`http://${coordinator.address}`);
  const slow = request(`${client.url}/_api/document/drained`, { method: "POST", headers: { expect: "100-continue" } });
  await once(slow, "continue");

  const ended = coordinator.kill("SIGTERM");
  await expect.poll(async () => (await client.get("/_admin/server/availability")).status).toBe(503);
  await expect.poll(() => client.get("/_api/version").catch((error) => error.code)).toBe("ECONNREFUSED");
  slow.end('{"_key":"last"}');
  const [response] = (await once(slow, "response")) as [IncomingMessage];
  expect([response.statusCode, response.headers.connection]).toEqual([202, "close"]);
  response.resume();
  expect(await ended).toMatchObject({ code: 0 });
  expect((await cluster.client().get("/_api/document/drained/last")).status).toBe(200);
});

test("a coordinator answers 503 until it has reached the agency", async () => {
  const coordinator = await cluster.addCoordinator();
  const client = new Client(`http://${coordinator.address}`);
  await coordinator.kill();
  cluster.agents[0]?.pause();
  const started = coordinator.start();
  try {
    await expect.poll(async () => (await client.get("/_api/version")).body).toMatchObject({ code: 503, errorNum: 503 });
  } finally {
    cluster.agents[0]?.resume();
  }
  await started;
  expect((await client.get("/_api/version")).status).toBe(200);
});
