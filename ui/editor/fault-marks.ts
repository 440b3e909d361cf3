/** Underlines the place of an error, and puts its message below that line, until the text changes. */
import { StateEffect, StateField } from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView, WidgetType } from "@codemirror/view";
import type { Fault } from "./position.ts";

const setMarks = StateEffect.define<DecorationSet>();

export const faultMarks = StateField.define<DecorationSet>({
  create: () => Decoration.none,
  update: (marks, { effects, docChanged }) =>
    effects.find((effect) => effect.is(setMarks))?.value ?? (docChanged ? Decoration.none : marks),
  provide: (field) => EditorView.decorations.from(field),
});

export function markFault(view: EditorView, fault: Fault | undefined): void {
  const { doc } = view.state;
  if (fault === undefined || fault.to > doc.length)
    return void view.dispatch({ effects: setMarks.of(Decoration.none) });
  const { from, to, message } = fault;
  const note = Decoration.widget({ widget: new Note(message), block: true, side: 1 }).range(doc.lineAt(to).to);
  const underline = from < to ? [Decoration.mark({ class: "cm-fault" }).range(from, to)] : [];
  view.dispatch({
    effects: setMarks.of(Decoration.set([...underline, note], true)),
    selection: { anchor: from },
    scrollIntoView: true,
  });
}

class Note extends WidgetType {
  readonly #message: string;

  constructor(message: string) {
    super();
    this.#message = message;
  }

  toDOM(): HTMLElement {
    return Object.assign(document.createElement("div"), { className: "cm-fault-note", textContent: this.#message });
  }
}
