import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { path } from "../api/client.ts";
import { REFRESH_MS } from "../api/cluster.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Confirm, FormDialog, Opener } from "../widgets/dialog.tsx";
import { Check, Choice, Field, type FormValues } from "../widgets/form.tsx";
import { formatCount } from "../widgets/format.ts";
import { Progress, Table } from "../widgets/layout.tsx";
import { Badge, Problem, toast } from "../widgets/notices.tsx";

interface Index {
  readonly name: string;
  readonly type: string;
  /** Those of an inverted index are objects. */
  readonly fields: readonly (string | { readonly name: string })[];
  readonly storedValues?: readonly string[];
  readonly unique?: boolean;
  readonly global?: boolean;
  readonly sparse?: boolean;
  readonly expireAfter?: number;
  readonly selectivityEstimate?: number;
  /** In percent, while it is being built. */
  readonly progress?: number;
}

const BUILT_IN = ["primary", "edge"];
const TYPES = [
  ["persistent", "Persistent"],
  ["ttl", "TTL, which expires documents"],
] as const;

export function Indexes({ collection, denied }: { collection: string; denied: string | undefined }): VNode {
  const { db } = useWorkspace();
  const { data, error, reload } = useRemote(
    collection,
    (db) => db.get<{ indexes: Index[] }>(path`/_api/index?collection=${collection}&withHidden=true`),
    REFRESH_MS,
  );
  return (
    <>
      <div class="actions">
        <span class="grow muted">Reads and writes go on while an index is built.</span>
        <Opener
          tone="primary"
          icon="plus"
          denied={denied}
          dialog={(close) => <CreateIndexDialog collection={collection} onCreated={reload} onClose={close} />}
        >
          New index
        </Opener>
      </div>
      <Problem error={error} />
      <Table columns={["Name", "Type", "Fields", "Options", ">Selectivity", ""]}>
        {data?.indexes.map((index) => (
          <tr key={index.name}>
            <th scope="row">{index.name}</th>
            <td>{index.type}</td>
            <td class="mono wraps">
              {index.fields.map((field) => (typeof field === "string" ? field : field.name)).join(", ")}
            </td>
            <td>
              <Options {...index} />
            </td>
            <td class="number">
              {index.selectivityEstimate === undefined ? "–" : `${(100 * index.selectivityEstimate).toFixed(1)}%`}
            </td>
            <td class="controls">
              {!BUILT_IN.includes(index.type) && (
                <Confirm
                  icon="trash"
                  label={`Drop index ${index.name}`}
                  denied={denied}
                  question={`Drop the index ${index.name}?`}
                  consequence="The documents stay. Queries that use the index may become slower."
                  action="Drop"
                  onConfirm={() => db.send("DELETE", path`/_api/index/${collection}/${index.name}`).then(reload)}
                />
              )}
            </td>
          </tr>
        ))}
      </Table>
    </>
  );
}

function Options({ unique, global, sparse, expireAfter, storedValues = [], progress }: Index): VNode {
  return (
    <span class="badges">
      {unique && <Badge>Unique</Badge>}
      {global && <Badge>Global</Badge>}
      {sparse && <Badge>Sparse</Badge>}
      {expireAfter !== undefined && <Badge>Expires after {formatCount(expireAfter)} s</Badge>}
      {storedValues.length > 0 && <Badge>Stores {storedValues.join(", ")}</Badge>}
      {progress !== undefined && (
        <Progress done={progress} total={100} label="Built">
          {Math.floor(progress)}% built
        </Progress>
      )}
    </span>
  );
}

function CreateIndexDialog(props: { collection: string; onCreated(): void; onClose(): void }): VNode {
  const { db } = useWorkspace();
  const [type, setType] = useState<(typeof TYPES)[number][0]>("persistent");
  const create = async (values: FormValues): Promise<void> => {
    const options =
      type === "ttl"
        ? { expireAfter: values.number("expireAfter") }
        : { unique: values.flag("unique"), sparse: values.flag("sparse"), storedValues: values.list("storedValues") };
    const body = { type, name: values.text("name"), fields: values.list("fields"), ...options };
    const url = path`/_api/index?collection=${props.collection}`;
    const { name, isNewlyCreated } = await db.send<Index & { isNewlyCreated: boolean }>("POST", url, body);
    toast(isNewlyCreated ? `Built the index ${name}.` : `There is such an index already: ${name}.`);
    props.onCreated();
  };
  const fieldsHint =
    type === "ttl"
      ? "One attribute, which holds a date or seconds since 1970"
      : "Attribute paths, separated by commas. tags[*] indexes each element.";
  return (
    <FormDialog title="New index" action="Create" onSubmit={create} onClose={props.onClose}>
      <Field label="Fields" name="fields" hint={fieldsHint} required autofocus />
      <div class="row">
        <Choice label="Type" options={TYPES} value={type} onChange={setType} />
        <Field label="Name" name="name" placeholder="Generated" />
      </div>
      {type === "ttl" ? (
        <Field key="ttl" label="Expire after" name="expireAfter" type="number" min={0} hint="In seconds" required />
      ) : (
        <>
          <Field label="Stored values" name="storedValues" hint="Further attributes to keep in the index" />
          <Check name="unique">Unique: refuse a second document with the same values</Check>
          <Check name="sparse">Sparse: leave out documents that lack a value</Check>
        </>
      )}
    </FormDialog>
  );
}
