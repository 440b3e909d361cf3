/** Readers of the change feed, as a client would write them. */
import { get, type IncomingMessage } from "node:http";
import type { Client, Headers, Json } from "./client.ts";

export interface Change {
  readonly tick: string;
  readonly transaction: string;
  readonly collection: string;
  readonly key: string | null;
  readonly type: string;
  readonly old: Json | null;
  readonly new: Json | null;
}

export interface FeedPage {
  readonly changes: Change[];
  readonly lastTick: string;
}

export function pageOf(client: Client, query = ""): Promise<FeedPage> {
  return client.ok("GET", `/_api/changes?${query}`);
}

export async function tickNow(client: Client): Promise<string> {
  return (await pageOf(client)).lastTick;
}

export interface StreamedEvent {
  readonly id?: string;
  readonly event?: string;
  readonly data?: Change & { readonly errorNum?: number };
}

export async function openStream(client: Client, query: string, headers: Headers = {}) {
  const options = { headers: { accept: "text/event-stream", ...headers } };
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    get(`${client.url}/_api/changes?${query}`, options, resolve).on("error", reject),
  );
  async function* events(): AsyncGenerator<StreamedEvent> {
    let rest = "";
    for await (const chunk of response.setEncoding("utf8")) {
      const blocks = (rest + chunk).split("\n\n");
      rest = blocks.pop() ?? "";
      for (const block of blocks) {
        const { id, event, data } = Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s)));
        if (data !== undefined) yield { id, event, data: JSON.parse(data) };
      }
    }
  }
  const all = events();
  const take = async (count: number): Promise<StreamedEvent[]> => {
    const taken: StreamedEvent[] = [];
    while (taken.length < count) taken.push((await all.next()).value);
    return taken;
  };
  return { status: response.statusCode, events: all, take, close: () => void response.destroy() };
}

/** A database as the feed tells it. It throws at a change that does not follow on from what it has. */
export class Replay {
  readonly collections = new Map<string, Map<string, Json>>();
  tick: string;

  constructor(tick: string) {
    this.tick = tick;
  }

  /** Resolves to the number of changes. */
  async advance(client: Client, query = ""): Promise<number> {
    const { changes, lastTick } = await pageOf(client, `from=${this.tick}&${query}`);
    for (const change of changes) this.#apply(change);
    this.tick = lastTick;
    return changes.length;
  }

  /** `undefined` while the collection has no documents. */
  sumOf(collection: string, attribute: string): number | undefined {
    const documents = [...(this.collections.get(collection)?.values() ?? [])];
    return documents.length === 0 ? undefined : documents.reduce((sum, each) => sum + Number(each[attribute]), 0);
  }

  #apply({ type, collection, key, old, new: current }: Change): void {
    const documents = this.collections.get(collection);
    if (type === "createCollection" || type === "truncate") this.collections.set(collection, new Map());
    if (key === null) return;
    if (documents === undefined || documents.get(key)?._rev !== old?._rev) {
      throw new Error(`the ${type} of ${collection}/${key} does not follow on from ${documents?.get(key)?._rev}`);
    }
    if (current === null) documents.delete(key);
    else documents.set(key, current);
  }
}
