import type { Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";

export interface AqlFunction {
  /** In upper case. */
  readonly name: string;
  readonly aliases?: readonly string[];
  readonly minArgs: number;
  /** May be infinite. */
  readonly maxArgs: number;
  /** The result depends on more than the arguments, or the call has an effect. It is never moved, repeated or skipped. */
  readonly volatile?: boolean;
  /** It uses `context.database`. */
  readonly needsDatabase?: boolean;
  /** Its last argument, if it has several, is the name of an analyzer. */
  readonly usesAnalyzer?: boolean;
  /** The places at which a bare collection name is allowed. It arrives as a string. */
  readonly collectionArgs?: readonly number[];
  /** Never changes its arguments, which other rows may share. */
  call(context: Context, args: readonly Value[]): Value;
}
