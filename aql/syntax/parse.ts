import type { SyntaxTree } from "./tree.ts";

export declare function parse(text: string, limits: { textBytes: number; nestingLevels: number }): SyntaxTree;
