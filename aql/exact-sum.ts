/**
 * Sums without rounding, so that a total depends neither on the order of its terms nor on how shards split them.
 *
 * The sum is a short list of doubles whose bits do not overlap (Shewchuk, "Adaptive Precision Floating-Point
 * Arithmetic", 1997): one double as long as the terms are small integers, and seldom more than three. Terms that could
 * overflow or underflow those go to a fixed-point bigint. Only the result is rounded.
 */
import type { Value } from "../common/values/value.ts";

/** Enough for the square of the least double, 2^-1074. */
const FRACTION_BITS = 2148n;
/** Between these, neither squaring a double nor summing the squares can lose a bit. */
const TINY = 2 ** -400;
const HUGE = 2 ** 400;
/** Dekker's constant, which cuts a double into halves whose products are exact. */
const SPLITTER = 2 ** 27 + 1;

const bits = new DataView(new ArrayBuffer(8));

export class ExactSum {
  /** In ascending magnitude. */
  readonly #parts: number[] = [];
  #fixed = 0n;

  add(term: number | bigint): void {
    if (typeof term === "number" && Math.abs(term) < HUGE) this.#addPart(term);
    else this.#fixed += toFixedPoint(term);
  }

  addSquareOf(term: number | bigint): void {
    if (term === 0) return;
    if (typeof term === "bigint" || Math.abs(term) < TINY || Math.abs(term) >= HUGE) {
      this.#fixed += (toFixedPoint(term) ** 2n) >> FRACTION_BITS;
      return;
    }
    const scaled = SPLITTER * term;
    const high = scaled - (scaled - term);
    const low = term - high;
    this.#addPart(high * high);
    if (low === 0) return;
    this.#addPart(2 * high * low);
    this.#addPart(low * low);
  }

  /** As text, since JSON would turn a large double into a bigint near it. */
  state(): Value {
    return [this.#fixed.toString(), ...this.#parts.map(String)];
  }

  merge(state: Value): void {
    const [fixed, ...parts] = state as [string, ...string[]];
    this.#fixed += BigInt(fixed);
    for (const part of parts) this.#addPart(Number(part));
  }

  /** The sum over a positive integer, rounded once. It may be infinite. */
  dividedBy(count: number): number {
    if (this.#fixed === 0n && this.#parts.length <= 1 && Math.abs(this.#parts[0] ?? 1) > TINY) {
      return (this.#parts[0] ?? 0) / count;
    }
    return nearestDouble(this.#total(), BigInt(count) << FRACTION_BITS);
  }

  /** `(n·Σx² − (Σx)²) / (n·degrees)`. In doubles that formula cancels badly; here it is exact. */
  static variance(sum: ExactSum, squares: ExactSum, count: number, degreesOfFreedom: number): number {
    const spread = ((BigInt(count) * squares.#total()) << FRACTION_BITS) - sum.#total() ** 2n;
    return nearestDouble(spread, (BigInt(count) * BigInt(degreesOfFreedom)) << (2n * FRACTION_BITS));
  }

  #addPart(term: number): void {
    const parts = this.#parts;
    let carry = term;
    let kept = 0;
    for (let index = 0; index < parts.length; index++) {
      const part = parts[index] as number;
      const rounded = carry + part;
      const lost = Math.abs(carry) < Math.abs(part) ? carry - (rounded - part) : part - (rounded - carry);
      if (lost !== 0) parts[kept++] = lost;
      carry = rounded;
    }
    parts[kept++] = carry;
    if (parts.length > kept) parts.length = kept;
  }

  #total(): bigint {
    return this.#parts.reduce((total, part) => total + toFixedPoint(part), this.#fixed);
  }
}

function toFixedPoint(value: number | bigint): bigint {
  if (typeof value === "bigint" || Number.isInteger(value)) return BigInt(value) << FRACTION_BITS;
  bits.setFloat64(0, Math.abs(value));
  const exponent = bits.getUint16(0) >> 4;
  const significand = BigInt.asUintN(52, bits.getBigUint64(0)) | (exponent === 0 ? 0n : 1n << 52n);
  const magnitude = significand << (BigInt(Math.max(exponent, 1) - 1075) + FRACTION_BITS);
  return value < 0 ? -magnitude : magnitude;
}

function nearestDouble(numerator: bigint, denominator: bigint): number {
  if (numerator < 0n) return -nearestDouble(-numerator, denominator);
  // Scaled so that the quotient has some 64 bits. A remainder sets the last of them, so that it cannot look like a tie.
  const shift = 64 + 4 * (denominator.toString(16).length - numerator.toString(16).length);
  const dividend = numerator << BigInt(Math.max(shift, 0));
  const divisor = denominator << BigInt(Math.max(-shift, 0));
  const quotient = Number((dividend / divisor) | (dividend % divisor === 0n ? 0n : 1n));
  // In two steps, since 2^-shift may be out of range where the result is not.
  return quotient * 2 ** -(shift >> 1) * 2 ** -(shift - (shift >> 1));
}
