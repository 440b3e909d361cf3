/** Pages through a collection in the order of its keys. A page starts after a key, so none costs more than the first. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Properties } from "../api/collections.ts";
import type { Document } from "../api/documents.ts";
import { rowsOf } from "../api/queries.ts";
import { useRemote } from "../app/use-remote.ts";
import { Button } from "../widgets/button.tsx";
import { Opener } from "../widgets/dialog.tsx";
import { FormValues } from "../widgets/form.tsx";
import { Empty, Problem } from "../widgets/notices.tsx";
import { ValueTable } from "../widgets/value-table.tsx";
import { DocumentDialog, NewDocumentDialog } from "./document-dialog.tsx";

const PAGE_SIZE = 25;

interface Props {
  readonly collection: Properties;
  /** Why the user may not write, if they may not. */
  readonly denied: string | undefined;
  onChanged(): void;
}

export function Documents({ collection, denied, onChanged }: Props): VNode {
  /** `ends` has the last key of each earlier page. */
  const [{ filter, ends }, setView] = useState<{ filter?: string; ends: readonly string[] }>({ ends: [] });
  const [openKey, setOpenKey] = useState<string>();
  const after = ends.at(-1) ?? "";
  const page = useRemote(`${after} ${filter}`, (db) => {
    // The filter is the user's own AQL, and runs with their rights. The line break ends any comment in it.
    const filters = `FILTER doc._key > @after FILTER (${filter ?? true}\n)`;
    const query = `FOR doc IN @@collection ${filters} SORT doc._key LIMIT ${PAGE_SIZE + 1} RETURN doc`;
    return rowsOf<Document>(db, { query, bindVars: { "@collection": collection.name, after } });
  });
  const rows = page.data?.slice(0, PAGE_SIZE) ?? [];
  const changed = (): void => {
    page.reload();
    onChanged();
  };
  const search = (event: Event): void => {
    event.preventDefault();
    setView({ filter: new FormValues(event.target as HTMLFormElement).text("filter"), ends: [] });
    page.reload();
  };

  return (
    <>
      <div class="actions">
        <form class="grow" onSubmit={search}>
          <input
            type="search"
            name="filter"
            class="mono"
            aria-label="Filter documents"
            placeholder='Filter with AQL, such as doc.name == "Ada", and press Enter'
            spellcheck={false}
          />
        </form>
        <Button
          icon="previous"
          label="Previous page"
          disabled={ends.length === 0}
          onClick={() => setView({ filter, ends: ends.slice(0, -1) })}
        />
        <span class="muted">Page {ends.length + 1}</span>
        <Button
          icon="next"
          label="Next page"
          disabled={(page.data?.length ?? 0) <= PAGE_SIZE}
          onClick={() => setView({ filter, ends: [...ends, rows.at(-1)?._key ?? ""] })}
        />
        <Opener
          tone="primary"
          icon="plus"
          denied={denied}
          dialog={(close) => <NewDocumentDialog collection={collection} onChanged={changed} onClose={close} />}
        >
          New document
        </Opener>
      </div>
      <Problem error={page.error} />
      {page.data?.length === 0 && <Empty icon="collections" title={filter ? "No document matches" : "No documents"} />}
      {rows.length > 0 && <ValueTable rows={rows} hidden={["_id", "_rev"]} onOpen={({ _key }) => setOpenKey(_key)} />}
      {openKey !== undefined && (
        <DocumentDialog
          collection={collection}
          documentKey={openKey}
          denied={denied}
          onChanged={changed}
          onClose={() => setOpenKey(undefined)}
        />
      )}
    </>
  );
}
