import { codeAt } from "./code-at.ts";

/** 32-bit FNV-1a over UTF-16 code units. Stored indexes choose their samples by it, so it can never change. */
export function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0, { length } = text; i < length; i++) hash = Math.imul(hash ^ codeAt(text, i), 0x01000193);
  return hash;
}
