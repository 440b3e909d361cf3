import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { goTo } from "../app/place.ts";
import { useWorkspace } from "../app/workspace.ts";
import { CopyFields, copiesIn } from "../collections/copy-fields.tsx";
import { Button } from "../widgets/button.tsx";
import { FormDialog } from "../widgets/dialog.tsx";
import { Choice, Field, type FormValues } from "../widgets/form.tsx";
import { type Graph, KINDS, type Kind } from "./definition.ts";

export function CreateGraphDialog({ onClose }: { onClose(): void }): VNode {
  const { db } = useWorkspace();
  const [kind, setKind] = useState<Kind>("general");
  /** Each edge definition has a number that names its fields. */
  const [rows, setRows] = useState([0]);
  const hasAttribute = kind === "smart" || kind === "disjoint";
  const isSmart = hasAttribute || kind === "enterprise";

  const create = async (values: FormValues): Promise<void> => {
    const edgeDefinitions = rows.map((row) => ({
      collection: values.text(`edges${row}`),
      from: values.list(`from${row}`),
      to: values.list(`to${row}`),
    }));
    const options = {
      ...(kind === "satellite" ? { replicationFactor: "satellite" } : copiesIn(values)),
      smartGraphAttribute: values.text("attribute"),
      satellites: values.list("satellites"),
      isDisjoint: kind === "disjoint" || undefined,
    };
    const body = { name: values.text("name"), edgeDefinitions, orphanCollections: values.list("orphans"), options };
    const { graph } = await db.send<{ graph: Graph }>("POST", "/_api/gharial", { ...body, isSmart });
    goTo(db.name, "graphs", graph.name);
  };

  const addRow = (
    <Button icon="plus" onClick={() => setRows([...rows, Math.max(...rows) + 1])}>
      Edge definition
    </Button>
  );
  return (
    <FormDialog wide title="New graph" action="Create" aside={addRow} onSubmit={create} onClose={onClose}>
      <div class="row">
        <Field label="Name" name="name" required autofocus />
        <Choice label="Kind" options={Object.entries(KINDS) as [Kind, string][]} value={kind} onChange={setKind} />
      </div>
      {rows.map((row) => (
        <div key={row} class="row">
          <Field label="Edge collection" name={`edges${row}`} required />
          <Field label="From collections" name={`from${row}`} required />
          <Field label="To collections" name={`to${row}`} required />
          {rows.length > 1 && (
            <Button
              icon="close"
              label="Remove this edge definition"
              onClick={() => setRows(rows.filter((each) => each !== row))}
            />
          )}
        </div>
      ))}
      <Field
        label="Vertex collections without edges"
        name="orphans"
        hint="Separate collections by commas. Those that do not exist are created."
      />
      {isSmart && (
        <div class="row">
          {hasAttribute && (
            <Field label="Smart attribute" name="attribute" hint="Vertices with one value share a shard" required />
          )}
          <Field label="Satellite collections" name="satellites" hint="Kept whole on every DB server" />
        </div>
      )}
      {kind !== "satellite" && <CopyFields />}
    </FormDialog>
  );
}
