import type { VNode } from "preact";
import { path } from "../api/client.ts";
import { EDGE_COLLECTION, loadCount, loadProperties, shardedBy } from "../api/collections.ts";
import { goTo, linkTo } from "../app/place.ts";
import type { Level } from "../app/session.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Confirm } from "../widgets/dialog.tsx";
import { Field, type FormValues } from "../widgets/form.tsx";
import { formatCount } from "../widgets/format.ts";
import { PageHeader, Tabs, Tile } from "../widgets/layout.tsx";
import { Problem, toast } from "../widgets/notices.tsx";
import { Documents } from "./documents.tsx";
import { Indexes } from "./indexes.tsx";

const PARTS = ["documents", "indexes"] as const;

export function CollectionPage({ name, part }: { name: string; part: string | undefined }): VNode {
  const { db, user, readOnly } = useWorkspace();
  const { data: properties, error } = useRemote(name, (db) => loadProperties(db, name));
  const count = useRemote(name, (db) => loadCount(db, name));
  const { data: grant } = useRemote(name, (db) =>
    user === undefined ? undefined : db.get<{ result: Level }>(path`/_api/user/${user}/database/${db.name}/${name}`),
  );
  const cannotWrite =
    grant === undefined || grant.result === "rw"
      ? undefined
      : `This needs write access to the collection '${name}', which '${user}' does not have.`;
  const cannotManage = cannotWrite ?? readOnly;
  const chosen = PARTS.find((each) => each === part) ?? "documents";

  const drop = async (values: FormValues): Promise<void> => {
    if (values.text("name") !== name) throw new Error("that is not the collection's name");
    await db.send("DELETE", path`/_api/collection/${name}`);
    toast(`Dropped ${name}.`);
    goTo(db.name, "collections");
  };

  return (
    <>
      <PageHeader title={name} parent={{ title: "Collections", href: linkTo(db.name, "collections") }}>
        {properties && (
          <Confirm
            icon="trash"
            denied={cannotManage}
            question={`Drop ${name}?`}
            consequence={
              <>
                <p>All its documents and indexes are deleted. This cannot be undone.</p>
                <Field label="Type its name to confirm" name="name" required autofocus />
              </>
            }
            action="Drop"
            onConfirm={drop}
          >
            Drop
          </Confirm>
        )}
      </PageHeader>
      <Problem error={error} />
      {properties && (
        <>
          <div class="tiles">
            <Tile label={properties.type === EDGE_COLLECTION ? "Edges" : "Documents"}>
              {count.data === undefined ? "–" : formatCount(count.data)}
            </Tile>
            <Tile label={`Shards, by ${shardedBy(properties)}`}>{properties.numberOfShards}</Tile>
            <Tile label="Replication factor">{properties.replicationFactor}</Tile>
            <Tile label="Write concern">{properties.writeConcern}</Tile>
          </div>
          <Tabs tabs={PARTS} chosen={chosen} onChoose={(tab) => goTo(db.name, "collections", name, tab)} />
          {chosen === "documents" ? (
            <Documents collection={properties} denied={cannotWrite} onChanged={count.reload} />
          ) : (
            <Indexes collection={name} denied={cannotManage} />
          )}
        </>
      )}
    </>
  );
}
