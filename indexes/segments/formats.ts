/** The formats of segments, by the names that the log has for them. Several kinds of index may share one. */
import { invariant } from "../../common/errors.ts";
import { INVERTED_FORMAT } from "../inverted/definition.ts";
import { invertedFormatOf } from "../inverted/format.ts";
import type { SegmentFormat, SegmentsDefinition } from "./format.ts";

const FORMATS = new Map<string, (settings: string) => SegmentFormat>([[INVERTED_FORMAT, invertedFormatOf]]);

export function segmentFormatOf(definition: SegmentsDefinition | undefined): SegmentFormat {
  const format = definition && FORMATS.get(definition.format)?.(definition.settings);
  invariant(format !== undefined, "an index that keeps segments has a known format");
  return format;
}
