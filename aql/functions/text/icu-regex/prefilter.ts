/**
 * Rules out most texts before the matcher sees them, by native searches for text that every match must hold.
 *
 * Each match of `\w+@(gmail|gmx)\.com` holds ".com", "@", and "gmail" or "gmx". A native expression has only a few short
 * literals, so it takes linear time. It may let a text pass that has no match, but never stops one that has.
 */
import type { Node } from "./syntax.ts";

/** Each match holds one of these. */
type Requirement = readonly (Node & { readonly kind: "text" })[];

/** Their product bounds the work at each place in a text. A literal's length is in UTF-16 units. */
const LONGEST_LITERAL = 8;
const MOST_LITERALS = 8;
const MOST_SEARCHES = 3;

export function prefiltersOf(root: Node): RegExp[] {
  return requirementsOf(root).map(searchFor);
}

function searchFor(literals: Requirement): RegExp {
  const sources = literals.map(({ text }) =>
    text.slice(0, LONGEST_LITERAL).replace(/\W/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  );
  // Outside ASCII, JavaScript ignores case in another way.
  const ignoresCase = literals.some((literal) => literal.ignoresCase);
  return ignoresCase ? new RegExp(`${sources.join("|")}|[^\\0-\\x7f]`, "i") : new RegExp(sources.join("|"));
}

/** Those with the longest literals, which rule out the most, come first. */
function requirementsOf(node: Node): readonly Requirement[] {
  switch (node.kind) {
    case "text":
      return [[node]];
    case "group":
    case "atomic":
      return requirementsOf(node.body);
    case "repeat":
      return node.min > 0 ? requirementsOf(node.body) : [];
    case "sequence":
      return node.parts
        .flatMap(requirementsOf)
        .sort((a, b) => shortest(b) - shortest(a))
        .slice(0, MOST_SEARCHES);
    case "choice": {
      const each = node.parts.map((part) => requirementsOf(part)[0] ?? []);
      return each.every(({ length }) => length > 0) && each.flat().length <= MOST_LITERALS ? [each.flat()] : [];
    }
    default:
      return [];
  }
}

function shortest(literals: Requirement): number {
  return Math.min(...literals.map(({ text }) => text.length));
}
