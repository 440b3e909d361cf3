/** A JSON value. Integers that need 54 to 64 bits are `bigint`s, so that they stay exact; all others are numbers. */
export type Value = null | boolean | number | bigint | string | Value[] | ValueObject;

/** Has `Object.prototype`, for speed. So read users' attribute names with `attribute` and set them with `assign`. */
export interface ValueObject {
  [name: string]: Value;
}

export function isObject(value: unknown): value is ValueObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Reads an attribute, never one that the object inherits, such as `constructor`. */
export function attribute(object: ValueObject, name: string): Value | undefined {
  return Object.hasOwn(object, name) ? object[name] : undefined;
}

/** As `assign`, unless the object has the attribute. In AQL's `{ a: 1, a: 2 }`, the first counts. */
export function assignIfAbsent(object: ValueObject, name: string, value: Value): void {
  if (!Object.hasOwn(object, name)) assign(object, name, value);
}

/** Sets an attribute, `__proto__` like any other. */
export function assign(object: ValueObject, name: string, value: Value): void {
  if (name === "__proto__") {
    Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
  } else {
    object[name] = value;
  }
}
