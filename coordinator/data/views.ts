/** Reads what a client or another cluster asks of a view, and sees the change through until its links are built. */
import { refusal } from "../../common/errors.ts";
import type { MemberChange } from "../../common/plan/commands.ts";
import { illegalNameMessage, isLegalName } from "../../common/plan/names.ts";
import type { CollectionRecord, DatabaseId, ViewId, ViewRecord } from "../../common/plan/records.ts";
import { isLink, membersIn, type View } from "../../common/plan/views.ts";
import { valuesEqual } from "../../common/values/order.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { readLink, readViewSettings } from "../../indexes/inverted/link.ts";
import { given, readTuning, TUNING_NAMES } from "../../indexes/inverted/settings.ts";
import type { Cluster } from "../cluster.ts";
import type { Options } from "../http/options.ts";
import type { AgencyAccess } from "../services.ts";

/** In one request, which rewrites the record of each one's collection. */
const MAX_MEMBERS = 256;

/** The collection that a definition names. It throws if that may not be used, and gives nothing if it is to be left out. */
export type MemberLookup = (name: string) => CollectionRecord | undefined;

export class Views {
  readonly #cluster: Cluster;
  readonly #agency: Pick<AgencyAccess, "change">;
  readonly #collectionNamed: MemberLookup;

  constructor(cluster: Cluster, agency: Pick<AgencyAccess, "change">, collectionNamed: MemberLookup) {
    this.#cluster = cluster;
    this.#agency = agency;
    this.#collectionNamed = collectionNamed;
  }

  async create(database: DatabaseId, body: Options): Promise<View> {
    const type = body.choice("type", ["arangosearch", "search-alias"]);
    if (type === undefined) throw body.invalid("type", '"arangosearch" or "search-alias"');
    const name = readViewName(body);
    const settings = type === "arangosearch" ? { ...readTuning(body), ...readViewSettings(body) } : {};
    const members = this.#membersIn(body, type);
    const { id } = await this.#agency.change({ kind: "createView", spec: { database, name, type, settings }, members });
    return this.#whenBuilt(id);
  }

  /** With `isWhole`, what the body leaves out goes back to its default. What cannot change is passed over, as in ArangoDB. */
  async change({ id, type }: ViewRecord, body: Options, isWhole: boolean): Promise<View> {
    const tuning = type === "arangosearch" ? readTuning(body) : {};
    const settings = given(TUNING_NAMES, (name) => (isWhole || body.has(name) ? tuning[name] : undefined));
    const change = { settings, members: this.#membersIn(body, type), dropsOthers: isWhole };
    await this.#agency.change({ kind: "changeView", view: id, change });
    return this.#whenBuilt(id);
  }

  async rename({ id }: ViewRecord, name: string): Promise<View> {
    await this.#agency.change({ kind: "changeView", view: id, change: { name } });
    return this.#current(id);
  }

  #membersIn(body: Options, type: ViewRecord["type"]): MemberChange[] {
    const [list, other] = type === "arangosearch" ? ["links", "indexes"] : ["indexes", "links"];
    if (Object.keys(body.value(other) ?? {}).length > 0) throw body.invalid(other, `absent for the type '${type}'`);
    if (Object.keys(body.value(list) ?? {}).length > MAX_MEMBERS) throw body.invalid(list, `at most ${MAX_MEMBERS}`);
    if (type === "search-alias") return (body.array(list) ?? []).flatMap((item) => this.#aliasIn(body, item));
    return Object.entries(body.object(list) ?? {}).flatMap(([name, link]): MemberChange[] => {
      if (link !== null && !isObject(link))
        throw body.invalid(list, "an object with a link or null for each collection");
      const collection = this.#collectionNamed(name)?.id;
      return collection === undefined
        ? []
        : [{ kind: "link", collection, link: link && readLink(body.readerOf(link)) }];
    });
  }

  #aliasIn(body: Options, item: Value): MemberChange[] {
    const fields = body.readerOf(isObject(item) ? item : {});
    const [name, wanted] = [fields.string("collection"), fields.string("index")];
    if (!name || !wanted) throw body.invalid("indexes", "objects that each name a collection and an index");
    const collection = this.#collectionNamed(name);
    if (collection === undefined) return [];
    const index = collection.indexes?.find(({ id, name }) => name === wanted || String(id) === wanted);
    if (index?.type !== "inverted" || !index.ready) {
      throw refusal("BAD_PARAMETER", `the collection '${name}' has no inverted index '${wanted}'`);
    }
    const kind = fields.choice("operation", ["add", "del"]) === "del" ? "remove" : "add";
    return [{ kind, collection: collection.id, index: index.id }];
  }

  async #whenBuilt(id: ViewId): Promise<View> {
    const { plan, indexes } = this.#cluster;
    const members = membersIn(plan.collectionsIn(this.#current(id).database), id);
    const building = members.filter(({ index }) => isLink(index) && !index.ready);
    await Promise.all(building.map(({ collection, index }) => indexes.whenBuilt(collection.id, index.id)));
    return this.#current(id);
  }

  #current(id: ViewId): View {
    const { plan } = this.#cluster;
    const record = plan.views.get(id);
    const view = record && plan.viewNamed(record.database, record.name);
    if (view === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "the view was dropped meanwhile");
    return view;
  }
}

/** Whether the view has all that the definition has and that cannot be changed. */
export function canBecome({ type, settings }: ViewRecord, definition: Options): boolean {
  if (type !== definition.value("type")) return false;
  return type === "search-alias" || valuesEqual({ ...settings, ...readViewSettings(definition) }, settings);
}

export function readViewName(body: Options): string {
  const name = body.string("name");
  if (name === undefined) throw body.invalid("name", "given");
  if (isLegalName("view", name)) return name;
  throw refusal("ARANGO_ILLEGAL_NAME", illegalNameMessage("view", name));
}

export function summaryOfView({ id, name, type }: ViewRecord): ValueObject {
  return { globallyUniqueId: `v${id}/`, id: String(id), name, type };
}

export function propertiesOfView(view: View): ValueObject {
  const { type, settings, members } = view;
  const listed: ValueObject =
    type === "arangosearch"
      ? { links: Object.fromEntries(members.map(({ collection, index }) => [collection.name, index.settings ?? {}])) }
      : { indexes: members.map(({ collection, index }) => ({ collection: collection.name, index: index.name })) };
  return { ...summaryOfView(view), ...settings, ...listed };
}
