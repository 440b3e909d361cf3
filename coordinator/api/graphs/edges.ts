/** The edges of one vertex in one collection, whether or not a graph has them. */
import { refusal } from "../../../common/errors.ts";
import { requireStream } from "../../auth/transaction-access.ts";
import { checkReplySize } from "../../data/reply-size.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { confirmingDirtyReads } from "../dirty-reads.ts";
import { permissionsOf } from "../queries/options.ts";

export const EDGE_ROUTES: readonly Route[] = [
  route("GET", "/_api/edges/:collection", "collection:read", confirmingDirtyReads(edgesOfVertex)),
];

const OUTBOUND = "FOR edge IN @@edges FILTER edge._from == @vertex RETURN edge";
const INBOUND = "FOR edge IN @@edges FILTER edge._to == @vertex RETURN edge";
/** A loop is listed once. */
const ANY = `
  LET outgoing = (${OUTBOUND})
  LET incoming = (FOR edge IN @@edges FILTER edge._to == @vertex AND edge._from != @vertex RETURN edge)
  FOR edge IN APPEND(outgoing, incoming) RETURN edge`;
const QUERIES = { out: OUTBOUND, outbound: OUTBOUND, in: INBOUND, inbound: INBOUND, any: ANY } as const;

async function edgesOfVertex(request: ApiRequest): Promise<Reply> {
  const { api, collection, database, query, transactionId } = request;
  if (collection.type !== "edge") {
    throw refusal("ARANGO_COLLECTION_TYPE_INVALID", `invalid collection type: '${collection.name}' holds no edges`);
  }
  const vertex = query.string("vertex");
  if (!vertex?.includes("/")) throw refusal("ARANGO_DOCUMENT_HANDLE_BAD", "'vertex' must be the _id of a document");
  const direction = query.choice("direction", ["out", "outbound", "in", "inbound", "any"]) ?? "any";
  const edges = await api.cluster.queries.all(
    {
      database,
      text: QUERIES[direction],
      parameters: { "@edges": collection.name, vertex },
      options: {},
      user: null,
      permissions: permissionsOf(request),
      transaction: transactionId === undefined ? undefined : requireStream(request, transactionId, "use"),
    },
    request.cancelled,
  );
  checkReplySize(
    edges.reduce((sum, text) => sum + text.length, 0),
    api.cluster.limits,
  );
  const stats = `{"scannedIndex":${edges.length},"filtered":0}`;
  return { status: 200, body: `{"edges":[${edges.join(",")}],"error":false,"code":200,"stats":${stats}}` };
}
