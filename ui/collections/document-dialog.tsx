/** Edits one document. A save replaces only a revision that the user has been shown. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { path } from "../api/client.ts";
import { EDGE_COLLECTION, type Properties } from "../api/collections.ts";
import { type Document, isConflict, readDocument, removeDocument, replaceDocument } from "../api/documents.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Editor } from "../editor/editor.tsx";
import { parseObject } from "../editor/json-object.ts";
import { Confirm, Dialog } from "../widgets/dialog.tsx";
import { Form } from "../widgets/form.tsx";
import { prettyJson } from "../widgets/format.ts";
import { Problem, toast } from "../widgets/notices.tsx";

interface Props {
  readonly collection: Properties;
  onChanged(): void;
  onClose(): void;
}

export function NewDocumentDialog({ collection, onChanged, onClose }: Props): VNode {
  const { db } = useWorkspace();
  const blank = collection.type === EDGE_COLLECTION ? prettyJson({ _from: "", _to: "" }) : "{\n  \n}";
  const [text, setText] = useState(blank);
  const insert = async (): Promise<void> => {
    const body = parseObject(text, "the document");
    const { _id } = await db.send<Document>("POST", path`/_api/document/${collection.name}`, body);
    toast(`Created ${_id}.`);
    onChanged();
    onClose();
  };
  return (
    <Dialog wide title={`New document in ${collection.name}`} onClose={guarded(text !== blank, onClose)}>
      <Form action="Create" onSubmit={insert} onCancel={onClose}>
        <Editor label="Document" text={text} onChange={setText} autofocus />
      </Form>
    </Dialog>
  );
}

export function DocumentDialog(props: Props & { documentKey: string; denied: string | undefined }): VNode | null {
  const { collection, documentKey, denied, onClose } = props;
  const { data: stored, error } = useRemote(documentKey, (db) => readDocument(db, collection.name, documentKey));
  if (stored === undefined && error === undefined) return null;
  if (stored !== undefined && denied === undefined) return <EditDialog {...props} stored={stored} />;
  return (
    <Dialog wide title={`${collection.name}/${documentKey}`} onClose={onClose}>
      <Problem error={error} />
      {stored && <Editor label="Document" text={prettyJson(stored)} />}
      {denied && <p class="notice warn">You cannot edit it. {denied}</p>}
    </Dialog>
  );
}

function EditDialog({ collection, stored, onChanged, onClose }: Props & { stored: Document }): VNode {
  const { db } = useWorkspace();
  // Held here, so that loading the document again, as a new login does, cannot put a later revision under the text.
  const [original] = useState(stored);
  const [text, setText] = useState(() => editable(original));
  const [theirs, setTheirs] = useState<Document>();
  const seen = theirs ?? original;

  const attempt = async (change: Promise<unknown>, outcome: string): Promise<void> => {
    try {
      await change;
    } catch (cause) {
      if (!isConflict(cause)) throw cause;
      setTheirs(await readDocument(db, collection.name, original._key));
      throw new Error("somebody else has changed this document, so it was left as it is", { cause });
    }
    toast(`${outcome} ${original._id}.`);
    onChanged();
    onClose();
  };
  const save = async (): Promise<void> =>
    attempt(replaceDocument(db, collection.name, seen, parseObject(text, "the document")), "Saved");
  const remove = (
    <Confirm
      icon="trash"
      question={`Delete ${original._id}?`}
      consequence="This cannot be undone."
      action="Delete"
      onConfirm={() => attempt(removeDocument(db, collection.name, seen), "Deleted")}
    >
      Delete
    </Confirm>
  );

  return (
    <Dialog wide title={original._id} onClose={guarded(text !== editable(original), onClose)}>
      <Form
        action={theirs ? "Replace their version" : "Save"}
        tone={theirs ? "danger" : "primary"}
        aside={remove}
        onSubmit={save}
        onCancel={onClose}
      >
        <div class="row">
          <div class="field">
            <small>{theirs ? "Your version" : `Revision ${original._rev}`}</small>
            {/* Replacing their version takes the button, so that pressing Ctrl-Enter twice cannot do it. */}
            <Editor label="Document" text={text} onChange={setText} onSubmit={theirs && (() => {})} autofocus />
          </div>
          {theirs && (
            <div class="field">
              <small>Their version, revision {theirs._rev}</small>
              <Editor label="Their version" text={editable(theirs)} />
            </div>
          )}
        </div>
      </Form>
    </Dialog>
  );
}

function editable({ _id, _key, _rev, ...attributes }: Document): string {
  return prettyJson(attributes);
}

/** Escape is easily pressed by mistake. */
function guarded(isEdited: boolean, close: () => void): () => void {
  return () => {
    if (!isEdited || confirm("Discard your changes?")) close();
  };
}
