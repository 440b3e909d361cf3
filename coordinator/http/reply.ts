import type { Readable } from "node:stream";
import type { ErrorFields } from "../../common/errors.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";

export type Headers = Readonly<Record<string, string>>;

export interface Reply {
  readonly status: number;
  /** JSON text, so that stored documents can be spliced in without being parsed. */
  readonly body?: string;
  /** The content type of a body that is not JSON. */
  readonly type?: string;
  readonly headers?: Headers;
  /** That of the body, if it is an error. For the metrics. */
  readonly errorNum?: number;
  /** In place of `body`: one that is sent as it comes, such as another coordinator's. `headers` are then complete. */
  readonly relayed?: Readable;
}

export function json(status: number, value: Value, headers?: Headers): Reply {
  return { status, body: stringifyJson(value), headers };
}

/** The envelope that most routes put around their answer. */
export function success(fields: ValueObject, status = 200, headers?: Headers): Reply {
  return json(status, { error: false, code: status, ...fields }, headers);
}

export function failure({ code, errorNum, errorMessage, extra }: ErrorFields, headers?: Headers): Reply {
  const revision = extra?._rev;
  const reply = json(
    code,
    { error: true, code, errorNum, errorMessage, ...(extra as ValueObject | undefined) },
    typeof revision === "string" ? { ...headers, etag: entityTag(revision) } : headers,
  );
  return { ...reply, errorNum };
}

export function entityTag(revision: string): string {
  return `"${revision}"`;
}

/** The path of something in a collection. Each name may be any text. */
export function locationOf(database: string, api: string, collection: string, last: string): string {
  return `/_db/${encodeURIComponent(database)}/_api/${api}/${encodeURIComponent(collection)}/${encodeURIComponent(last)}`;
}
