import type { Json } from "../support/client.ts";
import type { Step } from "./stories.ts";

/** `{ _key: "k1", n: 1, odd: true }` and so on. */
export function numbered(count: number): Json[] {
  return Array.from({ length: count }, (_, i) => ({ _key: `k${i + 1}`, n: i + 1, odd: i % 2 === 0 }));
}

/** `body` has the rest of the request. */
export function aql(query: string, body: Json = {}): Step {
  return { send: "POST /_api/cursor", body: { query, ...body }, status: 201 };
}

export function gives(query: string, result: unknown[], body: Json = {}): Step {
  return { ...aql(query, body), has: { result } };
}

export function fails(query: string, status: number, errorNum: number, body: Json = {}): Step {
  return { ...aql(query, body), status, errorNum };
}
