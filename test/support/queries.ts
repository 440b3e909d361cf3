import type { Client, Json } from "./client.ts";

export interface CursorReply<Row = unknown> {
  readonly result: Row[];
  readonly hasMore: boolean;
  readonly id?: string;
}

/** Each batch of a query. `body` has the rest of the request, such as `bindVars` and `options`. */
export async function* batchesOf<Row>(client: Client, query: string, body: Json = {}): AsyncGenerator<Row[]> {
  let reply = await client.ok<CursorReply<Row>>("POST", "/_api/cursor", { query, ...body });
  yield reply.result;
  while (reply.hasMore) {
    reply = await client.ok<CursorReply<Row>>("POST", `/_api/cursor/${reply.id}`);
    yield reply.result;
  }
}

export async function resultsOf<Row>(client: Client, query: string, body: Json = {}): Promise<Row[]> {
  const batches: Row[][] = [];
  for await (const batch of batchesOf<Row>(client, query, body)) batches.push(batch);
  return batches.flat();
}
