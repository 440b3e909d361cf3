/** Who may use a view while its link is being built, which in a cluster is over too soon to test. */
import { expect, test } from "vitest";
import { readableViews, VIEW_ROUTES } from "../../coordinator/api/views.ts";
import type { ApiRequest } from "../../coordinator/http/request.ts";
import { collectionSpec, Scene } from "./agency/scene.ts";

function requestWith(grant: string): ApiRequest {
  const scene = new Scene({});
  const { plan } = scene;
  const collection = scene.run({ kind: "createCollection", spec: collectionSpec("books") });
  const settings = { primarySort: [], storedValues: [] };
  const spec = { database: 1, name: "v", type: "arangosearch", settings } as const;
  scene.run({ kind: "createView", spec, members: [{ kind: "link", collection, link: {} }] });
  expect(plan.collections.get(collection)?.indexes).toMatchObject([{ ready: false }]);
  const user = { name: "guest", databases: [["_system", "rw"]], collections: [["_system", [["books", grant]]]] };
  const request = { plan, database: plan.databases.get(1), caller: { kind: "user", user }, param: () => "v" };
  const api = { cluster: { agency: { change: scene.run.bind(scene) } } };
  return { ...request, api, object: () => ({}) } as unknown as ApiRequest;
}

test("a view is listed only for those who may read the collection of a link that is being built", () => {
  expect(["ro", "none"].map((grant) => readableViews(requestWith(grant)).length)).toEqual([1, 0]);
});

test.each(VIEW_ROUTES.filter(({ path }) => path.includes(":view")))("$method $path refuses others", async (route) => {
  await expect(async () => route.handle(requestWith("none"))).rejects.toMatchObject({ code: 403 });
});
