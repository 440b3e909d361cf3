/** What the stories about graphs have in common. The graph is `$c`, its vertices `$c-v` and its edges `$c-e`. */
import type { Headers, Json } from "../support/client.ts";
import type { Step } from "./stories.ts";

export const GRAPH = "/_api/gharial/$c";
export const VERTICES = `${GRAPH}/vertex/$c-v`;
export const EDGES = `${GRAPH}/edge/$c-e`;
export const DEFINITION = { collection: "$c-e", from: ["$c-v"], to: ["$c-v"] };

export function graph(options: Json = {}, more: Json = {}): Step {
  const body = { name: "$c", edgeDefinitions: [DEFINITION], options, ...more };
  return { send: "POST /_api/gharial", body, status: 202 };
}

export function refused(step: Step, status: number, errorNum: number): Step {
  return { send: step.send, body: step.body, headers: step.headers, status, errorNum };
}

export function vertices(...documents: Json[]): Step {
  return { send: "POST /_api/import?collection=$c-v&type=array&complete=true", body: documents, status: 201 };
}

/** Between two keys of `$c-v`. */
export function edge(from: string, to: string, more: Json = {}, headers?: Headers): Step {
  return { send: `POST ${EDGES}`, body: { _from: `$c-v/${from}`, _to: `$c-v/${to}`, ...more }, headers, status: 202 };
}

export function count(collection: string, expected: number, headers?: Headers): Step {
  return { send: `GET /_api/collection/${collection}/count`, headers, status: 200, has: { count: expected } };
}

export function query(text: string, result: unknown[], headers?: Headers): Step {
  return { send: "POST /_api/cursor", body: { query: text }, headers, status: 201, has: { result } };
}

export function begin(...write: string[]): Step {
  return { send: "POST /_api/transaction/begin", body: { collections: { write }, lockTimeout: 0.05 }, status: 201 };
}
