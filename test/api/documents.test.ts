import { describe, expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { ANY_TEXT, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2 });

const MANY = "/_api/document/$c";
const A = "/_api/document/$c/a";
const a = { _id: "$c/a", _key: "a", _rev: "$rev" };
const failed = (errorNum: number): object => ({ error: true, errorNum, errorMessage: ANY_TEXT });

describe("one document", () => {
  tell(cluster, [
    {
      name: "is inserted, read, updated, replaced and removed",
      collection: {},
      steps: [
        {
          send: `POST ${MANY}`,
          body: { _key: "a", x: 1 },
          status: 202,
          is: a,
          replyHeaders: { location: "/_db/_system/_api/document/$c/a" },
        },
        { send: `GET ${A}`, status: 200, is: { ...a, x: 1 } },
        { send: `HEAD ${A}`, status: 200, replyHeaders: { etag: '"$rev"' } },
        { send: `PATCH ${A}`, body: { y: 2 }, status: 202, is: { ...a, _oldRev: ANY_TEXT } },
        { send: `GET /_db/_system${A}`, status: 200, is: { ...a, x: 1, y: 2 } },
        { send: `PUT ${A}`, body: { _key: "b", _id: "x/y", _rev: "z", z: 3 }, status: 202 },
        { send: `GET ${A}`, status: 200, is: { ...a, z: 3 } },
        { send: `DELETE ${A}`, status: 202, is: a },
        { send: `GET ${A}`, status: 404, errorNum: 1202 },
        { send: `HEAD ${A}`, status: 404 },
        { send: `PATCH ${A}`, body: {}, status: 404, errorNum: 1202 },
        { send: `DELETE ${A}`, status: 404, errorNum: 1202 },
      ],
    },
    {
      name: "gets another status under waitForSync",
      collection: {},
      steps: [
        { send: `POST ${MANY}?waitForSync=true`, body: { _key: "a" }, status: 201 },
        { send: "PUT /_api/collection/$c/properties", body: { waitForSync: true }, status: 200 },
        { send: `PUT ${A}?waitForSync=false`, body: {}, status: 201 },
        { send: `DELETE ${A}`, status: 200 },
      ],
    },
    {
      name: "comes back as it was and as it is, or not at all",
      documents: [{ _key: "a", x: 1 }],
      steps: [
        {
          send: `PATCH ${A}?returnOld=true&returnNew=true`,
          body: { x: 2 },
          status: 202,
          has: { old: { _id: "$c/a", x: 1 }, new: { ...a, x: 2 } },
        },
        { send: `PATCH ${A}?silent=true&returnNew=true`, body: { x: 3 }, status: 202, is: {} },
        { send: `DELETE ${A}?returnOld=true`, status: 202, is: { ...a, old: { ...a, x: 3 } } },
      ],
    },
    {
      name: "is merged as keepNull and mergeObjects say",
      documents: [{ _key: "a", o: { x: 1, y: 1 }, n: 1 }],
      steps: [
        { send: `PATCH ${A}`, body: { o: { y: null } }, status: 202 },
        { send: `GET ${A}`, status: 200, is: { ...a, o: { x: 1, y: null }, n: 1 } },
        { send: `PATCH ${A}?keepNull=false`, body: { o: { x: null }, n: null }, status: 202 },
        { send: `GET ${A}`, status: 200, is: { ...a, o: { y: null } } },
        { send: `PATCH ${A}?mergeObjects=false`, body: { o: { z: 1 } }, status: 202 },
        { send: `GET ${A}`, status: 200, is: { ...a, o: { z: 1 } } },
      ],
    },
    {
      name: "is overwritten as overwriteMode says",
      documents: [{ _key: "a", x: 1 }],
      steps: [
        { send: `POST ${MANY}`, body: { _key: "a" }, status: 409, errorNum: 1210 },
        { send: `POST ${MANY}?overwriteMode=ignore&returnNew=true`, body: { _key: "a", x: 2 }, status: 202, is: a },
        { send: `POST ${MANY}?overwriteMode=update`, body: { _key: "a", y: 1 }, status: 202 },
        { send: `GET ${A}`, status: 200, is: { ...a, x: 1, y: 1 } },
        { send: `POST ${MANY}?overwrite=true`, body: { _key: "a", z: 1 }, status: 202, has: { _oldRev: ANY_TEXT } },
        { send: `GET ${A}`, status: 200, is: { ...a, z: 1 } },
        { send: `POST ${MANY}?overwriteMode=merge`, body: {}, status: 400, errorNum: 400 },
      ],
    },
    {
      name: "keeps its higher external version",
      documents: [{ _key: "a", v: 5 }],
      steps: [
        { send: `PUT ${A}?versionAttribute=v`, body: { v: 4 }, status: 202, is: { ...a, _oldRev: "$rev" } },
        { send: `PATCH ${A}?versionAttribute=v&returnNew=true`, body: { v: 6 }, status: 202, has: { new: { v: 6 } } },
      ],
    },
    {
      name: "obeys preconditions",
      documents: [{ _key: "a", inner: { _rev: "decoy" } }],
      steps: [
        { send: `GET ${A}`, headers: { "if-none-match": '"$rev"' }, status: 304 },
        { send: `GET ${A}`, headers: { "if-none-match": '"decoy"', "if-match": "$rev" }, status: 200 },
        { send: `GET ${A}`, headers: { "if-match": '"old"' }, status: 412, errorNum: 1200, has: a },
        { send: `PUT ${A}`, body: {}, headers: { "if-match": '"old"' }, status: 412, errorNum: 1200, has: a },
        { send: `DELETE ${A}`, headers: { "if-match": '"old"' }, status: 412, replyHeaders: { etag: '"$rev"' } },
        { send: `PATCH ${A}?ignoreRevs=false`, body: { _rev: "old" }, status: 412, errorNum: 1200 },
        { send: `PATCH ${A}?ignoreRevs=false`, body: { _rev: "$rev" }, status: 202 },
        { send: `DELETE ${A}`, headers: { "if-match": '"$rev"' }, status: 202 },
      ],
    },
    {
      name: "may have any legal key, and no other",
      collection: {},
      steps: [
        {
          send: "POST /_api/document?collection=$c",
          body: { _key: "a_-:.@()+,=;$!*'%" },
          status: 202,
          replyHeaders: { location: "/_db/_system/_api/document/$c/a_-%3A.%40()%2B%2C%3D%3B%24!*'%25" },
        },
        { send: `GET ${MANY}/a_-:.@()+,=;$!*'%25`, status: 200 },
        { send: `POST ${MANY}`, body: { _key: "k".repeat(254) }, status: 202 },
        { send: `GET ${MANY}/${"k".repeat(254)}`, status: 200 },
        ...["", "a/b", "a b", "é", "k".repeat(255), 7].map((_key) => ({
          send: `POST ${MANY}`,
          body: { _key },
          status: 400,
          errorNum: 1221,
        })),
        { send: `GET ${MANY}/%0D%0A%22`, status: 404, errorNum: 1202 },
      ],
    },
    {
      name: "keeps __proto__ and 64-bit integers",
      collection: {},
      steps: [
        { send: `POST ${MANY}`, body: '{"_key":"a","__proto__":{"n":18446744073709551615}}', status: 202 },
        { send: `PATCH ${A}`, body: '{"__proto__":{"m":1}}', status: 202 },
        { send: `GET ${A}`, status: 200, says: '"__proto__":{"n":18446744073709551615,"m":1}' },
      ],
    },
    {
      name: "is an edge only with both its ends",
      collection: { type: 3 },
      steps: [
        { send: `POST ${MANY}`, body: { _key: "a", _from: "v/1" }, status: 400, errorNum: 1233 },
        { send: `POST ${MANY}`, body: { _key: "a", _from: "v/1", _to: "v/2" }, status: 202 },
        { send: `PATCH ${A}`, body: { _to: "nowhere" }, status: 400, errorNum: 1233 },
        { send: `PATCH ${A}?returnNew=true`, body: { x: 1 }, status: 202, has: { new: { _from: "v/1", _to: "v/2" } } },
      ],
    },
  ]);

  test("is found by its key under custom shard keys, which cannot change", async () => {
    const client = cluster.client();
    await client.ok("POST", "/_api/collection", { name: "tenants", numberOfShards: 3, shardKeys: ["tenant"] });
    expect((await client.post("/_api/document/tenants", { _key: "a", tenant: 1 })).body.errorNum).toBe(1466);
    const { _id } = await client.ok("POST", "/_api/document/tenants", { tenant: 1 });
    expect((await client.patch(`/_api/document/${_id}`, { tenant: 2 })).body.errorNum).toBe(1469);
    await client.ok("PATCH", `/_api/document/${_id}`, { x: 1 });
    expect(await client.ok("GET", `/_api/document/${_id}`)).toMatchObject({ tenant: 1, x: 1 });
  });

  test("takes concurrent updates in turn, and loses none", async () => {
    await cluster.client().ok("POST", "/_api/collection", { name: "contended", replicationFactor: 2 });
    await cluster.client().ok("POST", "/_api/document/contended", { _key: "a" });
    const patches = Array.from({ length: 100 }, (_, n) => ({ [`n${n}`]: n }));
    await Promise.all(
      patches.map((patch, n) => cluster.client(n % 2).ok("PATCH", "/_api/document/contended/a", patch)),
    );
    expect(await cluster.client().ok("GET", "/_api/document/contended/a")).toMatchObject(Object.assign({}, ...patches));
  });
});

describe("many documents", () => {
  tell(cluster, [
    {
      name: "each get their own outcome, in order",
      collection: {},
      steps: [
        {
          send: `POST ${MANY}`,
          body: [{ _key: "a" }, { _key: 1 }, "text", { _key: "a" }, { _key: "b" }],
          status: 202,
          has: [{ _key: "a" }, failed(1221), failed(1227), failed(1210), { _key: "b" }],
          replyHeaders: { "x-arango-error-codes": '{"1210":1,"1221":1,"1227":1}' },
        },
        {
          send: `PATCH ${MANY}?returnNew=true`,
          body: [{ x: 1 }, { _key: "b", x: 1 }, { _key: "c" }],
          status: 202,
          has: [failed(1205), { new: { _key: "b", x: 1 } }, failed(1202)],
        },
        { send: `PUT ${MANY}`, body: [{ _key: "a", y: 1 }], status: 202, has: [{ _oldRev: ANY_TEXT }] },
        {
          send: `PUT ${MANY}?onlyget=true`,
          body: ["a", "c", 5, { _key: "b" }],
          status: 200,
          has: [{ y: 1 }, failed(1202), failed(1205), { x: 1 }],
        },
        {
          send: `DELETE ${MANY}`,
          body: ["elsewhere/a", "$c/a", { _key: "b" }],
          status: 202,
          has: [failed(1202), { _key: "a" }, { _key: "b" }],
        },
        { send: `POST ${MANY}`, body: [], status: 202, is: [] },
        { send: `PUT ${MANY}`, body: { _key: "a" }, status: 400, errorNum: 1227 },
      ],
    },
    {
      name: "obey their revisions under ignoreRevs=false",
      documents: [{ _key: "a" }],
      steps: [
        ...[`PUT ${MANY}?onlyget=true&`, `PUT ${MANY}?`, `PATCH ${MANY}?`, `DELETE ${MANY}?`].map((send) => ({
          send: `${send}ignoreRevs=false`,
          body: [{ _key: "a", _rev: "old" }],
          status: send.includes("onlyget") ? 200 : 202,
          is: [failed(1200)],
        })),
        { send: `DELETE ${MANY}?ignoreRevs=false`, body: [{ _key: "a", _rev: "$rev" }], status: 202, is: [a] },
      ],
    },
    {
      name: "report only their errors when silent",
      collection: {},
      steps: [
        { send: `POST ${MANY}?silent=true`, body: [{ _key: "a" }], status: 202, is: {} },
        { send: `POST ${MANY}?silent=true`, body: [{}, { _key: "a" }], status: 202, is: [failed(1210)] },
      ],
    },
  ]);
});

describe("an import", () => {
  const IMPORT = "POST /_api/import?collection=$c";
  const counted = (counts: object): object => ({ created: 0, errors: 0, empty: 0, updated: 0, ignored: 0, ...counts });
  const count = (count: number) => ({ send: "GET /_api/collection/$c/count", status: 200, has: { count } });
  const REGIONS = ["north", "east", "south", "west", "é"];
  const manyLines = Array.from({ length: 12_000 }, (_, n) => `{"_key":"k${n}"}\n`).join("");

  tell(cluster, [
    {
      name: "takes lines, an array or a table",
      collection: {},
      steps: [
        {
          send: `${IMPORT}&type=documents`,
          body: "{}\r\n\r\n{}\n",
          status: 201,
          has: counted({ created: 2, empty: 1 }),
        },
        { send: `${IMPORT}&type=auto`, body: "{}", status: 201, has: counted({ created: 1 }) },
        { send: `${IMPORT}&type=auto`, body: "\n[\n{},\n{}\n]", status: 201, has: counted({ created: 2 }) },
        { send: `${IMPORT}&type=list`, body: [{}, 5], status: 201, has: counted({ created: 1, errors: 1 }) },
        { send: IMPORT, body: '["_key","x"]\n["a",1]\n["b"]', status: 201, has: counted({ created: 1, errors: 1 }) },
        { send: `GET ${A}`, status: 200, is: { ...a, x: 1 } },
        { send: `${IMPORT}&ignoreMissing=true`, body: '["x"]\n[]\n[1,2]', status: 201, has: counted({ created: 2 }) },
        count(9),
      ],
    },
    {
      name: "that is malformed as a whole changes nothing",
      documents: [{}],
      steps: [
        { send: `${IMPORT}&overwrite=true&type=list`, body: "{}", status: 400, errorNum: 400 },
        { send: `${IMPORT}&overwrite=true&type=list`, body: "[{},{]", status: 400, errorNum: 600 },
        { send: `${IMPORT}&overwrite=true&type=list`, body: '[{"a":1,"a":2}]', status: 400, errorNum: 600 },
        { send: `${IMPORT}&overwrite=true&type=csv`, body: "{}", status: 400, errorNum: 400 },
        { send: `${IMPORT}&overwrite=true`, body: "{}", status: 400, errorNum: 400 },
        { send: "POST /_api/import?type=auto", body: "{}", status: 400, errorNum: 1204 },
        count(1),
      ],
    },
    {
      name: "stores and places a document alike, however its text is spelled",
      collection: { numberOfShards: 3, shardKeys: ["region"] },
      steps: [
        {
          send: `${IMPORT}&type=documents`,
          body: REGIONS.map((it) => `{"_rev":"x","region":"${it}","n":1}\n{ "region": "${it}", "n": 1.0 }`).join("\n"),
          status: 201,
          has: counted({ created: 2 * REGIONS.length }),
        },
        ...REGIONS.map((region) => ({
          send: "PUT /_api/simple/by-example",
          body: `{"collection":"$c","example":{"region":"${region}","n":1}}`,
          status: 201,
          has: { count: 2 },
        })),
      ],
    },
    {
      name: "says where its bad lines are",
      documents: [{ _key: "a" }],
      steps: [
        {
          send: `${IMPORT}&type=documents&details=true`,
          body: '{"_key":"a"}\n{}\n{oops',
          status: 201,
          has: {
            ...counted({ created: 1, errors: 2 }),
            details: [
              expect.stringMatching(/^at position 1: unique/),
              expect.stringMatching(/^at position 3: .*oops$/),
            ],
          },
        },
      ],
    },
    {
      name: "treats duplicates as onDuplicate says",
      documents: [{ _key: "a", x: 1 }],
      steps: [
        { send: `${IMPORT}&type=list&onDuplicate=ignore`, body: [{ _key: "a" }], status: 201, has: { ignored: 1 } },
        {
          send: `${IMPORT}&type=list&onDuplicate=update`,
          body: [{ _key: "a", y: 1 }],
          status: 201,
          has: { updated: 1 },
        },
        { send: `GET ${A}`, status: 200, is: { ...a, x: 1, y: 1 } },
        {
          send: `${IMPORT}&type=list&onDuplicate=replace`,
          body: [{ _key: "a" }, { _key: "b" }],
          status: 201,
          has: counted({ updated: 1, created: 1 }),
        },
        { send: `GET ${A}`, status: 200, is: a },
      ],
    },
    {
      name: "with overwrite empties the collection once, however many slices it has",
      documents: [{}],
      steps: [
        { send: `${IMPORT}&type=documents&overwrite=true`, body: manyLines, status: 201 },
        count(12_000),
        { send: `${IMPORT}&type=list&overwrite=true`, body: [], status: 201 },
        count(0),
      ],
    },
    {
      name: "with complete is all or nothing",
      documents: [{ _key: "a" }],
      steps: [
        { send: `${IMPORT}&type=auto&complete=true`, body: `${manyLines}{"_key":"a"}`, status: 409, errorNum: 1210 },
        { send: `${IMPORT}&type=auto&complete=true`, body: `${manyLines}{`, status: 400, errorNum: 600 },
        { send: `${IMPORT}&type=list&complete=true&overwrite=true`, body: [{}, { _key: 1 }], status: 400 },
        count(1),
        { send: `${IMPORT}&type=auto&complete=true`, body: manyLines, status: 201, has: { created: 12_000 } },
      ],
    },
    {
      name: "completes the ends of edges",
      collection: { type: 3 },
      steps: [
        { send: `${IMPORT}&fromPrefix=f&toPrefix=t`, body: '["_key","_from","_to"]\n["a","1","v/2"]', status: 201 },
        { send: `GET ${A}`, status: 200, has: { _from: "f/1", _to: "v/2" } },
        {
          send: `${IMPORT}&type=list&toPrefix=t&overwriteCollectionPrefix=true&onDuplicate=replace`,
          body: [{ _key: "a", _from: "v/1", _to: "v/2" }],
          status: 201,
        },
        { send: `GET ${A}`, status: 200, has: { _from: "v/1", _to: "t/2" } },
      ],
    },
  ]);
});
