/**
 * API tests as data: a story is a few requests, each with the answer that it must get.
 *
 * Anywhere in a step, `$c` stands for a name that no other story has, and `$rev` for the revision in the latest `ETag`.
 * `$t1`, `$t2` and so on are the ids of the transactions that the story has begun.
 * `$cursor` and `$job` are the ids of its latest cursor and job.
 * Steps take turns among the coordinators, so every story also shows that a change has reached them all.
 */
import { expect, test } from "vitest";
import type { Headers, Json } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { Begun } from "../support/transactions.ts";

export interface Step {
  /** The method and the path. */
  readonly send: string;
  readonly body?: unknown;
  readonly headers?: Headers;
  readonly status: number;
  readonly errorNum?: number;
  /** The reply's body may have further attributes. */
  readonly has?: object;
  /** The whole body. */
  readonly is?: unknown;
  /** A part of the body's text. */
  readonly says?: string;
  readonly replyHeaders?: Headers;
}

export interface Story {
  readonly name: string;
  /** If present, the collection `$c` is made first, with these options. */
  readonly collection?: Json;
  /** Inserted into `$c` first. */
  readonly documents?: readonly Json[];
  readonly steps: readonly Step[];
}

interface Names {
  readonly c: string;
  rev: string;
  cursor: string;
  job: string;
  readonly transactions: string[];
}

export const ANY_TEXT: unknown = expect.any(String);

let storiesTold = 0;

export function tell(cluster: TestCluster, stories: readonly Story[]): void {
  test.each(stories)("$name", async ({ collection, documents, steps }) => {
    const names: Names = { c: `story${++storiesTold}`, rev: "", cursor: "", job: "", transactions: [] };
    const setUp: Step[] = [];
    if (collection ?? documents) {
      const body = { name: "$c", numberOfShards: 3, replicationFactor: 2, ...collection };
      setUp.push({ send: "POST /_api/collection", body, status: 200 });
    }
    for (const body of documents ?? []) setUp.push({ send: "POST /_api/document/$c", body, status: 202 });

    for (const [index, template] of [...setUp, ...steps].entries()) {
      const { send, body, headers } = filledIn(template, names);
      const [method = "", path = ""] = send.split(" ");
      const reply = await cluster.client(index % cluster.urls.length).request(method, path, body, headers);
      names.rev = reply.headers.etag?.slice(1, -1) ?? names.rev;
      names.job = String(reply.headers["x-arango-async-id"] ?? names.job);
      if (reply.body?.hasMore) names.cursor = String(reply.body.id);
      if (path.endsWith("/begin") && reply.status === 201) names.transactions.push((reply.body.result as Begun).id);

      const want = filledIn(template, names);
      const where = `step ${index - setUp.length + 1}, ${send}, answered ${reply.text.slice(0, 500)}`;
      expect(reply.status, where).toBe(want.status);
      if (want.errorNum !== undefined) {
        const error = { error: true, code: want.status, errorNum: want.errorNum, errorMessage: ANY_TEXT };
        expect(reply.body, where).toMatchObject(error);
      }
      if (want.has !== undefined) expect(reply.body, where).toMatchObject(want.has);
      if (want.is !== undefined) expect(reply.body, where).toEqual(want.is);
      if (want.says !== undefined) expect(reply.text, where).toContain(want.says);
      if (want.replyHeaders !== undefined) expect(reply.headers, where).toMatchObject(want.replyHeaders);
    }
  });
}

function filledIn<T>(template: T, names: Names): T {
  if (typeof template === "string") {
    return template
      .replace(/\$c\b/g, names.c)
      .replaceAll("$rev", names.rev)
      .replaceAll("$cursor", names.cursor)
      .replaceAll("$job", names.job)
      .replace(/\$t(\d)/g, (placeholder, n: string) => names.transactions[Number(n) - 1] ?? placeholder) as T;
  }
  if (Array.isArray(template)) return template.map((item) => filledIn(item, names)) as T;
  if (typeof template !== "object" || template?.constructor !== Object) return template;
  return Object.fromEntries(filledIn(Object.entries(template), names)) as T;
}
