/** Parses ICU's regular expressions. Flags are resolved here, so a node means the same wherever it stands. */
import { notImplemented } from "../../../../common/errors.ts";
import { invalidPattern, patternTooLarge } from "../pattern-cache.ts";
import {
  type CharacterSet,
  fold,
  ignoringCase,
  LINE_END,
  not,
  propertySet,
  SHORTHANDS,
  tabulated,
} from "./characters.ts";
import {
  ANY_OR_CRLF,
  type Anchor,
  codePointAt,
  GRAPHEME,
  LINE_BREAK,
  lastLineEnd,
  lineEnd,
  lineStart,
  type Span,
  TEXT_END,
  TEXT_START,
  UNICODE_WORD_BOUNDARY,
  WORD_BOUNDARY,
} from "./positions.ts";

export type Node =
  /** The text is folded if it ignores case. */
  | { readonly kind: "text"; readonly text: string; readonly ignoresCase: boolean }
  | { readonly kind: "set"; readonly set: CharacterSet }
  /** `longest` is in characters, and `cost` in steps of the matcher. */
  | { readonly kind: "span"; readonly span: Span; readonly longest: number; readonly cost: number }
  | { readonly kind: "anchor"; readonly anchor: Anchor; readonly cost: number }
  | { readonly kind: "lastMatchEnd" }
  | { readonly kind: "reference"; readonly group: number; readonly ignoresCase: boolean }
  | { readonly kind: "sequence" | "choice"; readonly parts: readonly Node[] }
  | { readonly kind: "group"; readonly group: number; readonly body: Node }
  | { readonly kind: "atomic"; readonly body: Node }
  | { readonly kind: "ahead" | "behind"; readonly isNegated: boolean; readonly body: Node }
  | {
      readonly kind: "repeat";
      readonly min: number;
      readonly max: number;
      readonly isLazy: boolean;
      readonly body: Node;
    };

export interface Syntax {
  readonly root: Node;
  /** Without the whole match, which is group 0. */
  readonly groups: number;
  readonly names: ReadonlyMap<string, number>;
  /** About how much longer than usual a step may take, since a set tries its members one by one. */
  readonly slowness: number;
}

const DEEPEST_NESTING = 100;
const LARGEST_COUNT = 0xffffff;
const BOUNDARY_COST = 3;
const SEGMENTER_COST = 1000;
const CONTROL_ESCAPES: Readonly<Record<string, number>> = { a: 7, e: 27, f: 12, n: 10, r: 13, t: 9 };
const REPEATS: Readonly<Record<string, readonly [number, number]>> = {
  "*": [0, Infinity],
  "+": [1, Infinity],
  "?": [0, 1],
};
const NOTHING: Node = { kind: "sequence", parts: [] };

/** Throws an `Objection` to a pattern that ICU refuses too, and an error for one that is only beyond this parser. */
export function parsePattern(pattern: string, ignoreCase: boolean): Syntax {
  return new Parser(pattern, ignoreCase ? "i" : "").parse();
}

class Parser {
  readonly #pattern: string;
  readonly #names = new Map<string, number>();
  #at = 0;
  /** The letters of those that are on. */
  #flags: string;
  #groups = 0;
  #highestReference = 0;
  #depth = 0;
  #longestSet = 0;

  constructor(pattern: string, flags: string) {
    // Quoted text becomes escapes, so that nothing below need know of it.
    this.#pattern = pattern.replace(/\\Q(.*?)(?:\\E|$)|\\./gsu, (escaped, quoted?: string) =>
      quoted === undefined ? escaped : quoted.replace(/./gsu, (one) => `\\x{${codePointAt(one, 0).toString(16)}}`),
    );
    this.#flags = flags;
  }

  parse(): Syntax {
    const root = this.#choice();
    if (this.#at < this.#pattern.length) throw invalidPattern("a ) closes nothing");
    if (this.#highestReference > this.#groups) throw invalidPattern("a backreference to a group that it lacks");
    return { root, groups: this.#groups, names: this.#names, slowness: 1 + (this.#longestSet >> 3) };
  }

  #choice(): Node {
    const parts = [this.#sequence()];
    while (this.#take(/\|/y)) parts.push(this.#sequence());
    return parts.length === 1 ? (parts[0] as Node) : { kind: "choice", parts };
  }

  #sequence(): Node {
    const parts: Node[] = [];
    while (!this.#take(/(?=[|)]|$)/y)) {
      const [last, next] = [parts.at(-1), this.#term()];
      if (last?.kind === "text" && next.kind === "text" && last.ignoresCase === next.ignoresCase)
        parts[parts.length - 1] = { ...last, text: last.text + next.text };
      else parts.push(next);
    }
    return parts.length === 1 ? (parts[0] as Node) : { kind: "sequence", parts };
  }

  #term(): Node {
    if (this.#take(/\(\?#[^)]*\)/y)) return NOTHING;
    const flags = this.#take(/\(\?([dimsuwx-]+)\)/y);
    if (flags === undefined) return this.#repeated(this.#atom());
    this.#setFlags(flags[1] as string);
    return NOTHING;
  }

  #repeated(body: Node): Node {
    while (this.#take(/\(\?#[^)]*\)/y));
    const [sign, least, comma, most] = this.#take(/[*+?]|\{(\d+)(?:(,)(\d*))?\}/y) ?? [];
    if (sign === undefined) return body;
    const [min, max] = REPEATS[sign] ?? [Number(least), comma === undefined ? Number(least) : Number(most || Infinity)];
    if (min > max || (max === Infinity ? min : max) > LARGEST_COUNT) throw invalidPattern(`the count ${sign}`);
    const manner = this.#take(/[?+]/y)?.[0];
    const repeat: Node = { kind: "repeat", min, max, isLazy: manner === "?", body };
    return manner === "+" ? { kind: "atomic", body: repeat } : repeat;
  }

  #atom(): Node {
    const character = this.#next();
    const unix = this.#has("d");
    switch (character) {
      case "(":
        return this.#nested(() => this.#group());
      case "[": {
        const start = this.#at;
        const set = tabulated(this.#nested(() => this.#set()));
        this.#longestSet = Math.max(this.#longestSet, this.#at - start);
        return { kind: "set", set };
      }
      case "\\":
        return this.#escape();
      case ".":
        if (this.#has("s")) return { kind: "span", span: ANY_OR_CRLF, longest: 2, cost: 0 };
        return { kind: "set", set: unix ? (code) => code !== CONTROL_ESCAPES.n : not(LINE_END) };
      case "^":
        return anchor(this.#has("m") ? lineStart(unix) : TEXT_START);
      case "$":
        return anchor(this.#has("m") ? lineEnd(unix) : lastLineEnd(unix));
      default:
        if ("*+?{}".includes(character)) throw invalidPattern(`a misplaced ${character}`);
        return this.#literal(codePointAt(character, 0));
    }
  }

  #group(): Node {
    const outerFlags = this.#flags;
    const [, sign, flags, name] = this.#take(/\?(?:(>|<?[=!])|([dimsuwx-]*):|<([A-Za-z][A-Za-z\d]*)>)/y) ?? [];
    const group = sign === undefined && flags === undefined ? ++this.#groups : undefined;
    if (name !== undefined && this.#names.has(name)) throw invalidPattern(`two groups are named ${name}`);
    if (name !== undefined) this.#names.set(name, this.#groups);
    this.#setFlags(flags ?? "");
    const body = this.#choice();
    if (!this.#take(/\)/y)) throw invalidPattern("a ( is not closed");
    this.#flags = outerFlags;
    if (group !== undefined) return { kind: "group", group, body };
    if (sign === undefined) return body;
    if (sign === ">") return { kind: "atomic", body };
    return { kind: sign.startsWith("<") ? "behind" : "ahead", isNegated: sign.endsWith("!"), body };
  }

  #escape(): Node {
    const set = this.#escapedSet();
    if (set !== undefined) return { kind: "set", set };
    const letter = this.#read(/[AbBGkRXzZ1-9]/y)?.[0];
    switch (letter) {
      case undefined:
        return this.#literal(this.#escapedCharacter());
      case "A":
        return anchor(TEXT_START);
      case "z":
        return anchor(TEXT_END);
      case "Z":
        return anchor(lastLineEnd(false));
      case "G":
        return { kind: "lastMatchEnd" };
      case "R":
        return { kind: "span", span: LINE_BREAK, longest: 2, cost: 0 };
      case "X":
        return { kind: "span", span: GRAPHEME, longest: Infinity, cost: SEGMENTER_COST };
      case "b":
      case "B": {
        const [boundary, cost] = this.#has("w")
          ? [UNICODE_WORD_BOUNDARY, SEGMENTER_COST]
          : [WORD_BOUNDARY, BOUNDARY_COST];
        return anchor(letter === "b" ? boundary : (text, at) => !boundary(text, at), cost);
      }
      default:
        return { kind: "reference", group: this.#referredGroup(letter), ignoresCase: this.#has("i") };
    }
  }

  #referredGroup(first: string): number {
    let group = first === "k" ? this.#names.get(this.#read(/<(\w+)>/y)?.[1] ?? "") : Number(first);
    if (group === undefined) throw invalidPattern("a backreference to a name that it lacks");
    // With one group so far, `\12` is that group and a "2".
    while (first !== "k" && group < this.#groups && this.#read(/(?=\d)/y)) group = group * 10 + Number(this.#next());
    this.#highestReference = Math.max(this.#highestReference, group);
    return group;
  }

  /**
   * After its `[`. Union and the operators `&` and `-` go from left to right, and bind tighter than `&&` and `--`.
   * Other cases are added after all of those, and before a `^` applies. So `(?i)[\p{L}--b]` has "b", since it has "B".
   */
  #set(): CharacterSet {
    const posix = this.#read(/:(\^?)([^:\]]+):\]/y);
    if (posix !== undefined) return this.#property(posix[2] as string, posix[1] === "^");
    const isNegated = this.#take(/\^/y) !== undefined;
    let set = this.#union();
    for (let operator = this.#take(/&&|--/y); operator !== undefined; operator = this.#take(/&&|--/y)) {
      if (this.#take(/\]/y)) throw invalidPattern(`nothing follows ${operator[0]}`);
      set = combine(set, operator[0], this.#union());
    }
    this.#take(/\]/y);
    return isNegated ? not(this.#cased(set)) : this.#cased(set);
  }

  /** Its first member may be a `]`. */
  #union(): CharacterSet {
    let members: CharacterSet[] = [];
    let followsSet = false;
    do {
      const operator: string | undefined = followsSet ? this.#take(/([&-])\[/y)?.[1] : undefined;
      followsSet = operator !== undefined || this.#take(/\[/y) !== undefined;
      const member = followsSet ? this.#nested(() => this.#set()) : this.#member();
      if (operator === undefined) members.push(member);
      else members = [combine(anyOf(members), operator, member)];
    } while (!this.#take(/(?=\]|&&|--)/y));
    return anyOf(members);
  }

  #member(): CharacterSet {
    if (this.#take(/\\(?=[dhpsvw])/iy)) return this.#escapedSet() as CharacterSet;
    const first = this.#characterInSet();
    const last = this.#take(/-(?![-[\]])/y) ? this.#characterInSet() : first;
    if (last < first) throw invalidPattern("a range ends before it starts");
    return (code) => code >= first && code <= last;
  }

  #characterInSet(): number {
    return this.#take(/\\/y) ? this.#escapedCharacter() : codePointAt(this.#next(), 0);
  }

  /** After a backslash. */
  #escapedSet(): CharacterSet | undefined {
    const letter = this.#read(/[dhpsvw]/iy)?.[0];
    if (letter === undefined) return undefined;
    const isNegated = letter < "a";
    const shorthand = SHORTHANDS.get(letter.toLowerCase());
    if (shorthand !== undefined) return isNegated ? not(shorthand) : shorthand;
    const name = this.#read(/\{([^}]+)\}/y)?.[1];
    if (name === undefined) throw invalidPattern(`\\${letter} needs a {name}`);
    return this.#property(name, isNegated);
  }

  /** After a backslash. */
  #escapedCharacter(): number {
    const pair = this.#read(/u([dD][89abAB]\p{AHex}{2})\\u([dD][c-fC-F]\p{AHex}{2})/uy);
    if (pair) return codePointAt(String.fromCharCode(Number(`0x${pair[1]}`), Number(`0x${pair[2]}`)), 0);
    const hex = this.#read(/u\p{AHex}{4}|U\p{AHex}{8}|x\{\p{AHex}{1,8}\}|x\p{AHex}{1,2}/uy)?.[0];
    const code = Number(`0x${hex?.replace(/[uUx{}]/g, "")}`);
    if (code <= 0x10ffff) return code;
    const octal = this.#read(/0(?:[0-3][0-7]{2}|[0-7]{1,2})/y)?.[0];
    if (octal !== undefined) return Number.parseInt(octal, 8);
    if (this.#read(/c(?=.)/sy)) return codePointAt(this.#next(), 0) & 0x1f;
    if (this.#read(/N\{/y)) throw notImplemented("\\N{name} in a regular expression; write \\x{code}");
    const character = this.#next();
    if (hex !== undefined || "uUxN0".includes(character)) throw invalidPattern("a malformed escape");
    return CONTROL_ESCAPES[character] ?? codePointAt(character, 0);
  }

  #property(name: string, isNegated: boolean): CharacterSet {
    const set = this.#cased(propertySet(name));
    return isNegated ? not(set) : set;
  }

  #cased(set: CharacterSet): CharacterSet {
    return this.#has("i") ? ignoringCase(set) : set;
  }

  #literal(code: number): Node {
    const ignoresCase = this.#has("i");
    return { kind: "text", text: ignoresCase ? fold(code) : String.fromCodePoint(code), ignoresCase };
  }

  #nested<T>(parse: () => T): T {
    if (++this.#depth > DEEPEST_NESTING) throw patternTooLarge(`${DEEPEST_NESTING} levels of nesting`);
    const parsed = parse();
    this.#depth--;
    return parsed;
  }

  #setFlags(change: string): void {
    const [on = "", ...off] = change.split("-");
    this.#flags = [...new Set(this.#flags + on)].filter((flag) => !off.join("").includes(flag)).join("");
  }

  #has(flag: string): boolean {
    return this.#flags.includes(flag);
  }

  #next(): string {
    const character = this.#read(/./suy)?.[0];
    if (character === undefined) throw invalidPattern("it ends too soon");
    return character;
  }

  /** Like `#read`, but first passes over spaces and comments, if the flag `x` allows them. */
  #take(token: RegExp): RegExpExecArray | undefined {
    if (this.#has("x")) this.#read(/(?:\p{Pattern_White_Space}|#[^\n\r\x85\u2028]*)*/uy);
    return this.#read(token);
  }

  /** `token` is sticky. */
  #read(token: RegExp): RegExpExecArray | undefined {
    token.lastIndex = this.#at;
    const match = token.exec(this.#pattern);
    if (match !== null) this.#at = token.lastIndex;
    return match ?? undefined;
  }
}

function anchor(test: Anchor, cost = 0): Node {
  return { kind: "anchor", anchor: test, cost };
}

function anyOf(sets: readonly CharacterSet[]): CharacterSet {
  return (code) => sets.some((set) => set(code));
}

/** The intersection or the difference. */
function combine(left: CharacterSet, operator: string, right: CharacterSet): CharacterSet {
  const isIntersection = operator.startsWith("&");
  return (code) => left(code) && right(code) === isIntersection;
}
