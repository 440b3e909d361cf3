/**
 * The `inverted` index: a list of attribute paths, each with one analyzer. Queries reach it through a `search-alias` view
 * or an index hint, and the optimizer never chooses it, since a search and a filter do not always mean the same.
 */
import { refusal } from "../../common/errors.ts";
import type { IndexRecord } from "../../common/plan/records.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { EXPANSION, isExpanded, PATH } from "../fields.ts";
import type { AnalyzerLookup, DefinitionReader, IndexKind } from "../kind.ts";
import type { ArrayHandling, FieldAnalyzer, FieldRule, NamedRule } from "./definition.ts";
import {
  given,
  MAX_DEPTH,
  readCompression,
  readFixedSettings,
  readSortFields,
  readTuning,
  type SortField,
  type StoredColumn,
  searchDefinition,
  segmentsOf,
  switchedOn,
} from "./settings.ts";

/** What a field takes from the one that it is nested in, or from the index, unless it has its own. */
interface Inherited {
  readonly analyzer: string;
  readonly features: readonly string[];
  readonly includeAllFields: boolean;
  readonly searchField: boolean;
  readonly trackListPositions: boolean;
}

interface Field extends Partial<Inherited> {
  readonly name: string;
  readonly nested?: readonly Field[];
}

interface Settings extends Inherited {
  readonly fields: readonly Field[];
  readonly primarySort: { readonly fields: readonly SortField[] };
  readonly storedValues: readonly StoredColumn[];
}

const MAX_FIELDS = 256;
const FEATURES = ["frequency", "position", "offset", "norm"];
const SWITCHES = ["includeAllFields", "searchField", "trackListPositions"];

export const INVERTED: IndexKind = {
  types: ["inverted"],

  parse(body) {
    for (const name of ["unique", "global"]) {
      if (body.boolean(name)) throw body.invalid(name, "false for an inverted index");
    }
    const fields = readFields(body, "fields", 0);
    if (fields.length === 0 && !body.boolean("includeAllFields")) {
      throw body.invalid("fields", "at least one attribute path, unless 'includeAllFields' is true");
    }
    const sort = body.readerOf(body.object("primarySort") ?? {});
    const primarySort = { fields: readSortFields(sort, "fields"), compression: readCompression(sort, "compression") };
    const settings = {
      analyzer: body.string("analyzer") ?? "identity",
      ...readFeatures(body),
      ...given(SWITCHES, (name) => body.boolean(name) ?? false),
      ...switchedOn(body, "cache"),
      fields,
      primarySort: { ...primarySort, ...switchedOn(sort, "cache") },
      ...readFixedSettings(body),
      ...readTuning(body),
    };
    return { fields: fields.map(({ name }) => name), storedValues: [], unique: false, sparse: true, settings };
  },

  complete(spec, lookUp) {
    const settings = withAnalyzer(settingsOf(spec), lookUp);
    const resolved = { ...settings, fields: settings.fields.map((field) => resolvedField(field, lookUp)) };
    const search = searchDefinition(settings.primarySort.fields, settings.storedValues, lookUp, (use) => {
      const root = ruleFor(resolved, arraysOf(resolved), use);
      return { ...root, fields: rulesFor(resolved.fields, resolved, root, use) };
    });
    return { ...spec, settings: resolved as unknown as ValueObject, search };
  },

  identityOf: ({ search }) => search as unknown as Value,

  describe: ({ settings }) => ({ ...settings, version: 1 }),

  segmentsOf,
};

/**
 * Whether the definition itself names the attribute, as a `FILTER` needs. `paths` are those of the nested fields around
 * it, and then its own.
 */
export function listsField(index: IndexRecord, paths: readonly string[], asNested: boolean): boolean {
  let fields: readonly Field[] | undefined = settingsOf(index).fields;
  for (const path of paths) {
    const field: Field | undefined = fields?.find(({ name }) => name === path);
    if (field === undefined) return false;
    fields = field.nested;
  }
  return !asNested || fields !== undefined;
}

function settingsOf({ settings }: Pick<IndexRecord, "settings">): Settings {
  return settings as unknown as Settings;
}

// Reading a definition

function readFields(body: DefinitionReader, list: string, depth: number): (ValueObject & { name: string })[] {
  const items = body.array(list) ?? [];
  if (items.length > MAX_FIELDS) throw body.invalid(list, `at most ${MAX_FIELDS}; 'includeAllFields' takes any number`);
  const fields = items.map((item) => {
    const field = body.readerOf(isObject(item) ? item : { name: item });
    const name = field.value("name");
    if (typeof name !== "string" || !PATH.test(name)) {
      throw body.invalid(list, "attribute paths such as 'a.b' or 'tags[*].name', or objects with one as their name");
    }
    const reached = depth + name.split(".").length;
    if (reached > MAX_DEPTH) throw body.invalid(list, `at most ${MAX_DEPTH} attributes deep`);
    const nested = readFields(field, "nested", reached);
    if (isExpanded(name) && (depth > 0 || nested.length > 0))
      throw body.invalid(list, "without [*] in or around 'nested'");
    return {
      name,
      ...given(["analyzer"], (each) => field.string(each)),
      ...readFeatures(field),
      ...given([...SWITCHES, "cache"], (each) => field.boolean(each)),
      ...(nested.length > 0 && { nested }),
    };
  });
  if (new Set(fields.map(({ name }) => name.replace(EXPANSION, ""))).size < fields.length) {
    throw body.invalid(list, "different attributes, since an inverted index has each only once");
  }
  return fields;
}

function readFeatures(body: DefinitionReader): ValueObject {
  const features = body.array("features");
  if (features === undefined) return {};
  const has = (feature: string): boolean => features.includes(feature);
  if (!features.every((feature) => FEATURES.includes(feature as string))) {
    throw body.invalid("features", `among ${FEATURES.join(", ")}`);
  }
  if ((has("position") && !has("frequency")) || (has("offset") && !has("position"))) {
    throw body.invalid("features", 'such that "offset" comes with "position", and "position" with "frequency"');
  }
  return { features: FEATURES.filter(has) };
}

/** Whatever names an analyzer has that one's features, unless it names others. */
function withAnalyzer<T extends Partial<Inherited>>(field: T, lookUp: AnalyzerLookup): T {
  if (field.analyzer === undefined) return field;
  const { name, features } = lookUp(field.analyzer);
  return { ...field, analyzer: name, features: field.features ?? features };
}

function resolvedField(field: Field, lookUp: AnalyzerLookup): Field {
  const nested = field.nested?.map((inner) => resolvedField(inner, lookUp));
  return { ...withAnalyzer(field, lookUp), ...(nested && { nested }) };
}

// From paths to a tree of rules

interface Branch extends NamedRule {
  readonly fields: Branch[];
}

/** `parent` is the rule for the object that has the fields. */
function rulesFor(fields: readonly Field[], outer: Inherited, parent: FieldRule, use: AnalyzerLookup): NamedRule[] {
  const top: Branch = { ...parent, name: "", fields: [] };
  // The shorter paths come first, so that the longer ones find their rules to go on from.
  for (const field of fields.toSorted((a, b) => a.name.split(".").length - b.name.split(".").length)) {
    const own = { ...outer, ...field };
    if (own.searchField && isExpanded(field.name)) {
      throw refusal("BAD_PARAMETER", `the field '${field.name}' cannot have both [*] and 'searchField'`);
    }
    const steps = field.name.split(".").map((step) => ({
      name: step.replace(EXPANSION, ""),
      arrays: isExpanded(step) ? ("expand" as const) : arraysOf(own),
    }));
    const { name, arrays } = steps.pop() as (typeof steps)[number];
    const rule = ruleFor(own, arrays, use);
    const nested = field.nested && rulesFor(field.nested, own, { ...rule, includeAllFields: false }, use);
    steps.reduce(branchOf, top).fields.push({ ...rule, name, fields: [], ...(nested && { nested }) });
  }
  return top.fields;
}

/** The rule for an attribute that a path passes through. It indexes nothing by itself, unless `includeAllFields` has it. */
function branchOf(parent: Branch, { name, arrays }: Pick<Branch, "name" | "arrays">): Branch {
  const fits = (other: Branch): boolean =>
    other.arrays === arrays || (other.includeAllFields && ![other.arrays, arrays].includes("expand"));
  const known = parent.fields.find((other) => other.name === name && fits(other));
  if (known !== undefined) return known;
  const isIncluded = parent.includeAllFields && !parent.fields.some((other) => other.name === name);
  const analyzers = isIncluded ? parent.analyzers : [];
  const branch = { name, analyzers, fields: [], includeAllFields: isIncluded, arrays, tracksPresence: isIncluded };
  parent.fields.push(branch);
  return branch;
}

function ruleFor(own: Inherited, arrays: ArrayHandling, use: AnalyzerLookup): FieldRule {
  const analyzer: FieldAnalyzer = { name: use(own.analyzer).name, features: own.features };
  return { analyzers: [analyzer], fields: [], includeAllFields: own.includeAllFields, arrays, tracksPresence: true };
}

function arraysOf({ searchField, trackListPositions }: Inherited): ArrayHandling {
  return !searchField ? "ignore" : trackListPositions ? "positions" : "flatten";
}
