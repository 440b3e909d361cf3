/** The reads that need no plan: documents by key, and the edges of vertices. Each is one call to each server. */
import type { EdgesRequest, KeysRequest, ShardRequest } from "../aql/run/dispatch.ts";
import type { BranchRef, Page, ReadPoint, Target } from "../proto/generated/messages.ts";
import { type SharedCall, shardTarget } from "./leaders.ts";
import type { ClusterLinks } from "./links.ts";
import type { Snapshot } from "./snapshots.ts";

/** Stands for a document that does not exist, among the lines of a page. */
export const NO_DOCUMENT = "null";

/** Who reads, and what it is to see. */
export interface Reader {
  readonly links: ClusterLinks;
  readonly snapshot: Snapshot;
  /** More reads will follow. */
  readonly keepSnapshot: boolean;
  /** Present in a transaction. */
  readonly own?: {
    readonly asOfSerial: number;
    /** Its branch, if it has writes in that group. */
    branchAt(target: Target): BranchRef | undefined;
  };
}

export function readPointOf({ snapshot, keepSnapshot, own }: Reader): ReadPoint {
  return { timestamp: snapshot.timestamp, keepSnapshot, asOfSerial: own?.asOfSerial ?? 0 };
}

/** Every key must be a legal one. */
export function getDocuments(reader: Reader, requests: readonly KeysRequest[]): Promise<Page[]> {
  return pagesOf(reader, requests, "GetDocuments", (some, targets) => ({
    point: readPointOf(reader),
    parts: some.map(({ collection, shard, keys, attributes = [] }, place) => {
      const target = targets[place] as Target;
      return {
        target: shardTarget(target, collection, shard),
        branch: reader.own?.branchAt(target),
        keys: isSameList(keys, some[place - 1]?.keys) ? "" : keys.join("\n"),
        attributes,
      };
    }),
  }));
}

/** The stored text, or "", for at least the first of the keys. */
export async function getTexts(reader: Reader, request: KeysRequest): Promise<string[]> {
  const [page] = await getDocuments(reader, [request]);
  return (page as Page).text.split("\n").map((text) => (text === NO_DOCUMENT ? "" : text));
}

export function expand(reader: Reader, requests: readonly EdgesRequest[]): Promise<Page[]> {
  return pagesOf(reader, requests, "Expand", (some, targets) => ({
    point: readPointOf(reader),
    parts: some.map(({ collection, shard, index, vertices, after, limit, usesCache }, place) => {
      const target = targets[place] as Target;
      return {
        target: shardTarget(target, collection, shard),
        branch: reader.own?.branchAt(target),
        index,
        vertices: isSameList(vertices, some[place - 1]?.vertices) ? "" : JSON.stringify(vertices),
        after,
        limit,
        usesCache,
      };
    }),
  }));
}

/** In a general graph, or with custom shard keys, every shard is asked the same. A server is sent that once. */
function isSameList(list: readonly string[], before: readonly string[] | undefined): boolean {
  return list === before || (list.length === before?.length && list.every((item, place) => item === before[place]));
}

async function pagesOf<M extends "GetDocuments" | "Expand", R extends ShardRequest>(
  { links, snapshot }: Reader,
  requests: readonly R[],
  method: M,
  request: SharedCall<M, R>["request"],
): Promise<Page[]> {
  const choosing = snapshot.whenReady(requests);
  if (choosing !== undefined) await choosing;
  const pages = new Array<Page>(requests.length);
  for (const { places, reply } of await links.leaders.callAll(requests, { method, request })) {
    snapshot.accept(reply.validity);
    for (const [index, place] of places.entries()) pages[place] = reply.pages[index] as Page;
  }
  return pages;
}
