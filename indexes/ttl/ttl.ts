/**
 * The TTL index: entries sorted by the time that a document's life is counted from. It holds those times, and not the
 * attribute's values, so queries cannot read it.
 */
import { refusal } from "../../common/errors.ts";
import { isExpanded, parseFields, splitField, valueAt } from "../fields.ts";
import type { IndexKind } from "../kind.ts";
import { referenceTime } from "./reference-time.ts";

export const TTL: IndexKind = {
  types: ["ttl"],

  parse(body) {
    const fields = parseFields(body);
    if (fields.length > 1 || fields.some(isExpanded)) throw body.invalid("fields", "one path, without [*]");
    if (body.boolean("unique")) throw body.invalid("unique", "false for a TTL index");
    if (body.boolean("global")) throw body.invalid("global", "false for a TTL index");
    const expireAfter = body.amount("expireAfter");
    if (expireAfter === undefined) throw refusal("BAD_PARAMETER", "expireAfter attribute must be a number of seconds");
    return { fields, storedValues: [], unique: false, sparse: true, expireAfter };
  },

  checkFits(spec, { indexes = [] }) {
    if (indexes.some(({ type }) => type === spec.type)) {
      throw refusal("BAD_PARAMETER", "a collection can have only one TTL index");
    }
  },

  identityOf: ({ fields, expireAfter = 0 }) => [[...fields], expireAfter],

  describe: ({ expireAfter = 0 }) => ({ expireAfter, estimates: false }),

  tuplesOf({ fields: [field = ""] }) {
    const { path } = splitField(field);
    return (document) => {
      const seconds = referenceTime(valueAt(document, path));
      return seconds === undefined ? [] : [[seconds]];
    };
  },

  expiredBelow: ({ expireAfter = 0 }, nowMs) => nowMs / 1000 - expireAfter,
};
