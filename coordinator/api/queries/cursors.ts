import { type ArangoError, refusal } from "../../../common/errors.ts";
import { userNameOf } from "../../auth/transaction-access.ts";
import type { Cursor } from "../../cursors/cursor.ts";
import { Options } from "../../http/options.ts";
import { failure, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Forwarding, forwarded, type Route, route } from "../../http/route.ts";
import { allowsDirtyReads, asPotentiallyDirty } from "../dirty-reads.ts";
import { transactional } from "../transactions/steps.ts";
import { batchReply, openCursor } from "./open.ts";
import { cursorTermsIn, optionsIn, statementIn } from "./options.ts";

const AT_CURSOR: Forwarding = {
  idIn: (request) => request.param("id"),
  whenAway: (_request, _id, silence) => failure(cursorNotFound(silence.message)),
};

export const CURSOR_ROUTES: readonly Route[] = [
  ...transactional([route("POST", "/_api/cursor", "database:read", create)]),
  ...forwarded(AT_CURSOR, [
    route("POST", "/_api/cursor/:id", "database:read", fetch),
    route("PUT", "/_api/cursor/:id", "database:read", fetch),
    route("POST", "/_api/cursor/:id/:batch", "database:read", fetch),
    route("DELETE", "/_api/cursor/:id", "database:read", remove),
  ]),
];

async function create(request: ApiRequest): Promise<Reply> {
  const body = new Options(await request.largeObject());
  const mayBeDirty = allowsDirtyReads(request, optionsIn(body).boolean("allowDirtyReads"));
  const opened = await openCursor(request, statementIn(body), cursorTermsIn(body));
  const reply = batchReply(opened, 201);
  return mayBeDirty && !opened.cursor.writes ? asPotentiallyDirty(reply) : reply;
}

async function fetch(request: ApiRequest): Promise<Reply> {
  const cursor = requireCursor(request);
  const batchId = request.param("batch");
  if (!/^\d{0,15}$/.test(batchId)) throw refusal("HTTP_BAD_PARAMETER", "a batch's id is a whole number");
  const batch = await request.api.cursors.fetch(
    cursor,
    batchId === "" ? undefined : Number(batchId),
    request.cancelled,
  );
  return batchReply({ cursor, batch }, 200);
}

function remove(request: ApiRequest): Reply {
  const cursor = requireCursor(request);
  request.api.cursors.close(cursor);
  return success({ id: cursor.parts.id }, 202);
}

/** One of another user, action or database is, to the caller, not there. */
function requireCursor(request: ApiRequest): Cursor {
  const cursor = request.api.cursors.find(request.param("id"));
  const isOwn = cursor?.parts.user === userNameOf(request.caller) && cursor.parts.action === request.action?.id;
  if (isOwn && cursor.parts.database.id === request.database.id) return cursor;
  throw cursorNotFound();
}

/** Clients compare the whole message to tell that a cursor has expired. */
function cursorNotFound(detail?: string): ArangoError {
  return refusal("CURSOR_NOT_FOUND", `cursor not found${detail ? `: ${detail}` : ""}`);
}
