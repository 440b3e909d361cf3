/**
 * MinHash signatures. A set's signature is the lowest few hashes of its members, so two sets share about as much of their
 * signatures as of their members.
 */
import { hash } from "node:crypto";
import type { AnalyzerSpec } from "../common/plan/records.ts";
import type { Spend } from "./analyzer.ts";
import type { AnalyzerType } from "./type.ts";

/** In base 64, and so 66 bits. */
const HASH_LENGTH = 11;
const HASH_BYTES = 1024;

export const MINHASH: AnalyzerType<{ numHashes: number; analyzer: AnalyzerSpec }> = {
  parse: (given) => ({ numHashes: given.integer("numHashes", [1]), analyzer: given.analyzerOfStrings("analyzer") }),
  build({ numHashes, analyzer }, nested) {
    const inner = nested(analyzer);
    return (text, emit, spend) => {
      const members = new Set<string>();
      inner(text, (value) => members.add(value as string), spend);
      for (const [position, value] of signatureOf(members, numHashes, spend).entries())
        emit(value, position, 0, text.length);
    };
  },
};

/** It has `size` hashes, or one for each member if those are fewer. */
export function signatureOf(members: ReadonlySet<string>, size: number, spend: Spend): string[] {
  spend(members.size * HASH_BYTES);
  const hashes = Array.from(members, (member) => hash("sha1", member, "base64").slice(0, HASH_LENGTH));
  return hashes.sort().slice(0, size);
}
