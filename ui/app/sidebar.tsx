import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "../widgets/button.tsx";
import { capitalized } from "../widgets/format.ts";
import { Icon } from "../widgets/icon.tsx";
import { Badge } from "../widgets/notices.tsx";
import { Brand } from "./login.tsx";
import { goTo, linkTo, PAGES, type Page } from "./place.ts";
import { logOut } from "./session.ts";
import { ShortcutsButton } from "./shortcuts.tsx";
import { applyTheme, storedTheme, THEMES } from "./theme.ts";
import { useWorkspace } from "./workspace.ts";

export function Sidebar({ page, refreshDatabases }: { page: Page; refreshDatabases(): void }): VNode {
  const { db, databases, user, readOnly } = useWorkspace();
  const exists = databases.includes(db.name);
  return (
    <aside class="sidebar">
      <Brand />
      <div class="field">
        <label for="database">Database</label>
        <select
          id="database"
          value={db.name}
          onFocus={refreshDatabases}
          onChange={(event) => goTo(event.currentTarget.value, page)}
        >
          {(exists ? databases : [db.name, ...databases]).map((name) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </select>
        {exists && readOnly && <Badge tone="warn">Read-only</Badge>}
      </div>
      <nav aria-label="Pages">
        {PAGES.map((each) => (
          <a key={each} href={linkTo(db.name, each)} aria-current={each === page ? "page" : undefined}>
            <Icon name={each} />
            {capitalized(each)}
          </a>
        ))}
      </nav>
      <footer>
        <span class="clipped muted" title={user}>
          {user ?? "No login"}
        </span>
        <ThemeButton />
        <ShortcutsButton />
        {user !== undefined && <Button icon="leave" label="Log out" onClick={logOut} />}
      </footer>
    </aside>
  );
}

function ThemeButton(): VNode {
  const [theme, setTheme] = useState(storedTheme);
  const next = THEMES[THEMES.indexOf(theme) + 1] ?? THEMES[0];
  const change = (): void => {
    applyTheme(next);
    setTheme(next);
  };
  return <Button icon={theme} label={`Theme: ${theme}. Switch to ${next}`} onClick={change} />;
}
