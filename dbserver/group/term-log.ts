import type { LogEntry } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import type { Draft, Leader } from "../replication/leader.ts";
import type { Copy } from "../storage/copy.ts";

/** What all the parts of a [term](term.ts) use of it. Each adds the other parts that it needs. */
export interface TermLog {
  readonly context: ServerContext;
  readonly leader: Leader;
  readonly copy: Copy;
  append(draft: Draft): LogEntry;
  /** Holds a writer back while the followers, or the disk, are far behind. */
  whenRoom(): Promise<void>;
}
