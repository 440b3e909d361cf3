/** `OFFSET_INFO`: which of a document's highlights a query asks for, and the shape in which it gets them. */
import { attribute, type Value } from "../../common/values/value.ts";
import type { Path } from "../../indexes/inverted/definition.ts";
import type { Highlights } from "../../indexes/inverted/query.ts";
import { Arguments } from "./arguments.ts";

type SpanKind = Highlights["spans"][number]["kind"];

export interface OffsetRule {
  readonly path: Path;
  readonly maxOffsets: number;
  readonly limits: Readonly<Record<SpanKind, number>>;
}

const DEFAULT_OFFSETS = 10;
const NO_LIMIT = 2 ** 32;
const PATH = /^[^.[\]]+(\.[^.[\]]+|\[\d+\])*$/;

/** `value` is a path, or a list of paths and of objects that have one as their `name`. */
export function readOffsetRules(value: Value): OffsetRule[] {
  const args = new Arguments("OFFSET_INFO()");
  return [value].flat().map((item) => {
    const rule = typeof item === "string" ? { name: item } : args.object(item, "a rule");
    const name = args.string(attribute(rule, "name"), "a path");
    if (!PATH.test(name)) throw args.invalid("a path", "such as 'a.b' or 'a[0].b'");
    const options = args.object(attribute(rule, "options") ?? {}, "options");
    const limits = args.object(attribute(options, "limits") ?? {}, "limits");
    const limitOn = (kind: SpanKind): number => args.count(attribute(limits, kind) ?? NO_LIMIT, `limits.${kind}`);
    return {
      path: Array.from(name.matchAll(/\[(\d+)\]|[^.[]+/g), ([step, position]) => (position ? Number(position) : step)),
      maxOffsets: args.count(attribute(options, "maxOffsets") ?? DEFAULT_OFFSETS, "maxOffsets"),
      limits: { term: limitOn("term"), phrase: limitOn("phrase"), ngram: limitOn("ngram") },
    };
  });
}

export function offsetInfo(rules: readonly OffsetRule[], all: readonly Highlights[]): Value[] {
  return rules.flatMap((rule) =>
    all
      .filter(({ path }) => isAskedFor(rule.path, path))
      .map(({ path, spans }) => {
        const left = { ...rule.limits };
        const kept = spans.filter(({ kind }) => left[kind]-- > 0).slice(0, rule.maxOffsets);
        return { name: [...path], offsets: kept.map(({ start, length }) => [start, length]) };
      })
      .filter(({ offsets }) => offsets.length > 0),
  );
}

/** Where a rule leaves out the position in an array, it asks for every element. */
function isAskedFor(asked: Path, path: Path): boolean {
  let place = 0;
  for (const step of path) {
    if (step === asked[place]) place++;
    else if (typeof step === "string" || typeof asked[place] === "number") return false;
  }
  return place === asked.length;
}
