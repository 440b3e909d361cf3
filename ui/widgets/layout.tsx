/** The parts that pages are laid out from. */
import type { ComponentChildren, VNode } from "preact";
import { capitalized } from "./format.ts";

interface HeaderProps {
  readonly title: string;
  readonly parent?: { readonly title: string; readonly href: string };
  readonly children?: ComponentChildren;
}

export function PageHeader({ title, parent, children }: HeaderProps): VNode {
  return (
    <header class="page-header">
      {parent && <a href={parent.href}>{parent.title}</a>}
      <h1 class="clipped">{title}</h1>
      <div class="actions">{children}</div>
    </header>
  );
}

export function Section({ title, children }: { title: string; children: ComponentChildren }): VNode {
  return (
    <section aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Tile(props: { label: string; note?: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <div class="card tile">
      <span class="muted">{props.label}</span>
      <strong class="clipped">{props.children}</strong>
      {props.note && <small>{props.note}</small>}
    </div>
  );
}

interface TableProps {
  /** A leading `>` aligns a heading to the right, over numbers. */
  readonly columns: readonly string[];
  readonly class?: string;
  readonly children: ComponentChildren;
}

export function Table({ columns, children, class: kind = "" }: TableProps): VNode {
  return (
    <div class={`card scrolls ${kind}`}>
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column} scope="col" class={column.startsWith(">") ? "number" : ""}>
                {column.replace(/^>/, "")}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

interface TabsProps<Tab extends string> {
  readonly tabs: readonly Tab[];
  readonly chosen: Tab;
  onChoose(tab: Tab): void;
}

/** One stop for the Tab key. The arrow keys move within it. */
export function Tabs<Tab extends string>({ tabs, chosen, onChoose }: TabsProps<Tab>): VNode {
  const press = (event: KeyboardEvent, index: number): void => {
    const step = event.key === "ArrowRight" ? 1 : event.key === "ArrowLeft" ? -1 : 0;
    if (step === 0) return;
    const next = (index + step + tabs.length) % tabs.length;
    onChoose(tabs[next] ?? chosen);
    (event.target as HTMLElement).parentElement?.querySelectorAll("button")[next]?.focus();
  };
  return (
    <div class="tabs" role="tablist">
      {tabs.map((tab, index) => (
        <button
          key={tab}
          type="button"
          role="tab"
          aria-selected={tab === chosen}
          tabIndex={tab === chosen ? 0 : -1}
          onClick={() => onChoose(tab)}
          onKeyDown={(event) => press(event, index)}
        >
          {capitalized(tab)}
        </button>
      ))}
    </div>
  );
}

export function Progress(props: { done: number; total: number; label: string; children: ComponentChildren }): VNode {
  return (
    <span class="gauge">
      <progress value={props.done} max={props.total || 1} aria-label={props.label} />
      {props.children}
    </span>
  );
}
