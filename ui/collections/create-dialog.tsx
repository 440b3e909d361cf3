import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type CollectionName, EDGE_COLLECTION } from "../api/collections.ts";
import { goTo } from "../app/place.ts";
import { useWorkspace } from "../app/workspace.ts";
import { FormDialog } from "../widgets/dialog.tsx";
import { Check, Choice, Field, type FormValues } from "../widgets/form.tsx";
import { CopyFields, copiesIn } from "./copy-fields.tsx";

const TYPES = [
  ["", "Documents"],
  [String(EDGE_COLLECTION), "Edges"],
] as const;

const PLACEMENTS = [
  ["own", "Shards of its own"],
  ["like", "Beside the shards of another collection"],
  ["satellite", "A satellite, whole on every DB server"],
] as const;

export function CreateCollectionDialog(props: { existing: readonly CollectionName[]; onClose(): void }): VNode {
  const { db } = useWorkspace();
  const [placement, setPlacement] = useState<(typeof PLACEMENTS)[number][0]>("own");
  const create = async (values: FormValues): Promise<void> => {
    const { name } = await db.send<CollectionName>("POST", "/_api/collection", {
      name: values.text("name"),
      type: values.number("type"),
      shardKeys: values.list("shardKeys"),
      distributeShardsLike: values.text("like"),
      waitForSync: values.flag("waitForSync"),
      ...(placement === "satellite" ? { replicationFactor: "satellite" } : copiesIn(values)),
    });
    goTo(db.name, "collections", name);
  };
  const placements = PLACEMENTS.filter(([kind]) => kind !== "like" || props.existing.length > 0);
  return (
    <FormDialog title="New collection" action="Create" onSubmit={create} onClose={props.onClose}>
      <div class="row">
        <Field label="Name" name="name" required autofocus />
        <Choice label="Type" name="type" options={TYPES} />
      </div>
      <Choice label="Placement" options={placements} value={placement} onChange={setPlacement} />
      {placement === "own" && <CopyFields />}
      {placement === "like" && (
        <Choice
          label="Distribute shards like"
          name="like"
          hint="Joins and transactions between the two then stay on one server."
          options={props.existing.map(({ name }) => [name, name])}
        />
      )}
      {placement !== "satellite" && (
        <Field
          label="Shard keys"
          name="shardKeys"
          placeholder="_key"
          hint="Attributes, separated by commas. With any but _key, the server chooses each document's key."
        />
      )}
      <Check name="waitForSync">Sync every write to disk before answering</Check>
    </FormDialog>
  );
}
