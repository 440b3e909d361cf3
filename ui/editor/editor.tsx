/**
 * CodeMirror as a component. It lives in a shadow root, where it styles itself with a constructed style sheet. In the
 * document it would need a `<style>` element, which the content security policy forbids.
 */
import { closeBrackets, closeBracketsKeymap } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { json } from "@codemirror/lang-json";
import { bracketMatching, indentOnInput } from "@codemirror/language";
import { EditorState, type Extension } from "@codemirror/state";
import { EditorView, highlightSpecialChars, keymap, lineNumbers, placeholder } from "@codemirror/view";
import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";
import { faultMarks, markFault } from "./fault-marks.ts";
import { APPEARANCE } from "./look.ts";
import type { Fault } from "./position.ts";

const JSON_LANGUAGE = json();

interface Props {
  readonly label: string;
  readonly text: string;
  /** JSON by default. Read once. */
  readonly language?: Extension;
  readonly hint?: string;
  readonly fault?: Fault;
  readonly autofocus?: boolean;
  /** Without it, the text can only be read. */
  onChange?(text: string): void;
  /** For Ctrl-Enter. By default it submits the form around the editor. */
  onSubmit?(withShift: boolean): void;
}

export function Editor(props: Props): VNode {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const latest = useRef(props);
  latest.current = props;

  useLayoutEffect(() => {
    if (host.current === null) return undefined;
    const { label, text, language = JSON_LANGUAGE, hint, onChange } = latest.current;
    const submit = (withShift: boolean): boolean => {
      if (latest.current.onSubmit) latest.current.onSubmit(withShift);
      else if (onChange !== undefined) host.current?.closest("form")?.requestSubmit();
      return true;
    };
    const leave = (): boolean => {
      if (host.current?.closest("dialog") === null) host.current.closest("main")?.focus();
      return false;
    };
    const root = host.current.attachShadow({ mode: "open" });
    const editor = new EditorView({
      root,
      parent: root,
      doc: text,
      extensions: [
        keymap.of([
          { key: "Mod-Enter", run: () => submit(false), shift: () => submit(true) },
          ...closeBracketsKeymap,
          ...defaultKeymap,
          ...historyKeymap,
          { key: "Escape", run: leave },
        ]),
        [lineNumbers(), history(), bracketMatching(), closeBrackets(), indentOnInput(), highlightSpecialChars()],
        [language, faultMarks, APPEARANCE, EditorView.lineWrapping, hint ? placeholder(hint) : []],
        EditorState.readOnly.of(onChange === undefined),
        EditorView.contentAttributes.of({ "aria-label": label }),
        EditorView.updateListener.of(({ docChanged, state }) => {
          if (docChanged) latest.current.onChange?.(state.doc.toString());
        }),
      ],
    });
    view.current = editor;
    return () => editor.destroy();
  }, []);

  // After the layout, when a dialog around it has opened.
  useEffect(() => {
    if (latest.current.autofocus) view.current?.focus();
  }, []);

  useLayoutEffect(() => {
    const shown = view.current?.state.doc.toString();
    if (shown !== props.text) view.current?.dispatch({ changes: { from: 0, to: shown?.length, insert: props.text } });
  }, [props.text]);

  useLayoutEffect(() => {
    if (view.current !== null) markFault(view.current, props.fault);
  }, [props.fault]);

  return <div ref={host} class="editor" />;
}
