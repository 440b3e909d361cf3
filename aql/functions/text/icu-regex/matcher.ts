/**
 * Finds the matches of a pattern in a text, one after another.
 *
 * It backtracks, as ICU does, and so prefers the same match and gives the same groups. Unlike ICU, it notes each choice that
 * it meets, by instruction and position. If it meets one again, all that can follow has failed before, so it turns back
 * at once. That makes all the searches of a text together linear in its length, even for `^(a+)+$`. The exceptions:
 *
 * - With a backreference or `\G`, what can follow depends on the way there, so nothing is noted.
 * - The same holds in a round of a loop that has matched nothing yet, since such a round is the last.
 * - The notes of a lookaround or an atomic group that has matched are not of failures, and are taken back. So each
 *   such match costs its own length.
 *
 * Those are bounded by `MOST_STEPS`, which ends the query with an error and never with a wrong answer.
 */
import { codeAt } from "../../../../common/code-at.ts";
import { refusal } from "../../../../common/errors.ts";
import { MiB } from "../../../../common/limits.ts";
import type { Context } from "../../../context.ts";
import { ASCII_END, fold } from "./characters.ts";
import { after, before, codePointAt, TEXT_START } from "./positions.ts";
import { GROUP_REGISTERS, type Instruction, Op, type Program, UNBOUNDED } from "./program.ts";

/** Up to about half a second. */
const MOST_STEPS = 50_000_000;
/** What a step is charged as. */
const STEP_BYTES = 4;
const STEPS_PER_CHARGE = 4096;
/** Most searches end sooner than notes could pay for their memory. */
const STEPS_BEFORE_NOTES = 256;
const MOST_NOTES = 8 * 64 * MiB;
const MOST_OPEN_CHOICES = 2_000_000;
/** A native search cannot be interrupted. */
const LONGEST_PREFILTERED = MiB;
const FAILED = -1;

export class Matcher {
  readonly program: Program;
  /** Of the last match. */
  start = 0;
  end = 0;
  readonly #text: string;
  readonly #context: Context;
  readonly #registers: number[] = [];
  /**
   * What to do on failure, in threes: an instruction to resume at, with the highest and the lowest position to try it
   * from; or the complement of a register, with the value to put back.
   */
  readonly #stack: number[] = [];
  #top = 0;
  #nextStart = 0;
  #steps = 0;
  #chargedSteps = 0;
  #chargeAt = STEPS_BEFORE_NOTES;
  /** A bit for each position and choice. */
  #notes: Uint8Array | undefined;
  /** The notes made within the lookarounds and atomic groups that are under way, and how many of those there are. */
  readonly #innerNotes: number[] = [];
  #depth = 0;

  constructor(program: Program, text: string, context: Context) {
    this.program = program;
    this.#text = text;
    this.#context = context;
  }

  find(): boolean {
    const text = this.#text;
    const { instructions, nonStarters, choices, prefilters } = this.program;
    const first = instructions[0] as Instruction;
    const lastStart = first.op === Op.anchor && first.anchor === TEXT_START ? 0 : text.length;
    if (this.#nextStart === 0 && lastStart > 0 && text.length <= LONGEST_PREFILTERED)
      for (const prefilter of prefilters) if (!prefilter.test(text)) return false;
    for (let register = 0; register < this.program.registers; register++) this.#registers[register] = FAILED;
    this.#steps += this.program.registers;
    for (let start = this.#nextStart; start <= lastStart; start = after(text, start)) {
      while (start < lastStart && cannotStart(nonStarters, codeAt(text, start))) start++;
      this.#top = 0;
      const end = this.#run(0, start, FAILED);
      if (end === FAILED) continue;
      this.start = start;
      this.end = end;
      this.#nextStart = end > start ? end : after(text, end);
      // The way to this match did not fail, and the next search may meet it where it ended.
      if (this.#notes !== undefined)
        for (let choice = 0; choice < choices; choice++) this.#forget(end * choices + choice);
      this.#steps += choices >> 3;
      return true;
    }
    return false;
  }

  /** Of the last match. A group that took no part in it is empty. */
  group(group: number): string {
    return group === 0 ? this.#text.slice(this.start, this.end) : (this.#captured(group * GROUP_REGISTERS) ?? "");
  }

  /** Gives the position at which it reaches an `accept`, which must be `goal` unless that is `FAILED`. */
  #run(next: number, at: number, goal: number): number {
    const { instructions } = this.program;
    const text = this.#text;
    const registers = this.#registers;
    const stack = this.#stack;
    const bottom = this.#top;
    for (;;) {
      const instruction = instructions[next++] as Instruction;
      this.#steps += instruction.cost;
      if (this.#steps >= this.#chargeAt) this.#charge();
      switch (instruction.op) {
        case Op.text:
          at = this.#matchText(instruction.text, at);
          break;
        case Op.foldedText:
          at = this.#matchFolded(instruction.text, at);
          break;
        case Op.run:
          at = this.#matchRun(instruction, next, at);
          break;
        case Op.span:
          at = at < text.length ? (instruction.span?.(text, at) as number) : FAILED;
          break;
        case Op.anchor:
          if (!instruction.anchor(text, at)) at = FAILED;
          break;
        case Op.lastMatchEnd:
          if (at !== this.end) at = FAILED;
          break;
        case Op.reference:
        case Op.foldedReference:
          at = this.#matchReference(instruction, at);
          break;
        case Op.fork:
          if (this.#isRepeat(instruction, at)) at = FAILED;
          else this.#push(instruction.target, at, at);
          break;
        case Op.lazyFork:
          if (this.#isRepeat(instruction, at)) at = FAILED;
          else this.#push(next, at, at);
          next = instruction.target;
          break;
        case Op.jump:
          next = instruction.target;
          break;
        case Op.save:
          this.#set(instruction.register, at);
          break;
        case Op.close:
          this.#set(instruction.register, registers[instruction.register + 2] as number);
          this.#set(instruction.register + 1, at);
          break;
        case Op.leaveIfIdle:
          if (registers[instruction.register] === at) next = instruction.target;
          break;
        case Op.atomic:
          at = this.#runInner(next, at, FAILED);
          next = instruction.target;
          break;
        case Op.ahead:
        case Op.behind:
          if (this.#looksRight(instruction, next, at) === instruction.isNegated) at = FAILED;
          next = instruction.target;
          break;
        case Op.accept:
          if (goal === FAILED || at === goal) return at;
          at = FAILED;
      }
      while (at === FAILED) {
        if (this.#top === bottom) return FAILED;
        this.#top -= 3;
        const top = this.#top;
        next = stack[top] as number;
        if (next < 0) {
          registers[~next] = stack[top + 1] as number;
          continue;
        }
        at = stack[top + 1] as number;
        if (at > (stack[top + 2] as number)) this.#push(next, before(text, at), stack[top + 2] as number);
      }
    }
  }

  /** Once it has matched, its choices are final. Its groups are still put back if what follows fails. */
  #runInner(next: number, at: number, goal: number): number {
    const [bottom, notesBefore] = [this.#top, this.#innerNotes.length];
    this.#depth++;
    const end = this.#run(next, at, goal);
    this.#depth--;
    // A failure to reach one goal says nothing about another.
    const areFailures = end === FAILED && goal === FAILED;
    while (this.#innerNotes.length > notesBefore) {
      const note = this.#innerNotes.pop() as number;
      if (!areFailures) this.#forget(note);
    }
    const [stack, top] = [this.#stack, this.#top];
    this.#top = bottom;
    for (let i = bottom; i < top; i += 3)
      if ((stack[i] as number) < 0) this.#push(stack[i] as number, stack[i + 1] as number, 0);
    return end;
  }

  #looksRight({ op, min, max }: Instruction, next: number, at: number): boolean {
    if (op === Op.ahead) return this.#runInner(next, at, FAILED) !== FAILED;
    for (let length = 0, start = at; length <= max && start >= 0; length++, start = before(this.#text, start)) {
      this.#steps++;
      if (length >= min && this.#runInner(next, start, at) !== FAILED) return true;
    }
    return false;
  }

  /** Takes as many characters as it can, and leaves one entry on the stack for all the shorter runs. */
  #matchRun(instruction: Instruction, next: number, start: number): number {
    const { set, min, max } = instruction;
    if (min < max && this.#isRepeat(instruction, start)) return FAILED;
    const text = this.#text;
    let at = start;
    let count = 0;
    for (; count < max && at < text.length; count++) {
      const code = codePointAt(text, at);
      if (++this.#steps >= this.#chargeAt) this.#charge();
      if (!set(code)) break;
      const end = at + (code > 0xffff ? 2 : 1);
      // A run without a limit that has been here has tried all the ends from here on.
      if (max === UNBOUNDED && this.#isRepeat(instruction, end)) break;
      at = end;
    }
    if (count > min) this.#push(next, before(text, at), start);
    return count < min ? FAILED : at;
  }

  #matchText(wanted: string, at: number): number {
    const text = this.#text;
    let length = 0;
    while (length < wanted.length && codeAt(text, at + length) === codeAt(wanted, length)) length++;
    this.#steps += length;
    return length === wanted.length ? at + length : FAILED;
  }

  #matchFolded(wanted: string, at: number): number {
    const text = this.#text;
    for (let matched = 0; matched < wanted.length; at = after(text, at)) {
      if (at === text.length) return FAILED;
      const folded = this.#fold(codePointAt(text, at));
      if (!wanted.startsWith(folded, matched)) return FAILED;
      matched += folded.length;
    }
    return at;
  }

  #matchReference({ op, register }: Instruction, at: number): number {
    const captured = this.#captured(register);
    if (captured === undefined) return FAILED;
    if (op === Op.reference) return this.#matchText(captured, at);
    let folded = "";
    for (const character of captured) folded += this.#fold(codePointAt(character, 0));
    return this.#matchFolded(folded, at);
  }

  #fold(code: number): string {
    this.#steps += code < ASCII_END ? 1 : 8;
    if (this.#steps >= this.#chargeAt) this.#charge();
    return fold(code);
  }

  #captured(register: number): string | undefined {
    const start = this.#registers[register] as number;
    return start === FAILED ? undefined : this.#text.slice(start, this.#registers[register + 1]);
  }

  #set(register: number, value: number): void {
    this.#push(~register, this.#registers[register] as number, 0);
    this.#registers[register] = value;
  }

  #push(what: number, first: number, second: number): void {
    if (this.#top === 3 * MOST_OPEN_CHOICES) throw tooManyChoices();
    this.#stack[this.#top++] = what;
    this.#stack[this.#top++] = first;
    this.#stack[this.#top++] = second;
  }

  /** Notes the choice, and says whether it has been met before. */
  #isRepeat({ choice, round }: Instruction, at: number): boolean {
    const notes = this.#notes;
    if (notes === undefined || (round >= 0 && this.#registers[round] === at)) return false;
    const note = at * this.program.choices + choice;
    const byte = notes[note >> 3] as number;
    if (byte & (1 << (note & 7))) return true;
    notes[note >> 3] = byte | (1 << (note & 7));
    if (this.#depth > 0 && this.#innerNotes.push(note) > MOST_OPEN_CHOICES) throw tooManyChoices();
    return false;
  }

  #forget(note: number): void {
    ((this.#notes as Uint8Array)[note >> 3] as number) &= ~(1 << (note & 7));
  }

  /** Lets the query check its limits, and begins to take notes once they cost less than the steps so far. */
  #charge(): void {
    if (this.#steps > MOST_STEPS) throw tooCostly(`take more than ${MOST_STEPS} steps on one text`);
    const { choices, dependsOnHistory, slowness } = this.program;
    this.#context.spend((this.#steps - this.#chargedSteps) * STEP_BYTES * slowness);
    this.#chargedSteps = this.#steps;
    this.#chargeAt = this.#steps + Math.ceil(STEPS_PER_CHARGE / slowness);
    const notes = (this.#text.length + 1) * choices;
    if (this.#notes !== undefined || dependsOnHistory || notes > Math.min(MOST_NOTES, this.#steps * 64)) return;
    this.#context.spend(notes >> 3);
    this.#notes = new Uint8Array((notes >> 3) + 1);
  }
}

function cannotStart(nonStarters: Uint8Array, unit: number): boolean {
  return unit < ASCII_END && nonStarters[unit] === 1;
}

function tooManyChoices(): Error {
  return tooCostly(`keep more than ${MOST_OPEN_CHOICES} choices open`);
}

function tooCostly(limit: string): Error {
  return refusal("RESOURCE_LIMIT", `a regular expression may not ${limit}`, { code: 500 });
}
