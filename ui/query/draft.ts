/** The query that the user is working on. It lasts as long as the tab, since it may hold secrets. */
import { useState } from "preact/hooks";
import { useWorkspace } from "../app/workspace.ts";

export function useDraft(part: string): [string, (text: string) => void] {
  const { db, user } = useWorkspace();
  const key = JSON.stringify(["zutano.draft", user, db.name, part]);
  const [text, setText] = useState(() => sessionStorage.getItem(key) ?? "");
  const change = (changed: string): void => {
    setText(changed);
    try {
      sessionStorage.setItem(key, changed);
    } catch {
      // It is larger than the browser will store, and lasts as long as the page.
      sessionStorage.removeItem(key);
    }
  };
  return [text, change];
}
