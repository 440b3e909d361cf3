/**
 * Validates documents against a collection's JSON Schema (draft 4).
 *
 * The rule comes from a user and runs on a DB server, so no rule may stall or crash one. Patterns run on RE2, which
 * never backtracks; `uniqueItems` takes linear time; and following `$ref` draws on a budget, since references are the
 * only way for a short rule to ask for endless or exponential work.
 *
 * Ajv knows no 64-bit integers, so it sees the nearest doubles. The keywords that compare values look up the exact ones.
 */
import { createRequire } from "node:module";
import type { CodeKeywordDefinition, KeywordDefinition, Options } from "ajv";
import { messageOf, refusal } from "../errors.ts";
import { assign, isObject, type Value, type ValueObject } from "../values/value.ts";
import { FORMATS } from "./formats.ts";

type AjvModule = typeof import("ajv-draft-04");
type Numeric = number | bigint;
type Ajv = InstanceType<AjvModule["default"]>;
type RegExpEngine = NonNullable<NonNullable<Options["code"]>["regExp"]>;

/** A document that needs more references followed than this allows is invalid. */
const REFERENCES_PER_DOCUMENT = 10_000;
const REFERENCES_PER_VALUE = 100;

// Loading these libraries takes longer than the rest of a server's start, and most collections have no schema.
const load = createRequire(import.meta.url);
let ruleChecker: Ajv | undefined;
/** What each array or object that has a 64-bit integer somewhere in it was copied from. */
const ORIGINALS = new WeakMap<object, Value[] | ValueObject>();

/** The caller removes system attributes and applies the schema's level. Throws VALIDATION_BAD_PARAMETER. */
export function compileSchema(rule: ValueObject): (document: ValueObject) => boolean {
  let referencesLeft = 0;
  const validate = compile(rule, () => {
    if (--referencesLeft < 0) throw new RangeError("too many references");
  });
  return (document) => {
    const tally = { values: 0 };
    const plain = withoutBigints(document, tally);
    referencesLeft = REFERENCES_PER_DOCUMENT + REFERENCES_PER_VALUE * tally.values;
    try {
      return validate(plain);
    } catch (error) {
      // Out of budget, or out of stack.
      if (error instanceof RangeError) return false;
      throw error;
    }
  };
}

function compile(rule: ValueObject, onReference: () => void): (document: Value) => boolean {
  // `$schema` would choose another draft, and `$async` is Ajv's own way to ask for a promise.
  const { $schema: _draft, $async: _async, ...exact } = rule;
  const schema = withoutBigints(exact, { values: 0 }) as ValueObject;
  try {
    ruleChecker ??= newAjv({});
    if (!ruleChecker.validateSchema(schema)) throw new Error(ruleChecker.errorsText(undefined, { dataVar: "rule" }));
    // An instance remembers the ids of all that it compiles, so each rule gets its own.
    const ajv = newAjv({ meta: false, validateSchema: false, messages: false });
    meterReferences(ajv, onReference);
    return ajv.compile(schema);
  } catch (cause) {
    throw refusal("VALIDATION_BAD_PARAMETER", `invalid schema rule: ${messageOf(cause)}`, { cause });
  }
}

function newAjv(options: Options): Ajv {
  const { default: AjvDraft4 } = load("ajv-draft-04") as AjvModule;
  const ajv = new AjvDraft4({
    strict: false,
    logger: false,
    ownProperties: true,
    formats: FORMATS,
    inlineRefs: false,
    code: { regExp: linearRegExp },
    ...options,
  });
  for (const definition of COMPARING_KEYWORDS) ajv.removeKeyword(definition.keyword).addKeyword(definition);
  return ajv;
}

function meterReferences(ajv: Ajv, onReference: () => void): void {
  const { _ } = load("ajv-draft-04") as AjvModule;
  const original = ajv.getKeyword("$ref") as CodeKeywordDefinition;
  ajv.removeKeyword("$ref").addKeyword({
    keyword: "$ref",
    schemaType: "string",
    code(context) {
      context.gen.code(_`${context.gen.scopeValue("func", { ref: onReference })}()`);
      original.code(context);
    },
  });
}

const linearRegExp: RegExpEngine = Object.assign(
  (pattern: string) => {
    const { RE2JS } = load("re2js") as typeof import("re2js");
    const compiled = RE2JS.compile(RE2JS.translateRegExp(pattern));
    // Ajv tells patterns apart by `toString`.
    return { test: (text: string): boolean => compiled.test(text), toString: (): string => `/${pattern}/` };
  },
  { code: "re2js" },
);

/** Ajv's own compare every pair of items, and call a document's `valueOf` attribute as if it were a method. */
const COMPARING_KEYWORDS = [
  comparing("uniqueItems", "array", (wanted) => (items: Value[]) => {
    return !wanted || new Set(items.map(canonicalText)).size === items.length;
  }),
  comparing("enum", undefined, isOneOf),
  comparing("const", undefined, (allowed) => isOneOf([allowed])),
  comparing("minimum", "number", (least: Numeric, { exclusiveMinimum }) => (number: Numeric) => {
    return exclusiveMinimum ? number > least : number >= least;
  }),
  comparing("maximum", "number", (most: Numeric, { exclusiveMaximum }) => (number: Numeric) => {
    return exclusiveMaximum ? number < most : number <= most;
  }),
  comparing("multipleOf", "number", (factor: Numeric) => (number: Numeric) => {
    const areWhole = Number.isInteger(Number(number)) && Number.isInteger(Number(factor));
    return areWhole ? BigInt(number) % BigInt(factor) === 0n : Number.isInteger(Number(number) / Number(factor));
  }),
];

/** A keyword whose check is given the exact values of the rule and of the document. */
function comparing<Operand extends Value, Data extends Value>(
  keyword: string,
  type: "array" | "number" | undefined,
  checkFor: (operand: Operand, rule: ValueObject) => (data: Data) => boolean,
): KeywordDefinition & { readonly keyword: string } {
  return {
    keyword,
    type,
    errors: false,
    compile(_operand, copy: ValueObject) {
      const rule = (ORIGINALS.get(copy) ?? copy) as ValueObject;
      const check = checkFor(rule[keyword] as Operand, rule);
      return (data: Value, place) => {
        const parent = place?.parentData && (ORIGINALS.get(place.parentData) as ValueObject | undefined);
        const exact =
          typeof data === "number" ? parent?.[place?.parentDataProperty ?? ""] : ORIGINALS.get(data as object);
        return check((exact ?? data) as Data);
      };
    },
  };
}

function isOneOf(allowed: Value[]): (value: Value) => boolean {
  const texts = new Set(allowed.map(canonicalText));
  return (value) => texts.has(canonicalText(value));
}

/** The same for equal values, whatever the order of their attributes. */
function canonicalText(value: Value): string {
  if (Array.isArray(value)) return `[${value.map(canonicalText).join()}]`;
  if (typeof value === "bigint") return String(value);
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) return String(BigInt(value));
  if (!isObject(value)) return JSON.stringify(value);
  const members = Object.entries(value).map(([name, item]) => `${JSON.stringify(name)}:${canonicalText(item)}`);
  return `{${members.sort().join()}}`;
}

/** A copy in which each 64-bit integer is the nearest double, which is an integer too. */
function withoutBigints(value: Value, tally: { values: number }): Value {
  tally.values++;
  if (typeof value === "bigint") return Number(value);
  if (typeof value !== "object" || value === null) return value;
  let isRounded = false;
  const copyOf = (item: Value): Value => {
    const copy = withoutBigints(item, tally);
    isRounded ||= typeof item === "bigint" || ORIGINALS.has(copy as object);
    return copy;
  };
  const copy: Value[] | ValueObject = Array.isArray(value) ? value.map(copyOf) : {};
  if (isObject(value))
    for (const [name, item] of Object.entries(value)) assign(copy as ValueObject, name, copyOf(item));
  if (isRounded) ORIGINALS.set(copy, value);
  return copy;
}
