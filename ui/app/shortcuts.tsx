/** The keys that work on every page, and the list of all keys. */
import { Fragment, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Button } from "../widgets/button.tsx";
import { Dialog } from "../widgets/dialog.tsx";
import { capitalized } from "../widgets/format.ts";
import { goTo, PAGES } from "./place.ts";
import { useWorkspace } from "./workspace.ts";

const KEYS: readonly (readonly [keys: string, does: string])[] = [
  ...PAGES.map((page) => [`g ${page[0]}`, `Go to ${capitalized(page)}`] as const),
  ["/", "Go to the page's filter"],
  ["Ctrl Enter", "Run the query, or save the document (also ⌘)"],
  ["Ctrl Shift Enter", "Explain the query"],
  ["Ctrl Space", "Suggest a word in the query; Tab accepts"],
  ["← ↑ → ↓", "Move between a graph's vertices"],
  ["Enter", "Expand the vertex"],
  ["+ - 0", "Zoom the graph in, out, or to fit"],
  ["Esc", "Close a dialog, or leave the query"],
];

export function ShortcutsButton(): VNode {
  const { db } = useWorkspace();
  const [isOpen, setOpen] = useState(false);
  useEffect(() => {
    let previous = "";
    const press = (event: KeyboardEvent): void => {
      const { key, ctrlKey, metaKey, altKey } = event;
      if (ctrlKey || metaKey || altKey || isTyping(event) || document.querySelector("dialog[open]")) return;
      const page = previous === "g" ? PAGES.find((each) => each[0] === key) : undefined;
      previous = page === undefined ? key : "";
      if (page !== undefined) goTo(db.name, page);
      else if (key === "?") setOpen(true);
      else if (key === "/") document.querySelector<HTMLElement>("input[type=search]")?.focus();
      else return;
      event.preventDefault();
    };
    addEventListener("keydown", press);
    return () => removeEventListener("keydown", press);
  }, [db.name]);

  return (
    <>
      <Button icon="keyboard" label="Keyboard shortcuts (?)" onClick={() => setOpen(true)} />
      {isOpen && (
        <Dialog title="Keyboard shortcuts" onClose={() => setOpen(false)}>
          <dl class="facts">
            {KEYS.map(([keys, does]) => (
              <Fragment key={keys}>
                <dt>
                  {keys.split(" ").map((key, index) => (
                    <kbd key={`${index}${key}`}>{key}</kbd>
                  ))}
                </dt>
                <dd>{does}</dd>
              </Fragment>
            ))}
          </dl>
          <small>
            <a href="/_ui/licences.txt">Licences of the libraries in this UI</a>
          </small>
        </Dialog>
      )}
    </>
  );
}

function isTyping(event: KeyboardEvent): boolean {
  const [target] = event.composedPath();
  return target instanceof HTMLElement && (target.isContentEditable || target.matches("input, select, textarea"));
}
