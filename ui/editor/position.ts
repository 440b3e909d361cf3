/** Finds the place in a text that an error message is about. */

export interface Fault {
  readonly from: number;
  readonly to: number;
  readonly message: string;
}

/** Comments, strings, quoted names and words: enough of AQL to tell a name from text that only looks like it. */
const AQL_TOKEN = /\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|(["'`´])(?:\\[\s\S]|(?!\1)[^\\])*\1?|\.?@{0,2}[\w$]+/g;

/** A syntax error gives its line and column. Any other is placed at the first use of the name that it quotes. */
export function faultInQuery(query: string, message: string): Fault | undefined {
  // The excerpt is the user's text, and may itself look like a position.
  const position = /^(.*?) near '.*' at position (\d+):(\d+)/s.exec(message);
  if (position !== null) {
    const [, problem = message, line, column] = position;
    const before = query.split("\n").slice(0, Number(line) - 1);
    return faultAt(
      query,
      before.reduce((offset, text) => offset + text.length + 1, Number(column) - 1),
      problem,
    );
  }
  const [, quoted, missing] = /'([^']+?)(?:\(\))?'|not found: (\S+)/.exec(message) ?? [];
  const name = quoted ?? missing;
  if (name === undefined) return undefined;
  const spells = (token: string): boolean => {
    if (message.includes("bind parameter")) return token === `@${name}`;
    if (message.includes(`${name}()`)) return token.toUpperCase() === name.toUpperCase();
    return token === name || token === `\`${name}\``;
  };
  const uses = [...query.matchAll(AQL_TOKEN)].filter(([token]) => spells(token));
  const declarations = uses.filter(({ index }) => /(\b(FOR|LET|INTO)|,)\s*$/i.test(query.slice(0, index)));
  const use = message.includes("multiple times") ? (declarations[1] ?? uses.at(-1)) : uses[0];
  return use && { from: use.index, to: use.index + use[0].length, message };
}

/** Covers the word at `offset`, or the last one if the text ends there. */
function faultAt(text: string, offset: number, message: string): Fault {
  const end = text.trimEnd().length;
  if (offset >= end) return { from: Math.max(0, text.slice(0, end).search(/[\w@$]*\S$/)), to: end, message };
  return { from: offset, to: offset + (/^[\w@$]+/.exec(text.slice(offset))?.[0].length ?? 1), message };
}
