/** Highlights and completes AQL. */
import {
  acceptCompletion,
  autocompletion,
  type Completion,
  type CompletionSource,
  completionKeymap,
} from "@codemirror/autocomplete";
import { StreamLanguage, type StringStream } from "@codemirror/language";
import { type Extension, Prec } from "@codemirror/state";
import { keymap } from "@codemirror/view";
import { isKeyword, KEYWORDS } from "../../aql/syntax/vocabulary.ts";

/** These are keywords only where they stand, so the parser does not reserve them. */
const SOFT_KEYWORDS = ["KEEP", "OPTIONS", "PRUNE", "TO"];
const QUOTES: Readonly<Record<string, string>> = {
  '"': "string",
  "'": "string",
  "`": "variableName",
  "´": "variableName",
};

/** Tab accepts. Enter never does, since `user` may be meant as it stands, beside a collection `users`. */
const COMPLETION_KEYS = Prec.highest(
  keymap.of([...completionKeymap.filter(({ key }) => key !== "Enter"), { key: "Tab", run: acceptCompletion }]),
);

interface State {
  /** What will end the comment or string that an earlier line began. */
  closer?: string;
}

const LANGUAGE = StreamLanguage.define<State>({
  name: "aql",
  startState: () => ({}),
  languageData: { commentTokens: { line: "//" }, closeBrackets: { brackets: ["(", "[", "{", '"', "'", "`"] } },
  token(stream, state) {
    if (state.closer !== undefined) return readEnclosed(stream, state, state.closer);
    if (stream.match(/^\/\/.*/)) return "comment";
    if (stream.match("/*")) return readEnclosed(stream, state, "*/");
    if (stream.match(/^["'`´]/)) return readEnclosed(stream, state, stream.current());
    if (stream.match(/^(0x[\da-f]+|0b[01]+|\d+(\.\d+)?(e[+-]?\d+)?)/i)) return "number";
    if (stream.match(/^@@?\w+/)) return "variableName.special";
    if (stream.match("..")) return null;
    if (stream.match(/^\.[a-z_$][\w$]*/i)) return "propertyName";
    if (stream.match(/^[\w$]+/)) return styleOfWord(stream);
    stream.next();
    return null;
  },
});

function readEnclosed(stream: StringStream, state: State, closer: string): string {
  const style = QUOTES[closer] ?? "comment";
  state.closer = closer;
  while (state.closer !== undefined && !stream.eol()) {
    if (stream.match(closer)) state.closer = undefined;
    else if (stream.next() === "\\" && style !== "comment") stream.next();
  }
  return style;
}

function styleOfWord(stream: StringStream): string {
  const word = stream.current();
  if (/^(true|false|null)$/i.test(word)) return "bool";
  if (isKeyword(word.toUpperCase()) || SOFT_KEYWORDS.includes(word)) return "keyword";
  return stream.peek() === "(" ? "variableName.function" : "variableName";
}

export function aql(collections: () => readonly string[]): Extension {
  const complete: CompletionSource = (context) => {
    const word = context.matchBefore(/[.@"'`]?\w*/);
    if (word === null || /^[.@"'`\d]/.test(word.text)) return null;
    // Short words are mostly variables.
    if (!context.explicit && word.text.length < 3) return null;
    const options: Completion[] = [
      ...[...KEYWORDS, ...SOFT_KEYWORDS].map((label) => ({ label })),
      ...collections().map((label) => ({ label, detail: "collection", apply: asName(label) })),
    ];
    const typed = word.text.toLowerCase();
    const longer = options.filter(({ label }) => label.toLowerCase().startsWith(typed) && label.length > typed.length);
    return { from: word.from, options: longer };
  };
  return [LANGUAGE, autocompletion({ override: [complete], icons: false, defaultKeymap: false }), COMPLETION_KEYS];
}

function asName(name: string): string {
  return /^[a-z_]\w*$/i.test(name) && !isKeyword(name.toUpperCase()) ? name : `\`${name}\``;
}
