import type { Host, HostRequest, HostResponse } from "./host.ts";

/** The requests after which a collection's name may mean another collection, or none. */
const DROPS_OR_RENAMES = /^(DELETE \S*\/_api\/(collection|database|gharial)\/|PUT \S*\/rename\b)/;

/** What all the objects of one environment share. Every request passes through it. */
export class Session {
  readonly #host: Host;
  /** Whether this is the inside of a JavaScript transaction. */
  readonly onServer: boolean;
  /** By database and name. They save `db.<name>` a request each time that it is written. */
  readonly collections = new Map<string, object>();
  /** The stream transaction that requests belong to unless they name another. */
  transactionId: string | undefined;

  constructor(host: Host, onServer: boolean) {
    this.#host = host;
    this.onServer = onServer;
  }

  request(request: HostRequest): HostResponse {
    if (DROPS_OR_RENAMES.test(`${request.method} ${request.path}`)) this.collections.clear();
    if (this.transactionId === undefined) return this.#host.request(request);
    return this.#host.request({ ...request, headers: { "x-arango-trx-id": this.transactionId, ...request.headers } });
  }
}
