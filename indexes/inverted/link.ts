/**
 * A link of an `arangosearch` view: an inverted index of the linked collection, which only that view makes, shows and drops.
 * Its definition is a tree of attributes, each with any number of analyzers.
 */
import { refusal } from "../../common/errors.ts";
import type { IndexSpec } from "../../common/plan/commands.ts";
import type { ViewRecord } from "../../common/plan/records.ts";
import { valuesEqual } from "../../common/values/order.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { AnalyzerLookup, DefinitionReader, IndexKind } from "../kind.ts";
import type { FieldRule, NamedRule } from "./definition.ts";
import {
  given,
  MAX_DEPTH,
  readCompression,
  readFixedSettings,
  readSortFields,
  type SortField,
  type StoredColumn,
  searchDefinition,
  segmentsOf,
  switchedOn,
} from "./settings.ts";

/** A field reports only those in which it differs from the one that it is in. */
type Inherited = { analyzers: string[]; includeAllFields: boolean; storeValues: string; trackListPositions: boolean };

interface Field extends Partial<Inherited> {
  readonly fields?: Readonly<Record<string, Field>>;
  readonly nested?: Readonly<Record<string, Field>>;
}

/** Each field of the index's definition lists the analyzers that it inherits, so its size is the product of these. */
const MAX_FIELDS = 1024;
const MAX_ANALYZERS_PER_FIELD = 32;

const DEFAULTS: Inherited = {
  analyzers: ["identity"],
  includeAllFields: false,
  storeValues: "none",
  trackListPositions: false,
};

export const LINK: IndexKind = {
  types: ["arangosearch"],

  identityOf: ({ views = [], settings = {}, search }) => [[...views], settings, search as unknown as Value],

  describe: ({ settings, views: [view] = [] }) => ({ ...settings, view: `v${view}/`, version: 1 }),

  segmentsOf,
};

/** The settings of a view that cannot change once it is made. */
export function readViewSettings(body: DefinitionReader): ValueObject {
  return {
    primarySort: readSortFields(body, "primarySort"),
    primarySortCompression: readCompression(body, "primarySortCompression"),
    ...switchedOn(body, "primarySortCache"),
    ...readFixedSettings(body),
  };
}

export function readLink(body: DefinitionReader): ValueObject {
  if (Object.keys(body.object("nested") ?? {}).length > 0) throw body.invalid("nested", "within one of the 'fields'");
  // Every build runs in the background.
  body.boolean("inBackground");
  return { ...DEFAULTS, fields: {}, ...readField(body, DEFAULTS, 0, { fields: 0 }) };
}

/** `link` is from `readLink`. */
export function linkSpec(view: ViewRecord, link: ValueObject, lookUp: AnalyzerLookup): IndexSpec {
  const { primarySort, storedValues } = view.settings as { primarySort: SortField[]; storedValues: StoredColumn[] };
  const root = withOwnNames(link as Field, lookUp);
  const search = searchDefinition(primarySort, storedValues, lookUp, (use) => ruleFor(root, DEFAULTS, use));
  const shape = { fields: [], storedValues: [], unique: false, sparse: true };
  return { type: LINK.types[0], ...shape, views: [view.id], settings: root as ValueObject, search };
}

/** `seen` counts the fields of the whole link. */
function readField(body: DefinitionReader, outer: Inherited, depth: number, seen: { fields: number }): ValueObject {
  if (depth > MAX_DEPTH) throw refusal("BAD_PARAMETER", `a link's fields can be at most ${MAX_DEPTH} attributes deep`);
  const own: Inherited = {
    analyzers: readAnalyzers(body) ?? outer.analyzers,
    includeAllFields: body.boolean("includeAllFields") ?? outer.includeAllFields,
    storeValues: body.choice("storeValues", ["none", "id", "value"]) ?? outer.storeValues,
    trackListPositions: body.boolean("trackListPositions") ?? outer.trackListPositions,
  };
  const readInner = (list: string): Value | undefined => {
    const inner = Object.entries(body.object(list) ?? {}).map(([name, field]) => {
      if (!isObject(field)) throw body.invalid(list, `an object with an object for each attribute, such as '${name}'`);
      if (++seen.fields > MAX_FIELDS) {
        throw refusal(
          "BAD_PARAMETER",
          `a link can name at most ${MAX_FIELDS} fields; 'includeAllFields' takes any number`,
        );
      }
      return [name, readField(body.readerOf(field), own, depth + 1, seen)];
    });
    return inner.length === 0 ? undefined : Object.fromEntries(inner);
  };
  const differing = Object.entries(own).filter(([name, value]) => !valuesEqual(value, outer[name as keyof Inherited]));
  return { ...Object.fromEntries(differing), ...switchedOn(body, "cache"), ...given(["fields", "nested"], readInner) };
}

function readAnalyzers(body: DefinitionReader): string[] | undefined {
  const names = body.array("analyzers");
  if (names === undefined) return undefined;
  if (names.length > MAX_ANALYZERS_PER_FIELD || !names.every((name) => typeof name === "string")) {
    throw body.invalid("analyzers", `an array of at most ${MAX_ANALYZERS_PER_FIELD} names`);
  }
  return [...new Set(names)];
}

/** Each analyzer goes by the name that definitions have for it. */
function withOwnNames(field: Field, lookUp: AnalyzerLookup): Field {
  const { analyzers, fields, nested } = field;
  const inner = (all: Readonly<Record<string, Field>>): Record<string, Field> =>
    Object.fromEntries(Object.entries(all).map(([name, each]) => [name, withOwnNames(each, lookUp)]));
  return {
    ...field,
    ...(analyzers && { analyzers: [...new Set(analyzers.map((name) => lookUp(name).name))] }),
    ...(fields && { fields: inner(fields) }),
    ...(nested && { nested: inner(nested) }),
  };
}

function ruleFor({ fields = {}, nested, ...field }: Field, outer: Inherited, use: AnalyzerLookup): FieldRule {
  const own = { ...outer, ...field };
  const rulesFor = (inner: Readonly<Record<string, Field>>): NamedRule[] =>
    Object.entries(inner).map(([name, each]) => ({ name, ...ruleFor(each, own, use) }));
  return {
    analyzers: own.analyzers.map((name) => ({ name, features: use(name).features })),
    fields: rulesFor(fields),
    includeAllFields: own.includeAllFields,
    arrays: own.trackListPositions ? "positions" : "flatten",
    tracksPresence: own.storeValues !== "none",
    ...(nested && { nested: rulesFor(nested) }),
  };
}
