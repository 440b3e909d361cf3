/**
 * Says which data files of a dump belong to which collection.
 *
 *     users_<MD5>.structure.json    users_<MD5>.data.json.gz      ours, and a single server's
 *     users.structure.json          users_<MD5>.data.json.gz      a cluster's
 *     users.structure.json          users.data.json               old ones, and files that were renamed
 *                                   users_<MD5>.0.data.json.gz    --split-files
 *                                   _from_knows_<MD5>.data.json   a part of the smart edge collection `knows`
 *
 * Invariant: no data file is passed over without a word, since its collection would be replaced by less than the dump has.
 */
import { join } from "node:path";
import { CommandFailed } from "../../client/connection.ts";
import { DATA_FILE, hashOf, STRUCTURE_SUFFIX, type Structure, stemOf } from "../dump-format.ts";
import { readJson, STRUCTURE } from "./shapes.ts";

const HASH = /_[0-9a-f]{32}$/;
/** The hidden collections in which ArangoDB keeps a smart edge collection. An edge can be in two of them. */
const SMART_EDGE_PART = /^_(?:local|from|to)_(.+)$/;

export interface DataFile {
  readonly path: string;
  /** The same file, still gzipped. */
  readonly packedCopy?: string;
}

export interface FoundCollection extends Structure {
  /** In the order of their parts. */
  readonly files: DataFile[];
  /** Whether its files are those of several hidden collections. */
  hasSmartParts: boolean;
}

interface Described {
  readonly stem: string;
  readonly structure: Structure;
  readonly found: FoundCollection;
}

/** Throws, or else the restore goes on with what there is. */
export type ReportGap = (reason: string) => void;

/** `chosen` are the names that were asked for. */
export async function findCollections(
  directory: string,
  listing: readonly string[],
  chosen: readonly string[],
  reportGap: ReportGap,
): Promise<Map<string, FoundCollection>> {
  const names = listing.filter((name) => !name.startsWith("."));
  const described: Described[] = [];
  for (const file of names.filter((name) => name.endsWith(STRUCTURE_SUFFIX))) {
    const stem = file.slice(0, -STRUCTURE_SUFFIX.length);
    const structure = await readJson(join(directory, file), STRUCTURE);
    // Renaming the files, and asking for that name, restores a collection under it.
    const isRenamed = stem !== stemOf(structure.parameters.name) && chosen.includes(withoutHash(stem));
    const name = isRenamed ? withoutHash(stem) : structure.parameters.name;
    const found = { ...structure, parameters: { ...structure.parameters, name }, files: [], hasSmartParts: false };
    described.push({ stem, structure, found });
  }
  const ownerOf = ownersIn(described);
  const smartOwnerOf = (name: string): FoundCollection | undefined => {
    const whole = ownerOf(SMART_EDGE_PART.exec(name)?.[1] ?? "");
    return whole?.parameters.isSmart ? whole : undefined;
  };

  const stems = new Map<FoundCollection, string>();
  for (const [stem, parts] of dataFilesIn(names)) {
    const own = ownerOf(stem);
    const whole = smartOwnerOf(withoutHash(stem));
    const owner = whole ?? own;
    if (owner === undefined || (whole === undefined && own?.parameters.isSmartChild)) {
      const lacking = SMART_EDGE_PART.exec(withoutHash(stem))?.[1] ?? withoutHash(stem);
      reportGap(`${parts[0]} belongs to no collection: ${directory} lacks the structure of '${lacking}'`);
      continue;
    }
    if (whole !== undefined) whole.hasSmartParts = true;
    else if (stems.has(owner)) throw twoSets(directory, `${stems.get(owner)}.*`, `${stem}.*`);
    else stems.set(owner, stem);
    checkParts(directory, parts, reportGap);
    for (const part of parts) {
      const path = join(directory, part);
      owner.files.push({ path, packedCopy: names.includes(`${part}.gz`) ? `${path}.gz` : undefined });
    }
  }
  for (const name of names.filter((each) => each.includes(".data.") && !DATA_FILE.test(each))) {
    if (ownerOf(name.slice(0, name.indexOf(".")))?.files.length === 0)
      reportGap(`${join(directory, name)} is no .data.json or .data.vpack, plain or .gz, and cannot be read`);
  }

  const collections = new Map<string, FoundCollection>();
  for (const { found } of described) {
    const { name, deleted } = found.parameters;
    if (deleted || smartOwnerOf(name) !== undefined) continue;
    if (collections.has(name)) throw new CommandFailed(`${directory} has two structure files for '${name}'`);
    collections.set(name, found);
  }
  return collections;
}

/** The names of the files count before the name within, since people copy and rename them. */
function ownersIn(described: readonly Described[]): (stem: string) => FoundCollection | undefined {
  const by = (keyOf: (each: Described) => string) => new Map(described.map((each) => [keyOf(each), each.found]));
  const byStem = by(({ stem }) => stem);
  const byBareStem = by(({ stem }) => withoutHash(stem));
  const byName = by(({ structure }) => structure.parameters.name);
  const byHash = by(({ structure }) => hashOf(structure.parameters.name));
  return (stem) => {
    const bare = withoutHash(stem);
    return (
      byStem.get(stem) ?? byStem.get(bare) ?? byBareStem.get(bare) ?? byName.get(bare) ?? byHash.get(stem.slice(-32))
    );
  };
}

/** By stem, in the order of their parts. A file that was unpacked stands for its packed copy too. */
function dataFilesIn(names: readonly string[]): Map<string, string[]> {
  const byStem = new Map<string, string[]>();
  for (const name of names.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }))) {
    const { stem, gz } = DATA_FILE.exec(name)?.groups ?? {};
    if (stem === undefined || (gz && names.includes(name.slice(0, -gz.length)))) continue;
    byStem.set(stem, [...(byStem.get(stem) ?? []), name]);
  }
  return byStem;
}

function checkParts(directory: string, files: readonly string[], reportGap: ReportGap): void {
  const numbers = files.map((name) => Number(DATA_FILE.exec(name)?.groups?.part));
  const unsplit = files.find((_, index) => Number.isNaN(numbers[index]));
  if (unsplit !== undefined && files.length > 1)
    throw twoSets(directory, unsplit, files.find((name) => name !== unsplit) as string);
  const first = numbers[0] === 0 ? 0 : 1;
  const gap = unsplit === undefined ? numbers.findIndex((number, index) => number !== first + index) : -1;
  if (gap !== -1) reportGap(`the part before ${join(directory, files[gap] as string)} is missing`);
}

function twoSets(directory: string, one: string, other: string): CommandFailed {
  return new CommandFailed(`${directory} has two sets of data files for one collection: remove ${one} or ${other}`);
}

function withoutHash(stem: string): string {
  return stem.replace(HASH, "");
}
