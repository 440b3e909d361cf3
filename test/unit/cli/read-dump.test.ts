/** Which data files a restore finds for each collection, under the names that ArangoDB and its users give them. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import type { RestoreOptions } from "../../../cli/commands/restore.ts";
import { hashOf, type Parameters, stemOf } from "../../../cli/data/dump-format.ts";
import { Report } from "../../../cli/data/report.ts";
import { readDump } from "../../../cli/data/restore/read-dump.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";
import { pack } from "../../support/velocypack.ts";

interface Case {
  readonly name: string;
  /** The parameters of a structure file, or the number of documents in a data file, or its bytes. */
  readonly files: Record<string, Parameters | number | string | Buffer>;
  readonly only?: string[];
  /** The documents of each collection, or a part of the refusal. */
  readonly want: Record<string, number> | string;
}

const [A, B] = [stemOf("a"), stemOf("b")];
const a = { "a.structure.json": { name: "a" } };
const smart = { "e.structure.json": { name: "e", type: 3, isSmart: true } };
const parts = ["_local_e", "_from_e", "_to_e"];
const partData = Object.fromEntries(parts.map((name) => [`${stemOf(name)}.data.json.gz`, 1]));
const partStructures = Object.fromEntries(
  parts.map((name) => [`${name}.structure.json`, { name, isSmartChild: true }]),
);

const batch = pack(JSON.stringify(Array(30_000).fill({ text: "longer than a chunk" })));

const cases: Case[] = [
  {
    name: "a single server's",
    files: { [`${A}.structure.json`]: { name: "a" }, [`${A}.data.json`]: 2 },
    want: { a: 2 },
  },
  { name: "a cluster's", files: { ...a, [`${A}.data.json.gz`]: 2 }, want: { a: 2 } },
  { name: "a cluster's, by name", files: { ...a, [`${A}.data.json`]: 2 }, only: ["a"], want: { a: 2 } },
  { name: "a cluster's, split", files: { ...a, [`${A}.0.data.json.gz`]: 2, [`${A}.1.data.json`]: 3 }, want: { a: 5 } },
  {
    name: "a hash on the structure only",
    files: { [`${A}.structure.json`]: { name: "a" }, "a.data.json": 2 },
    want: { a: 2 },
  },
  {
    name: "files named by id",
    files: { "71.structure.json": { name: "a" }, [`71_${hashOf("a")}.data.json`]: 2 },
    want: { a: 2 },
  },
  {
    name: "one name that begins another",
    files: { ...a, "a_b.structure.json": { name: "a_b" }, [`${A}.data.json`]: 1, [`${stemOf("a_b")}.data.json`]: 2 },
    want: { a: 1, a_b: 2 },
  },
  {
    name: "a renamed copy beside its original",
    files: { ...a, [`${A}.data.json`]: 1, "c.structure.json": { name: "a" }, [`c_${hashOf("a")}.data.json`]: 2 },
    only: ["c"],
    want: { c: 2 },
  },
  { name: "a smart edge collection in parts", files: { ...smart, ...partStructures, ...partData }, want: { e: 3 } },
  { name: "such parts without structures", files: { ...smart, ...partData }, only: ["e"], want: { e: 3 } },
  {
    name: "such parts without their collection",
    files: { ...partStructures, ...partData },
    want: "belongs to no collection",
  },
  { name: "a file and its packed copy", files: { ...a, "a.data.json": 2, "a.data.json.gz": 2 }, want: { a: 2 } },
  { name: "a file that was half unpacked", files: { ...a, "a.data.json": 1, "a.data.json.gz": 2 }, want: "remove one" },
  { name: "a stray data file", files: { ...a, [`${B}.data.json`]: 1 }, want: "belongs to no collection" },
  { name: "the same, by name", files: { ...a, [`${B}.data.json`]: 1 }, only: ["a"], want: "belongs to no collection" },
  { name: "a lost part", files: { ...a, "a.0.data.json": 1, "a.2.data.json": 1 }, want: "the part before" },
  { name: "two dumps in one place", files: { ...a, "a.data.json": 1, [`${A}.data.json`]: 2 }, want: "two sets" },
  { name: "the same, one split", files: { ...a, "a.data.json": 1, "a.0.data.json": 2 }, want: "two sets" },
  { name: "another compression", files: { ...a, [`${A}.data.json.zst`]: "?" }, want: "cannot be read" },
  {
    name: "VelocyPack",
    files: { ...a, "a.data.vpack": Buffer.concat([batch, pack("{}"), batch]) },
    want: { a: 60_001 },
  },
  { name: "VelocyPack, gzipped", files: { ...a, "a.0.data.vpack.gz": gzipSync(batch) }, want: { a: 30_000 } },
  { name: "VelocyPack that is cut", files: { ...a, "a.data.vpack": batch.subarray(0, -1) }, want: "cut short" },
  { name: "JSON under its name", files: { ...a, "a.data.vpack": 2 }, want: "invalid VelocyPack" },
  { name: "both formats at once", files: { ...a, "a.data.vpack": batch, "a.data.json": 1 }, want: "two sets" },
  { name: "a gzip file without bytes", files: { ...a, "a.data.json.gz": "" }, want: "cut short" },
];

test.each(cases)("$name", async ({ files, only = [], want }) => {
  const directory = temporaryDirectory();
  for (const [name, content] of Object.entries(files)) {
    if (Buffer.isBuffer(content)) {
      writeFileSync(join(directory, name), content);
      continue;
    }
    const lines = typeof content === "number" ? "{}\n".repeat(content) : undefined;
    const text = typeof content === "object" ? JSON.stringify({ parameters: content }) : (lines ?? String(content));
    writeFileSync(join(directory, name), lines !== undefined && name.endsWith(".gz") ? gzipSync(lines) : text);
  }
  const options = { collections: only, views: [], importsData: true } as Partial<RestoreOptions> as RestoreOptions;
  const counts = readDump(directory, options, new Report(false, () => {})).then(({ collections }) =>
    Object.fromEntries(collections.map(({ parameters, documents }) => [parameters.name, documents])),
  );
  if (typeof want === "string") await expect(counts).rejects.toThrow(want);
  else expect(await counts).toEqual(want);
});
