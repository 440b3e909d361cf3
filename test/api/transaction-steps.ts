/** Steps for stories about transactions. `n` counts the transactions of a story from 1. */
import type { Json } from "../support/client.ts";
import type { Step } from "./stories.ts";

export const BEGIN = "POST /_api/transaction/begin";
export const INSERT = "POST /_api/document/$c";
export const CONFLICT = { status: 409, errorNum: 1200 };
export const ABORTED = { status: 410, errorNum: 1654 };
export const UNKNOWN_ID = { status: 404, errorNum: 1655 };

export function begin(collections: Json = { write: "$c" }, options: Json = {}): Step {
  return { send: BEGIN, body: { collections, ...options }, status: 201, has: { result: { status: "running" } } };
}

export function commit(n: number): Step {
  const is = { error: false, code: 200, result: { id: `$t${n}`, status: "committed" } };
  return { send: `PUT /_api/transaction/$t${n}`, status: 200, is };
}

export function abort(n: number): Step {
  const is = { error: false, code: 200, result: { id: `$t${n}`, status: "aborted" } };
  return { send: `DELETE /_api/transaction/$t${n}`, status: 200, is };
}

export function statusIs(n: number, status: string): Step {
  return { send: `GET /_api/transaction/$t${n}`, status: 200, has: { result: { id: `$t${n}`, status } } };
}

export function inside(n: number, ...steps: Step[]): Step[] {
  return steps.map((step) => ({ ...step, headers: { ...step.headers, "x-arango-trx-id": `$t${n}` } }));
}

export function insert(body: unknown): Step {
  return { send: INSERT, body, status: 202 };
}

export function update(key: string, body: Json): Step {
  return { send: `PATCH /_api/document/$c/${key}`, body, status: 202 };
}

export function reads(key: string, has: Json): Step {
  return { send: `GET /_api/document/$c/${key}`, status: 200, has };
}

export function lacks(key: string): Step {
  return { send: `GET /_api/document/$c/${key}`, status: 404, errorNum: 1202 };
}

export function counts(count: number): Step {
  return { send: "GET /_api/collection/$c/count", status: 200, has: { count } };
}
