/**
 * Bulk import. The body is parsed and written a slice at a time, so that its size decides neither the memory taken nor
 * how long other requests wait. With `complete=true` the slices are gathered into one write, which is all or nothing.
 *
 * Most of the coordinator's work would be to parse each document and write it again, so canonical text is passed on as it is.
 */
import { CanonicalReader } from "../../../common/documents/canonical.ts";
import { ArangoError } from "../../../common/errors.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { nextTurn } from "../../../common/runtime/waiting.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { plannedAttributes } from "../../data/write-plan.ts";
import { BodyParser, inSlices } from "../../http/body-parser.ts";
import type { Query } from "../../http/query.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { Documents, Operation, Outcome, WriteOptions } from "../../services.ts";
import { readIsRestore, requireDocument } from "./conventions.ts";
import { type ImportSource, openSource } from "./import-formats.ts";

export const IMPORT_ROUTES: readonly Route[] = [
  route("POST", "/_api/import", "collection:write", (request) => new Import(request).run()),
];

const MAX_DETAILS = 10_000;
const EXCERPT_LENGTH = 255;

interface Entry {
  /** Counts from 1, blank lines included and a table's header not. */
  readonly position: number;
  readonly text: string;
}

class Import {
  readonly #request: ApiRequest;
  readonly #collection: CollectionRecord;
  readonly #documents: Documents;
  readonly #isComplete: boolean;
  readonly #addPrefixes: ((edge: ValueObject) => void) | undefined;
  /** Absent if every document must be parsed. */
  readonly #canonical: CanonicalReader | undefined;
  readonly #counts = { created: 0, errors: 0, empty: 0, updated: 0, ignored: 0 };
  readonly #problems: { readonly position: number; readonly message: string }[] = [];
  #options: WriteOptions;
  #position = 0;
  readonly #pending: (Entry & Operation)[] = [];

  constructor(request: ApiRequest) {
    const { query } = request;
    const onDuplicate = query.choice("onDuplicate", ["error", "update", "replace", "ignore"]) ?? "error";
    this.#request = request;
    this.#collection = request.collection;
    this.#documents = request.data.documents;
    this.#addPrefixes = edgePrefixer(query);
    if (this.#addPrefixes === undefined)
      this.#canonical = new CanonicalReader(
        plannedAttributes(this.#collection),
        request.api.cluster.limits.nestingLevels,
      );
    this.#isComplete = query.flag("complete");
    this.#options = {
      overwriteMode: onDuplicate === "error" ? "conflict" : onDuplicate,
      waitForSync: query.flag("waitForSync"),
      truncateFirst: query.flag("overwrite"),
      allOrNothing: this.#isComplete,
      isRestore: readIsRestore(request),
    };
  }

  async run(): Promise<Reply> {
    const { api, query } = this.#request;
    const withDetails = query.flag("details");
    const source = await openSource(this.#request);
    let parser = new BodyParser(api.cluster.limits);
    for (const slice of inSlices(source.entries, (text) => text.length + source.addedLength)) {
      for (const text of slice) {
        const entry = { position: ++this.#position, text };
        if (!this.#takeAsText(entry, parser, source)) await this.#parse(entry, parser, source);
      }
      if (!this.#isComplete) {
        await this.#write();
        parser = new BodyParser(api.cluster.limits);
      }
      await nextTurn(api.runtime.clock);
    }
    if (this.#isComplete) await this.#write();

    const details = this.#problems.sort((a, b) => a.position - b.position).map((problem) => problem.message);
    return json(201, { error: false, ...this.#counts, ...(withDetails && { details }) });
  }

  /** Says whether the entry is dealt with. */
  #takeAsText({ position, text }: Entry, parser: BodyParser, source: ImportSource): boolean {
    try {
      const split = source.isTable || !this.#canonical ? undefined : parser.split(text, this.#canonical);
      if (split === undefined) return false;
      this.#pending.push({ position, text, kind: "insert", document: split.attributes, body: split.body });
    } catch (error) {
      this.#fail({ position, text }, error);
    }
    return true;
  }

  async #parse({ position, text }: Entry, parser: BodyParser, source: ImportSource): Promise<void> {
    if (text.trim() === "") {
      this.#counts.empty++;
      return;
    }
    try {
      const document = source.toDocument(await requireDocument(this.#request, parser, text));
      this.#addPrefixes?.(document);
      this.#pending.push({ position, text, kind: "insert", document });
    } catch (error) {
      this.#fail({ position, text }, error);
    }
  }

  async #write(): Promise<void> {
    const entries = this.#pending.splice(0);
    if (entries.length === 0 && !this.#options.truncateFirst) return;
    const outcomes = await this.#documents.write(this.#collection, entries, this.#options);
    this.#options = { ...this.#options, truncateFirst: false };
    for (const [index, entry] of entries.entries()) this.#count(entry, outcomes[index] as Outcome);
  }

  #count(entry: Entry, outcome: Outcome): void {
    if (outcome.error !== undefined) this.#fail(entry, outcome.error);
    else if (outcome.oldRevision === undefined) this.#counts.created++;
    else if (this.#options.overwriteMode === "ignore") this.#counts.ignored++;
    else this.#counts.updated++;
  }

  #fail({ position, text }: Entry, error: unknown): void {
    if (!(error instanceof ArangoError)) throw error;
    const { errorNum, code, errorMessage } = error;
    const located = `at position ${position}: ${errorMessage}`;
    if (this.#isComplete) throw new ArangoError({ errorNum, code, errorMessage: located });
    if (++this.#counts.errors > MAX_DETAILS) return;
    const excerpt = text.trim().slice(0, EXCERPT_LENGTH);
    this.#problems.push({ position, message: `${located}, offending document: ${excerpt}` });
  }
}

/** Lets a file of edges give only the keys of their vertices. Absent if no prefix is asked for. */
function edgePrefixer(query: Query): ((edge: ValueObject) => void) | undefined {
  const overwrites = query.flag("overwriteCollectionPrefix");
  const prefixes = { _from: query.string("fromPrefix"), _to: query.string("toPrefix") };
  if ((prefixes._from ?? prefixes._to) === undefined) return undefined;
  return (edge) => {
    for (const end of ["_from", "_to"] as const) {
      const [prefix, vertex] = [prefixes[end], edge[end]];
      if (prefix === undefined || (typeof vertex !== "string" && typeof vertex !== "number")) continue;
      const id = String(vertex);
      if (overwrites || !id.includes("/")) edge[end] = `${prefix.replace(/\/$/, "")}/${id.slice(id.indexOf("/") + 1)}`;
    }
  };
}
