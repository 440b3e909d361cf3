import { assign, attribute, isObject, type Value, type ValueObject } from "../values/value.ts";

export interface PatchOptions {
  /** If false, a null in the patch removes the attribute. Nulls inside arrays stay either way. */
  readonly keepNull: boolean;
  /** If false, an object in the patch replaces the one that was there. */
  readonly mergeObjects: boolean;
}

/** Changes `target` in place, and returns it. */
export function applyPatch(target: ValueObject, patch: ValueObject, options: PatchOptions): ValueObject {
  for (const name of Object.keys(patch)) {
    const value = patch[name] as Value;
    if (value === null && !options.keepNull) {
      delete target[name];
    } else if (isObject(value)) {
      const existing = options.mergeObjects ? attribute(target, name) : undefined;
      assign(target, name, applyPatch(isObject(existing) ? existing : {}, value, options));
    } else {
      assign(target, name, value);
    }
  }
  return target;
}
