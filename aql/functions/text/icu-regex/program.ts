/** Compiles a pattern to the instructions of a backtracking [matcher](matcher.ts). */
import { invalidPattern, patternTooLarge } from "../pattern-cache.ts";
import { ANY, ASCII_END, type CharacterSet, fold, ignoringCase, tabulated } from "./characters.ts";
import { type Anchor, codePointAt, type Span, TEXT_START } from "./positions.ts";
import { prefiltersOf } from "./prefilter.ts";
import { type Node, parsePattern, type Syntax } from "./syntax.ts";

export const Op = {
  /** Matches `text`. */
  text: 0,
  /** Matches what folds to `text`. */
  foldedText: 1,
  /** Matches from `min` to `max` characters of `set`, as many as it can. */
  run: 2,
  span: 3,
  anchor: 4,
  lastMatchEnd: 5,
  /** Matches what the group whose bounds start at `register` has matched. */
  reference: 6,
  foldedReference: 7,
  /** Goes on, and to `target` if that fails. */
  fork: 8,
  /** Goes to `target`, and on if that fails. */
  lazyFork: 9,
  jump: 10,
  /** Puts the position in `register`. */
  save: 11,
  /** Sets the bounds of the group at `register`. Until then it keeps its earlier ones, for backreferences. */
  close: 12,
  /** Leaves a loop for `target` if this round, which began at the position in `register`, has matched nothing. */
  leaveIfIdle: 13,
  /** These run the instructions that follow, up to their own `accept`, and then go to `target`. */
  atomic: 14,
  ahead: 15,
  /** Its body matches from `min` to `max` characters. */
  behind: 16,
  accept: 17,
} as const;
type Op = (typeof Op)[keyof typeof Op];

/** Each has all fields, so that the matcher meets one shape of object. */
export class Instruction {
  readonly op: Op;
  text = "";
  set: CharacterSet = ANY;
  span: Span | undefined = undefined;
  anchor: Anchor = TEXT_START;
  isNegated = false;
  min = 0;
  max = 0;
  target = 0;
  register = 0;
  cost = 1;
  /** Numbers the instructions that have a choice. */
  choice = -1;
  /** The register of the innermost loop around it that may match nothing, or -1. */
  round = -1;

  constructor(op: Op) {
    this.op = op;
  }
}

export interface Program extends Omit<Syntax, "root"> {
  readonly instructions: readonly Instruction[];
  readonly registers: number;
  readonly choices: number;
  /** What can match from a place depends on more than that place, as it does with a backreference. */
  readonly dependsOnHistory: boolean;
  /** By ASCII code: 1 if no match starts with that character. */
  readonly nonStarters: Uint8Array;
  /** Each finds something in every text that has a match. */
  readonly prefilters: readonly RegExp[];
}

/** A group's start, its end, and the start of a match of it that is under way. */
export const GROUP_REGISTERS = 3;
/** No string is as long. It keeps counts small integers. */
export const UNBOUNDED = 2 ** 30 - 1;
const MOST_INSTRUCTIONS = 50_000;
/** A character folds to at most this many. */
const LONGEST_FOLD = 3;

export function compilePattern(pattern: string, ignoreCase: boolean): Program {
  const { root, ...syntax } = parsePattern(pattern, ignoreCase);
  const compiler = new Compiler((syntax.groups + 1) * GROUP_REGISTERS);
  compiler.node(root);
  compiler.emit(Op.accept);
  const { instructions, registers, choices, dependsOnHistory } = compiler;
  const [nonStarters, prefilters] = [nonStartersOf(instructions), prefiltersOf(root)];
  return { ...syntax, instructions, registers, choices, dependsOnHistory, nonStarters, prefilters };
}

function nonStartersOf(instructions: readonly Instruction[]): Uint8Array {
  const starters = new Set<CharacterSet>();
  // The loop also visits what it adds.
  const reached = new Set([0]);
  for (const index of reached) {
    const { op, text, set, min, target } = instructions[index] as Instruction;
    if (op === Op.text) starters.add((code) => code === text.charCodeAt(0));
    else if (op === Op.foldedText) starters.add((code) => text.startsWith(fold(code)));
    else if (op === Op.run && min > 0) starters.add(set);
    else if (op === Op.jump || op === Op.ahead || op === Op.behind) reached.add(target);
    else if (op === Op.span || op === Op.reference || op === Op.foldedReference || op === Op.accept) starters.add(ANY);
    else {
      if (op === Op.run) starters.add(set);
      reached.add(index + 1).add(target);
    }
  }
  const sets = [...starters];
  return Uint8Array.from({ length: ASCII_END }, (_, code) => Number(!sets.some((set) => set(code))));
}

class Compiler {
  readonly instructions: Instruction[] = [];
  registers: number;
  choices = 0;
  dependsOnHistory = false;
  #round = -1;
  /** Instructions, and nodes too, since `(?:){9999}` gives none. */
  #work = 0;
  readonly #lengths = new Map<Node, Lengths>();

  constructor(registers: number) {
    this.registers = registers;
  }

  emit(op: Op, fields: Partial<Instruction> = {}): Instruction {
    const instruction = Object.assign(new Instruction(op), fields);
    if (op === Op.fork || op === Op.lazyFork || (op === Op.run && instruction.min < instruction.max)) {
      instruction.choice = this.choices++;
      instruction.round = this.#round;
    }
    this.#work++;
    this.instructions.push(instruction);
    return instruction;
  }

  node(node: Node): unknown {
    if (++this.#work > 2 * MOST_INSTRUCTIONS)
      throw patternTooLarge(`${MOST_INSTRUCTIONS} parts, once the counts of its groups are written out`);
    switch (node.kind) {
      case "text":
        return this.emit(node.ignoresCase ? Op.foldedText : Op.text, { text: node.text });
      case "set":
        return this.emit(Op.run, { set: node.set, min: 1, max: 1 });
      case "span":
        return this.emit(Op.span, { span: node.span, cost: 1 + node.cost });
      case "anchor":
        return this.emit(Op.anchor, { anchor: node.anchor, cost: 1 + node.cost });
      case "lastMatchEnd":
        this.dependsOnHistory = true;
        return this.emit(Op.lastMatchEnd);
      case "reference":
        this.dependsOnHistory = true;
        return this.emit(node.ignoresCase ? Op.foldedReference : Op.reference, {
          register: node.group * GROUP_REGISTERS,
        });
      case "sequence":
        for (const part of node.parts) this.node(part);
        return;
      case "choice":
        return this.#choice(node.parts);
      case "group":
        this.emit(Op.save, { register: node.group * GROUP_REGISTERS + 2 });
        this.node(node.body);
        return this.emit(Op.close, { register: node.group * GROUP_REGISTERS });
      case "atomic":
        return this.#enclose(this.emit(Op.atomic), node.body);
      case "ahead":
        return this.#enclose(this.emit(Op.ahead, { isNegated: node.isNegated }), node.body);
      case "behind": {
        const [min, max] = this.#lengthsOf(node.body);
        if (max >= UNBOUNDED) throw invalidPattern("a lookbehind has no longest match");
        return this.#enclose(this.emit(Op.behind, { isNegated: node.isNegated, min, max }), node.body);
      }
      case "repeat":
        return this.#repeat(node);
    }
  }

  #choice(parts: readonly Node[]): void {
    const jumps = parts.slice(0, -1).map((part) => {
      const fork = this.emit(Op.fork);
      this.node(part);
      const jump = this.emit(Op.jump);
      this.#land([fork]);
      return jump;
    });
    this.node(parts.at(-1) as Node);
    this.#land(jumps);
  }

  #enclose(opening: Instruction, body: Node): void {
    this.#within(-1, body);
    this.emit(Op.accept);
    this.#land([opening]);
  }

  #repeat({ body, min, max, isLazy }: Node & { kind: "repeat" }): void {
    const set = asSet(body);
    if (set === undefined) for (let count = 0; count < min; count++) this.node(body);
    else if (min > 0) this.emit(Op.run, { set, min, max: min });
    if (max === min) return;
    if (set !== undefined && !isLazy) {
      this.emit(Op.run, { set, max: Math.min(max - min, UNBOUNDED) });
      return;
    }
    const top = this.instructions.length;
    const exits: Instruction[] = [];
    for (let count = min; count < (max === Infinity ? min + 1 : max); count++) {
      exits.push(this.emit(isLazy ? Op.lazyFork : Op.fork));
      if (max < Infinity || this.#lengthsOf(body)[0] > 0) {
        this.node(body);
      } else {
        const { register } = this.emit(Op.save, { register: this.registers++ });
        this.#within(register, body);
        exits.push(this.emit(Op.leaveIfIdle, { register }));
      }
    }
    if (max === Infinity) this.emit(Op.jump, { target: top });
    this.#land(exits);
  }

  #within(round: number, body: Node): void {
    const outer = this.#round;
    this.#round = round;
    this.node(body);
    this.#round = outer;
  }

  /** Aims them at the next instruction. */
  #land(jumps: readonly Instruction[]): void {
    for (const jump of jumps) jump.target = this.instructions.length;
  }

  #lengthsOf(node: Node): Lengths {
    const lengths = this.#lengths.get(node) ?? measure(node, (part) => this.#lengthsOf(part));
    this.#lengths.set(node, lengths);
    return lengths;
  }
}

/** Bounds on how many characters a node matches. */
type Lengths = readonly [min: number, max: number];

function measure(node: Node, lengthsOf: (part: Node) => Lengths): Lengths {
  switch (node.kind) {
    case "text": {
      const { length } = [...node.text];
      return [node.ignoresCase ? Math.ceil(length / LONGEST_FOLD) : length, length];
    }
    case "set":
      return [1, 1];
    case "span":
      return [1, node.longest];
    case "reference":
      return [0, Infinity];
    case "sequence":
      return node.parts.map(lengthsOf).reduce((a, b) => [a[0] + b[0], a[1] + b[1]], [0, 0]);
    case "choice":
      return node.parts.map(lengthsOf).reduce((a, b) => [Math.min(a[0], b[0]), Math.max(a[1], b[1])]);
    case "group":
    case "atomic":
      return lengthsOf(node.body);
    case "repeat": {
      const [min, max] = lengthsOf(node.body);
      return [min * node.min, max * node.max || 0];
    }
    default:
      return [0, 0];
  }
}

/** If the node matches just one character. */
function asSet(node: Node): CharacterSet | undefined {
  if (node.kind === "set") return node.set;
  if (node.kind !== "text" || node.text !== String.fromCodePoint(codePointAt(node.text, 0))) return undefined;
  const only = codePointAt(node.text, 0);
  const set: CharacterSet = (code) => code === only;
  return node.ignoresCase ? tabulated(ignoringCase(set)) : set;
}
