/** Extended names stay text wherever they go: in ids, headers, queries, grants, the feed and the files of a dump. */
import { Database } from "arangojs";
import { describe, expect, test } from "vitest";
import { basicAuthorization, Client, type Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { pageOf, tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";

const cluster = useCluster({ dbservers: 2, rootPassword: "pw" });
const tools = new DataTools(cluster, "pw");

const NAMES = ["犬 😀 كلب", "a\"b\\c`d' {e} $d", "@a? #b %41 +;&=,.", "databases.json", "INCOMPLETE"];
const LONGEST = "犬".repeat(85);

const encode = encodeURIComponent;
const clientOf = (database: string, user = "root"): Client =>
  new Client(`${cluster.urls[0]}/_db/${encode(database)}`, basicAuthorization(user, "pw"));

async function ask(database: string, query: string, bindVars: Json): Promise<unknown> {
  return (await clientOf(database).ok("POST", "/_api/cursor", { query, bindVars })).result;
}

describe.each(NAMES)("%s", (name) => {
  const edges = `${name} edges`;
  const id = `${name}/a`;

  test("names a database, a collection and an index", async () => {
    await cluster.client().ok("POST", "/_api/database", { name });
    const client = clientOf(name);
    await client.ok("POST", "/_api/collection", { name, numberOfShards: 2 });
    await client.ok("POST", "/_api/collection", { name: LONGEST });
    const from = await tickNow(client);
    const inserted = await client.post(`/_api/document/${encode(name)}`, { _key: "a", n: 1 });
    expect(inserted.body._id).toBe(id);
    const { changes } = await pageOf(client, `from=${from}&collections=${encode(name.replace(",", "\\,"))}`);
    expect(changes).toMatchObject([{ collection: name, new: { _id: id } }]);
    expect(await cluster.client().ok("GET", String(inserted.headers.location))).toMatchObject({ _id: id, n: 1 });
    const { result } = await client.ok<{ result: string[] }>("PUT", "/_api/simple/all-keys", { collection: name });
    expect(await cluster.client().ok("GET", result[0] ?? "")).toMatchObject({ _id: id });

    const collection = new Database({
      url: cluster.urls[0],
      databaseName: name,
      auth: { username: "root", password: "pw" },
    }).collection(name);
    await collection.ensureIndex({ type: "persistent", fields: ["n"], name });
    expect(await client.ok("GET", `/_api/index/${encode(name)}/${encode(name)}`)).toMatchObject({ name });
    expect(await collection.count()).toMatchObject({ name, count: 1 });
  });

  test("works in queries, graphs and transactions", async () => {
    const client = clientOf(name);
    await client.ok("POST", "/_api/gharial", {
      name: "g",
      edgeDefinitions: [{ collection: edges, from: [name], to: [name] }],
    });
    await client.ok("POST", `/_api/gharial/g/vertex/${encode(name)}`, { _key: "b", n: 2 });
    await client.ok("POST", `/_api/gharial/g/edge/${encode(edges)}`, { _key: "e", _from: id, _to: `${name}/b` });
    const quoted = `\`${name.replace(/[`\\]/g, "\\$&")}\``;
    const hinted = `FOR d IN ${quoted} OPTIONS { indexHint: @name, forceIndexHint: true } FILTER d.n == 1 RETURN d._id`;
    expect(await ask(name, hinted, { name })).toEqual([id]);
    expect(
      await ask(name, "FOR d IN @@c FILTER d._id == @id RETURN [d, DOCUMENT(@id)]", { "@c": name, id }),
    ).toMatchObject([[{ _id: id }, { _id: id }]]);
    expect(await ask(name, "FOR v, e IN OUTBOUND @id GRAPH 'g' RETURN [v._id, e._id, e._from]", { id })).toEqual([
      [`${name}/b`, `${edges}/e`, id],
    ]);
    expect(await ask(name, "RETURN LENGTH(GRAPH_PATHS('g'))", {})).toEqual([3]);
    const action = "(name) => db._collection(name).document('a')._id";
    expect(
      await client.ok("POST", "/_api/transaction", { collections: { read: name }, action, params: name }),
    ).toMatchObject({ result: id });
  });

  test("can be granted", async () => {
    const user = `reader${NAMES.indexOf(name)}`;
    await cluster.client().ok("POST", "/_api/user", { user, passwd: "pw" });
    await cluster.client().ok("PUT", `/_api/user/${user}/database/${encode(name)}`, { grant: "ro" });
    await cluster.client().ok("PUT", `/_api/user/${user}/database/${encode(name)}/${encode(name)}`, { grant: "rw" });
    const statusOf = async (collection: string) =>
      (await clientOf(name, user).post(`/_api/document/${encode(collection)}`, {})).status;
    expect([await statusOf(name), await statusOf(LONGEST)]).toEqual([202, 403]);
  });
});

test("a dump of all databases brings every name back", async () => {
  const contents = (): Promise<unknown[]> =>
    Promise.all(
      NAMES.map((name) =>
        ask(name, "FOR v, e IN 0..1 OUTBOUND @id GRAPH 'g' RETURN [v._id, e._id]", { id: `${name}/a` }),
      ),
    );
  const before = await contents();
  await tools.ok("dump all --all-databases");
  for (const name of NAMES) await cluster.client().ok("DELETE", `/_api/database/${encode(name)}`);
  await tools.ok("restore all --all-databases --create-database");
  expect(await contents()).toEqual(before);

  const name = NAMES[2] ?? "";
  const chosen = ["--server.database", name, "--collection", name.replace(",", "\\,")];
  expect(await tools.ok("export one", chosen)).toContain("Exported 3 documents");
});
