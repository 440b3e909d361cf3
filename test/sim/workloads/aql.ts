import type { Value, ValueObject } from "../../../common/values/value.ts";
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import type { QueryRequest } from "../../../coordinator/queries/queries.ts";

export interface Extras extends Partial<Pick<QueryRequest, "options" | "transaction" | "database">> {
  /** Called between batches, as a slow client would pause. */
  pause?(): Promise<void>;
}

export async function aql(
  { queries, plan }: Coordinator,
  text: string,
  parameters: ValueObject = {},
  extras: Extras = {},
): Promise<Value[]> {
  const permissions = { allows: () => true, denial: () => new Error("denied") };
  const database = plan.databases.get(1) as QueryRequest["database"];
  const request = { database, text, parameters, options: {}, user: null, permissions, ...extras };
  const execution = queries.start(request, await queries.prepare(request));
  const results: Value[] = [];
  try {
    for (let texts = await execution.next(); texts !== undefined; texts = await execution.next()) {
      for (const result of texts) results.push(JSON.parse(result));
      await extras.pause?.();
    }
    return results;
  } finally {
    execution.close();
  }
}
