import type { VNode } from "preact";
import { useState } from "preact/hooks";
import {
  type CollectionName,
  EDGE_COLLECTION,
  loadCollections,
  loadCount,
  loadProperties,
  shardedBy,
} from "../api/collections.ts";
import { linkTo } from "../app/place.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Opener } from "../widgets/dialog.tsx";
import { NameFilter } from "../widgets/form.tsx";
import { counted, formatCount } from "../widgets/format.ts";
import { PageHeader, Table } from "../widgets/layout.tsx";
import { Badge, Empty, Problem } from "../widgets/notices.tsx";
import { CreateCollectionDialog } from "./create-dialog.tsx";

/** Each row costs two requests. */
const MAX_ROWS = 100;

export function CollectionsPage(): VNode {
  const { readOnly } = useWorkspace();
  const { data: all, error } = useRemote("collections", loadCollections);
  const [filter, setFilter] = useState("");
  const matching = all?.filter(({ name }) => name.toLowerCase().includes(filter)) ?? [];
  return (
    <>
      <PageHeader title="Collections">
        <NameFilter label="Filter collections" onChange={setFilter} />
        <Opener
          tone="primary"
          icon="plus"
          denied={readOnly}
          dialog={(close) => <CreateCollectionDialog existing={all ?? []} onClose={close} />}
        >
          New collection
        </Opener>
      </PageHeader>
      <Problem error={error} />
      {all && matching.length === 0 && (
        <Empty icon="collections" title={all.length === 0 ? "No collections yet" : "No collection matches"}>
          A collection holds documents, or the edges between them.
        </Empty>
      )}
      {matching.length > 0 && (
        <Table columns={["Name", "Type", ">Documents", ">Shards", ">Copies", "Sharded by"]}>
          {matching.slice(0, MAX_ROWS).map((collection) => (
            <Row key={collection.name} {...collection} />
          ))}
        </Table>
      )}
      {matching.length > MAX_ROWS && (
        <p class="muted">Filter to see the other {counted(matching.length - MAX_ROWS, "collection")}.</p>
      )}
    </>
  );
}

function Row({ name, type }: CollectionName): VNode {
  const { db } = useWorkspace();
  const { data: properties } = useRemote(name, (db) => loadProperties(db, name));
  const count = useRemote(name, (db) => loadCount(db, name));
  return (
    <tr>
      <th scope="row">
        <a href={linkTo(db.name, "collections", name)}>{name}</a>
      </th>
      <td>{type === EDGE_COLLECTION ? <Badge tone="busy">Edges</Badge> : <Badge>Documents</Badge>}</td>
      <td class="number">
        {count.error ? <Badge tone="bad">Unavailable</Badge> : count.data !== undefined && formatCount(count.data)}
      </td>
      <td class="number">{properties?.numberOfShards}</td>
      <td class="number">{properties?.replicationFactor}</td>
      <td>
        <span class="mono">{properties && shardedBy(properties)}</span>
        {properties?.distributeShardsLike && <span class="muted"> like {properties.distributeShardsLike}</span>}
      </td>
    </tr>
  );
}
