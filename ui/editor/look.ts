/** The editor's colours are the page's variables, so it follows the theme. */
import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import type { Extension } from "@codemirror/state";
import { EditorView } from "@codemirror/view";
import { tags } from "@lezer/highlight";

const HIGHLIGHTS = HighlightStyle.define([
  { tag: tags.keyword, color: "var(--keyword)", fontWeight: "600" },
  { tag: tags.string, color: "var(--string)" },
  { tag: [tags.number, tags.bool, tags.null], color: "var(--number)" },
  { tag: [tags.propertyName, tags.function(tags.variableName)], color: "var(--busy)" },
  { tag: tags.special(tags.variableName), color: "var(--warn)", fontWeight: "600" },
  { tag: tags.comment, color: "var(--muted)", fontStyle: "italic" },
]);

const THEME = EditorView.theme({
  "&": { height: "100%", fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "1.6", overflow: "auto" },
  "& .cm-content": { padding: "10px 0", caretColor: "var(--text)" },
  "& .cm-gutters": { background: "transparent", color: "var(--faint)", border: "none", padding: "0 2px 0 8px" },
  "& .cm-placeholder": { color: "var(--faint)" },
  "&.cm-focused .cm-matchingBracket": { background: "var(--line)" },
  "& .cm-tooltip": { background: "var(--surface)", border: "1px solid var(--line)", borderRadius: "6px" },
  "& .cm-tooltip-autocomplete ul li[aria-selected]": { background: "var(--accent)", color: "var(--on-accent)" },
  ".cm-fault": { textDecoration: "underline wavy var(--bad)", textUnderlineOffset: "3px" },
  ".cm-fault-note": {
    padding: "2px 8px",
    borderLeft: "2px solid var(--bad)",
    background: "color-mix(in srgb, var(--bad) 10%, transparent)",
    color: "var(--bad)",
    fontFamily: "var(--sans)",
  },
});

export const APPEARANCE: Extension = [THEME, syntaxHighlighting(HIGHLIGHTS)];
