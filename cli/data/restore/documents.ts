/** Loads the documents of one collection, which starts empty, and moves its key generator past them. */
import { parseKey } from "../../../common/documents/key-sequence.ts";
import type { KeyOptions } from "../../../common/plan/records.ts";
import type { Value } from "../../../common/values/value.ts";
import { CommandFailed } from "../../client/connection.ts";
import { type Database, EDGE_COLLECTION, pathOf } from "../../client/database.ts";
import { counted } from "../../cluster/format.ts";
import type { RestoreOptions } from "../../commands/restore.ts";
import type { Parameters } from "../dump-format.ts";
import { Source } from "../input/source.ts";
import { Loader } from "../loader.ts";
import type { Reporter } from "../report.ts";
import { type Entry, entriesOf, inFile, type StoredDocument } from "./data-files.ts";
import type { DumpedCollection } from "./read-dump.ts";
import type { SmartKeys } from "./smart-keys.ts";

/** A generator that follows the clock gets here in two centuries. Moving it further would leave it too few keys. */
const LAST_CLOCK_VALUE = 2 ** 53 - 2 ** 46;

export interface LoadContext {
  readonly database: Database;
  readonly options: Pick<RestoreOptions, "batchBytes" | "threads" | "forces" | "importsData">;
  readonly reporter: Reporter;
  readonly smartKeys: SmartKeys;
  onLines(count: number): void;
}

export class CollectionLoad {
  readonly #context: LoadContext;
  readonly #dumped: DumpedCollection;
  readonly #collection: Parameters;
  readonly #keyOptions: KeyOptions;
  #lastValue = 0;
  #adapted = 0;

  /** `collection` is as it is in the cluster. */
  constructor(context: LoadContext, dumped: DumpedCollection, collection: Parameters) {
    this.#context = context;
    this.#dumped = dumped;
    this.#collection = collection;
    this.#keyOptions = collection.keyOptions as KeyOptions;
  }

  /** Gives the number of documents written. */
  async run(): Promise<number> {
    const { database, options, reporter } = this.#context;
    const { name } = this.#collection;
    const { type = "traditional", lastValue } = this.#dumped.parameters.keyOptions ?? {};
    if (type === this.#keyOptions.type) this.#noteValue(lastValue);
    let written = 0;
    for (const file of options.importsData ? this.#dumped.files : []) written += await this.#loadFile(new Source(file));
    const body = { lastValue: this.#lastValue };
    if (body.lastValue > 0) await database.request("PUT", pathOf("/_admin/restore/key-generator", name), body);
    if (this.#adapted > 0) {
      reporter.note(`${counted(this.#adapted, "document")} of '${name}' got the keys or ends that its graph needs`);
    }
    return written;
  }

  async #loadFile(source: Source): Promise<number> {
    const { database, options, onLines } = this.#context;
    const loader = new Loader(database, {
      parameters: { collection: this.#collection.name, onDuplicate: "replace", isRestore: "true" },
      batchBytes: options.batchBytes,
      threads: this.#dumped.hasEnvelopes ? 1 : options.threads,
      onRefused: (line, message) => this.#leaveOut(source, `line ${line}: ${message}`),
    });
    try {
      for await (const entries of entriesOf(source)) {
        for (const run of runsOf(entries)) await this.#apply(run, loader);
        onLines(entries.length);
      }
      await loader.flush();
      const { created, updated } = loader.counts;
      if (updated > 0 && !this.#dumped.mayRepeatKeys)
        this.#leaveOut(source, `${counted(updated, "document")} would replace others with the same key`);
      return created;
    } catch (error) {
      await loader.settle();
      throw inFile(source, error);
    }
  }

  #leaveOut(source: Source, reason: string): void {
    if (!this.#context.options.forces) throw new CommandFailed(`${reason}; --force goes on without such documents`);
    this.#context.reporter.problem(`${source.name}: ${reason}`);
  }

  async #apply({ documents, removedKeys }: Run, loader: Loader): Promise<void> {
    const { database, smartKeys } = this.#context;
    const { isSmart, isEnterprise, type } = this.#collection;
    const hasSmartKeys = isSmart && (type === EDGE_COLLECTION || !isEnterprise);
    const adapted = await smartKeys.adapt(this.#collection, documents);
    for (const [index, entry] of adapted.entries()) {
      if (entry !== documents[index]) this.#adapted++;
      const key = String(entry.document._key);
      this.#noteValue(parseKey(this.#keyOptions, hasSmartKeys ? (key.split(":")[1] ?? "") : key));
    }
    // Only the text, so that the parsed documents do not live as long as their batch.
    await loader.add(adapted.map(({ line, text }) => ({ line, text })));
    if (removedKeys.length === 0) return;
    await loader.flush();
    await database.request("DELETE", pathOf("/_api/document", this.#collection.name), removedKeys);
  }

  #noteValue(value: Value | undefined): void {
    const { type } = this.#keyOptions;
    if (type === "uuid" || typeof value !== "number" || !Number.isSafeInteger(value)) return;
    if (type === "autoincrement" || value <= LAST_CLOCK_VALUE) this.#lastValue = Math.max(this.#lastValue, value);
  }
}

/** Documents, and the removals that follow them. */
interface Run {
  readonly documents: StoredDocument[];
  readonly removedKeys: string[];
}

function* runsOf(entries: readonly Entry[]): Generator<Run> {
  let run: Run = { documents: [], removedKeys: [] };
  for (const entry of entries) {
    if (entry.kind === "document" && run.removedKeys.length > 0) {
      yield run;
      run = { documents: [], removedKeys: [] };
    }
    if (entry.kind === "document") run.documents.push(entry);
    else run.removedKeys.push(entry.key);
  }
  yield run;
}
