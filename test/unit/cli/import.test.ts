/** How the bytes of a file become documents: encodings, formats, layouts of tables, and what is said about them. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { parse as parseCsv } from "csv-parse/sync";
import fc from "fast-check";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { CommandFailed } from "../../../cli/client/connection.ts";
import { csvFormat } from "../../../cli/data/export/formats.ts";
import { jsonRows } from "../../../cli/data/import/json-rows.ts";
import { sampleRecords } from "../../../cli/data/import/records.ts";
import { type ReadingRules, rowsOf } from "../../../cli/data/import/rows.ts";
import { decode } from "../../../cli/data/input/decode.ts";
import { Source } from "../../../cli/data/input/source.ts";
import { parseJson, stringifyJson } from "../../../common/values/json.ts";
import type { Value } from "../../../common/values/value.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";

const directory = temporaryDirectory();
const SEEDED = { seed: 7, numRuns: 100 };
const DEFAULTS: ReadingRules = {
  type: "auto",
  converts: true,
  ignoresMissing: false,
  backslashEscapes: false,
  translations: [],
  datatypes: [],
  merges: [],
  removed: [],
};

function saved(name: string, content: string | Buffer): string {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

/** `said` has the notes, the bad rows, and the error that ended it. */
async function read(content: string | Buffer, rules: Partial<ReadingRules> = {}) {
  const documents: Value[] = [];
  const said: string[] = [];
  const reporter = { note: (text: string) => said.push(text), problem: (text: string) => said.push(text) };
  try {
    for await (const rows of rowsOf(new Source(saved("input", content)), { ...DEFAULTS, ...rules }, reporter)) {
      for (const row of rows) {
        if (row.error === undefined) documents.push(parseJson(row.text));
        else said.push(`line ${row.line}: ${row.error}`);
      }
    }
  } catch (error) {
    if (!(error instanceof CommandFailed)) throw error;
    said.push(`stopped: ${error.message}`);
  }
  return { documents, said };
}

interface Case {
  readonly name: string;
  readonly file: string | Buffer;
  readonly rules?: Partial<ReadingRules>;
  readonly gives?: Value[];
  /** A part of each message, in order. */
  readonly says?: string[];
}

function check(cases: readonly Case[], usual: Value[] = []): void {
  test.each(cases)("$name", async ({ file, rules, gives = usual, says = [] }) => {
    expect(await read(file, rules)).toEqual({
      documents: gives,
      said: says.map((part) => expect.stringContaining(part)),
    });
  });
}

describe("one table, however it was saved", () => {
  const CSV = '_key,name,price,sold\n7,"Zoë ""Z"", Köln",1234.5,true\n01067,€ shop,-3,false\n';
  const SEMI = '_key;name;price;sold\n7;"Zoë ""Z"", Köln";1234.5;true\n01067;€ shop;-3;false\n';
  const TABS = SEMI.replaceAll(";", "\t");
  const documents = [
    { _key: "7", name: 'Zoë "Z", Köln', price: 1234.5, sold: true },
    { _key: "01067", name: "€ shop", price: -3, sold: false },
  ];
  const JSON_TEXT = JSON.stringify(documents, null, 2).replace('"7"', "7");
  const marked = (text: string, encoding: string): Buffer => iconv.encode(text, encoding, { addBOM: true });
  check(
    [
      { name: "plain", file: CSV },
      { name: "with a byte-order mark", file: marked(CSV, "utf-8") },
      { name: "as Excel's Unicode text", file: marked(TABS.replaceAll("\n", "\r\n"), "utf-16le") },
      { name: "in UTF-16 without a mark", file: iconv.encode(CSV, "utf-16be"), rules: { encoding: "utf-16be" } },
      { name: "with a mark that --encoding contradicts", file: marked(CSV, "utf-8"), rules: { encoding: "latin1" } },
      { name: "in UTF-32", file: marked(CSV, "utf-32le") },
      { name: "in Windows-1252", file: iconv.encode(CSV, "windows-1252"), rules: { encoding: "windows-1252" } },
      {
        name: "in an encoding that is named",
        file: iconv.encode(CSV, "iso-8859-15"),
        rules: { encoding: "iso-8859-15" },
      },
      { name: "gzipped", file: gzipSync(marked(CSV, "utf-16le")) },
      { name: "with CR alone, and none at the end", file: CSV.replaceAll("\n", "\r").trim() },
      { name: "with semicolons", file: SEMI },
      { name: "with bars", file: SEMI.replaceAll(";", "|") },
      { name: "with a sep= line", file: `sep=:\r\n${SEMI.replaceAll(";", ":")}` },
      { name: "with spaces around cells", file: SEMI.replaceAll(";", " ; ") },
      { name: "with empty rows and an empty column", file: `\n${SEMI.replaceAll("\n", ";\n;;;;\n  \n")}` },
      { name: "with a title", file: `Sales of 2024\n${SEMI}`, says: ["line 2 is taken for the header"] },
      { name: "with a title that has a comma", file: `Sales, 2024\n${CSV}`, says: ["line 2 is taken for the header"] },
      { name: "with details above", file: `By,Ann,,\nOn,Monday,,\n,,,\n${CSV}`, says: ["skipped 2 rows"] },
      { name: "with lines to skip", file: `a,b,c,d\n"\n${CSV}`, rules: { skippedLines: 2 } },
      {
        name: "with a German spelling",
        file: SEMI.replace("1234.5", "1.234,5").replace("true", "TRUE"),
        says: ["decimal mark"],
      },
      {
        name: "with the header apart",
        file: CSV.replace(/.*\n/, ""),
        rules: { headersFile: saved("header", "_key,name,price,sold\r\n") },
      },
      { name: "as a JSON array", file: marked(JSON_TEXT.replaceAll("\n", "\r\n"), "utf-16le") },
      { name: "as JSON Lines", file: documents.map((document) => JSON.stringify(document)).join("\r\n\n") },
      { name: "as indented objects", file: documents.map((document) => JSON.stringify(document, null, 1)).join("\n") },
    ],
    documents,
  );
});

describe("cells", () =>
  check([
    {
      name: "become numbers only if nothing is lost",
      file: "a,b,c,d,e,f,g\n01067,+4930,18446744073709551615,18446744073709551616,1e3,12E999,-.5",
      gives: [{ a: "01067", b: "+4930", c: 2n ** 64n - 1n, d: "18446744073709551616", e: 1000, f: "12E999", g: -0.5 }],
      says: ["'d' has '18446744073709551616' on line 2, which stays text"],
    },
    {
      name: "that are empty or null are left out, unless quoted",
      file: 'a,b,c,d\n,null,"","null"',
      gives: [{ c: "", d: "null" }],
    },
    {
      name: "of keys stay as written",
      file: "_key,_from,_to\n1.10,null,1e3",
      gives: [{ _key: "1.10", _from: "null", _to: "1e3" }],
    },
    {
      name: "may be called anything",
      file: "__proto__,constructor\nx,y",
      gives: [parseJson('{"__proto__":"x","constructor":"y"}')],
    },
    {
      name: "stay text without --convert",
      file: "a,b\n1,true",
      rules: { converts: false },
      gives: [{ a: "1", b: "true" }],
    },
    {
      name: "of mixed types are pointed out",
      file: "zip\n01067\n50667",
      gives: [{ zip: "01067" }, { zip: 50667 }],
      says: ["both numbers and text, such as '01067' on line 2"],
    },
    {
      name: "take the type that is asked for, or are refused",
      file: 'n,b,s,x\n"007",No,12,1\nseven,1,,1\n1,maybe,,1',
      rules: {
        datatypes: [
          ["n", "number"],
          ["b", "boolean"],
          ["s", "string"],
          ["x", "null"],
        ],
      },
      gives: [{ n: 7, b: false, s: "12" }],
      says: ["line 3: 'seven' in the column 'n' is not a number", "line 4: 'maybe'"],
    },
    {
      name: "are renamed, merged and removed",
      file: ",first,last\n1,Ann,Lee",
      rules: {
        translations: [["", "_key"]],
        merges: [
          ["name", "[first] [last]"],
          ["tag", "#[name]"],
        ],
        removed: ["last"],
      },
      gives: [{ _key: "1", first: "Ann", name: "Ann Lee", tag: "#Ann Lee" }],
    },
    {
      name: "may escape with a backslash",
      file: 'a,b\n"\\"x\\" \\\\",y',
      rules: { backslashEscapes: true },
      gives: [{ a: '"x" \\', b: "y" }],
    },
    { name: "may have a quote in the middle", file: 'a,b\n5" disk,y', gives: [{ a: '5" disk', b: "y" }] },
    { name: "may hold a table of their own", file: 'a,b\nx,"p;q\nr;s\nt;u"', gives: [{ a: "x", b: "p;q\nr;s\nt;u" }] },
    { name: "of true TSV keep their quotes", file: 'a\tb\n"Big" Al\t"y"', gives: [{ a: '"Big" Al', b: '"y"' }] },
    {
      name: "may be missing if that is allowed",
      file: "a,b,c\n1,2\n3",
      rules: { ignoresMissing: true },
      gives: [{ a: 1, b: 2 }, { a: 3 }],
    },
    { name: "under years are no header", file: "land,2023,2024\nFR,1,2", gives: [{ land: "FR", 2023: 1, 2024: 2 }] },
    {
      name: "with a decimal comma leave addresses alone",
      file: "a;ip\n0,5;192.168.100.200",
      gives: [{ a: 0.5, ip: "192.168.100.200" }],
      says: ["decimal mark"],
    },
  ]));

describe("the header", () =>
  check([
    {
      name: "may have numbers, if a name stands above a column of them",
      file: "buyer,101,102B\n1,4.5,0",
      gives: [{ buyer: 1, 101: 4.5, "102B": 0 }],
    },
    {
      name: "may have numbers in a file that is called CSV",
      file: "buyer,101\nAnn,4",
      rules: { type: "csv" },
      gives: [{ buyer: "Ann", 101: 4 }],
      says: ["is taken for the header"],
    },
    {
      name: "of one column is the first row, once that is said",
      file: "motto\nSlow; steady\nBright; early",
      rules: { skippedLines: 0 },
      gives: [{ motto: "Slow; steady" }, { motto: "Bright; early" }],
    },
    {
      name: "of a sheet of words is found below an empty row",
      file: "Staff,\n,\nname,town\nAnn,Bonn",
      gives: [{ name: "Ann", town: "Bonn" }],
      says: ["line 3 is taken for the header"],
    },
  ]));

describe("an apostrophe", () => {
  const kept = { gives: [{ a: "'-5", b: "[1]" }], says: ["keeps its apostrophe"] };
  check([
    { name: "stays in a cell without quotes", file: "a,b\n'-5,[1]\n", gives: kept.gives },
    { name: "stays under a header without quotes", file: `a,b\n"'-5","[1]"\n`, ...kept },
    { name: "stays where lines end in CRLF", file: `"a","b"\r\n"'-5","[1]"\r\n`, ...kept },
    { name: "stays between semicolons", file: `"a";"b"\n"'-5";"[1]"\n`, ...kept },
    { name: "stays on request", file: `"a","b"\n"'-5","[1]"\n`, rules: { isExported: false }, ...kept },
    {
      name: "stays beside a formula that has none",
      file: `"a","b"\n"'-5","=1"\n`,
      gives: [{ a: "'-5", b: "=1" }],
      says: kept.says,
    },
    { name: "stays where it guards nothing", file: `"a"\n"'tis"\n`, gives: [{ a: "'tis" }] },
    {
      name: "goes on request",
      file: `a;b\r\n"'-5";"[1]"\r\n`,
      rules: { isExported: true, separator: ";" },
      gives: [{ a: "-5", b: [1] }],
      says: ["loses its first apostrophe", "is read as JSON"],
    },
  ]);
});

describe("a separator that is given", () =>
  check([
    {
      name: "is doubted if it divides nothing",
      file: "a;b\nx;y",
      rules: { separator: "," },
      gives: [{ "a;b": "x;y" }],
      says: ["does not divide the header"],
    },
    {
      name: "makes no title of a single column",
      file: "name\nAnn\nLee, Bob\nCy",
      rules: { separator: "," },
      gives: [{ name: "Ann" }, { name: "Cy" }],
      says: ["line 3: expected 1 cell"],
    },
  ]));

describe("a bad row", () =>
  check([
    {
      name: "has its line, after cells of several lines",
      file: 'a,b\r\n"x\r\ny",p\r\n\r\nz\r\n1,2,3\r\n"q"r,s\r\na,b\r\nv,w\r\n',
      gives: [
        { a: "x\r\ny", b: "p" },
        { a: "v", b: "w" },
      ],
      says: [
        "line 5: expected 2 cells, but found 1",
        "line 6: expected 2 cells, but found 3",
        "line 7: a cell goes on",
        "line 8: this row repeats",
      ],
    },
    {
      name: "is not hidden by a later quote",
      file: 'a,b\n"x,p\ny,"q",r\nv,w',
      gives: [{ a: "v", b: "w" }],
      says: ["line 2: a cell goes on"],
    },
    {
      name: "with an open quote ends the file",
      file: 'a,b\nv,w\n"x,p\ny,q\n',
      gives: [{ a: "v", b: "w" }],
      says: ["stopped: line 3: a quote is opened"],
    },
    {
      name: "of JSON Lines spoils no other",
      file: '{"a":1}\n{"a":\n\n[1]\n{"a":2}\n',
      gives: [{ a: 1 }, { a: 2 }],
      says: ["line 2: invalid JSON", "line 4: expected an object"],
    },
    {
      name: "that has a name twice is not changed to fit",
      file: '{"_key":1,"a":1,"a":2}\n{"a":3}\n',
      gives: [{ a: 3 }],
      says: ["line 1: invalid JSON: an object has two attributes"],
    },
    {
      name: "among many of JSON Lines spoils no other",
      file: '{"a":"x\n{"a\n{"a":\n{"a":2}\n',
      gives: [{ a: 2 }],
      says: ["line 1", "line 2", "line 3"],
    },
    {
      name: "of an array has its line",
      file: '[\n{"a":\n1},\n7,\n{a:1},{"a":2}]',
      gives: [{ a: 1 }, { a: 2 }],
      says: ["line 4: expected an object", "line 5: invalid JSON"],
    },
    {
      name: "shows that an array is cut short",
      file: '[{"a":1},\n{"a":',
      gives: [{ a: 1 }],
      says: ["stopped: line 2: invalid JSON: the file ends"],
    },
    { name: "is not needed to show it", file: '[{"a":1},', gives: [{ a: 1 }], says: ["the array is not closed"] },
    {
      name: "has a key that a number cannot hold",
      file: '{"_key":9007199254740993}\n{"_key":123456789012345678901234}',
      gives: [{ _key: "9007199254740993" }],
      says: ["line 2: _key is a number with more digits"],
    },
  ]));

describe("what is ambiguous or foreign stops the import", () => {
  const stops = (name: string, file: string | Buffer, says: string, rules?: Partial<ReadingRules>): Case => ({
    name,
    file,
    rules,
    says: [says],
  });
  const beyondTheFirstChunk = `{"a":\n"${"é".repeat(200_000)}"\n`;
  check([
    stops("two separators", "a,b;c\nd,e;f", "could be ',' or ';'"),
    stops("1.234 among semicolons", "a;b\nx;1.234", "line 2: 1.234 could be a fraction"),
    stops("no header", "1,Ann\n2,Bob", "line 1 should name the columns"),
    stops("a header that is too short", "a,b\nx,y,z\np,q,r", "line 1 has 2 cells"),
    stops("one name twice", "a,a\n1,2", "two columns are called 'a'"),
    stops("a title or a header", "motto\nSlow; steady\nBright; early", "--skip-lines 0 or --skip-lines 1"),
    stops("the same, called CSV", "motto\nSlow; steady\nBright; early", "could be the header", { type: "csv" }),
    stops("the same, with commas", "name\nLee, Bob\nDoe, Jane", "could be the header"),
    stops("the same, with an empty row", "motto\n\nSlow; steady\nBright; early", "could be the header"),
    stops("the same, with years", "film\nHeat, 1995\nUp, 2009", "could be the header"),
    stops("a header without its first name", ",price\ntea,free\nrum,2", "could be the header"),
    stops("a header without its last name", "name,\nAnn,x\nBob,y", "could be the header"),
    stops("Czech", iconv.encode("a,b\nx,Třebíč\n", "windows-1250"), "line 2: this is not valid UTF-8: name the file's"),
    stops("German", iconv.encode("a,b\nx,Köln", "windows-1252"), "--encoding"),
    stops("UTF-16 without a mark", iconv.encode('{"a":1}', "utf-16le"), "--encoding"),
    stops("Cyrillic", iconv.encode("a,b\nx,Привет", "windows-1251"), "line 2: this is not valid UTF-8"),
    stops("Shift JIS", iconv.encode("a,b\nx,シイ", "shift_jis"), "--encoding"),
    stops("Polish", iconv.encode("a,b\nx,Wrocław", "windows-1250"), "--encoding"),
    stops(
      "a stray byte",
      Buffer.concat([Buffer.from("a,b\né,ü\nx,"), Buffer.of(0xe9, 10)]),
      "line 3: this is not valid UTF-8",
    ),
    stops(
      "a late stray byte",
      Buffer.concat([Buffer.from(beyondTheFirstChunk), Buffer.of(0xe9, 10)]),
      "line 3: this is not valid UTF-8",
    ),
    stops("half a gzip file", gzipSync("a,b\n1,2\n").subarray(0, 20), "damaged or cut short"),
    stops("a workbook", Buffer.from("PK\x03\x04rest"), "save the sheet as CSV"),
    stops("JSON called CSV", '{"a":1,"b":2}', "looks like JSON", { type: "csv" }),
    stops("a flag for tables, with JSON", '{"id":1}', "--translate is for CSV", { translations: [["id", "_key"]] }),
  ]);
});

async function* inPieces<T extends string | Buffer>(whole: T, size: number): AsyncGenerator<T> {
  for (let at = 0; at < whole.length; at += size) {
    yield (typeof whole === "string" ? whole.slice(at, at + size) : whole.subarray(at, at + size)) as T;
  }
}

const tricky = fc.string({ unit: fc.constantFrom(..."a1 ,;\t\"'\\[]{}\r\n=é€😀"), maxLength: 8 });

test("text is the same wherever its bytes are cut, and no chunk ends within a CRLF", () =>
  fc.assert(
    fc.asyncProperty(
      tricky,
      fc.constantFrom("utf-8", "utf-16le", "utf-16be", "utf-32be"),
      fc.integer({ min: 4, max: 9 }),
      async (text, encoding, size) => {
        const chunks: string[] = [];
        const bytes = iconv.encode(`x${text}`, encoding, { addBOM: true });
        for await (const chunk of decode(inPieces(bytes, size))) if (chunk) chunks.push(chunk);
        expect(chunks.join("")).toBe(`x${text}`);
        expect(chunks.join("|")).not.toContain("\r|\n");
      },
    ),
    SEEDED,
  ));

test("an array gives the same documents wherever it is cut", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.record({ text: tricky, deep: fc.array(fc.array(tricky)) })),
      fc.nat(2),
      fc.integer({ min: 1, max: 20 }),
      async (documents, indent, size) => {
        const text = JSON.stringify(documents, null, indent);
        const found: unknown[] = [];
        for await (const rows of jsonRows(text, inPieces(text, size), [])) {
          found.push(...rows.map((row) => row.error ?? JSON.parse(row.text)));
        }
        expect(found).toEqual(documents);
      },
    ),
    SEEDED,
  ));

describe("what is exported as CSV", () => {
  const LOOKALIKES = [
    "",
    " ",
    "'",
    "-5",
    "+49 30",
    "-abc",
    "=1",
    "@a",
    "\t",
    "＝",
    "007",
    "1e3",
    "1,5",
    "true",
    "null",
  ];
  const piece = fc.oneof(fc.constantFrom(...LOOKALIKES, "[1]", "{}", '["a"]', "Total", "\ufffd"), tricky);
  const text = fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.join(""));
  const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((each) => parseJson(stringifyJson(each)));
  const scalar = fc.oneof(text, text, text, number, fc.boolean(), fc.constantFrom(null, 1e20, 2n ** 64n - 1n));
  const value = fc.oneof(
    scalar,
    scalar,
    fc.array(scalar, { maxLength: 2 }),
    scalar.map((inner) => ({ inner })),
  );
  const tables = fc.uniqueArray(text.filter(Boolean), { minLength: 1, maxLength: 3 }).chain((fields) => {
    const some = fc.record(Object.fromEntries(fields.map((field) => [field, value])), { requiredKeys: [] });
    const likeHeader = fc.constant(Object.fromEntries(fields.map((field) => [field, field])));
    return fc.record({ fields: fc.constant(fields), rows: fc.array(fc.oneof(some, some, likeHeader)) });
  });
  const exported = (fields: string[], rows: Value[]): string => {
    const format = csvFormat(fields, true);
    return format.start + rows.map((row) => format.entry(stringifyJson(row))).join("");
  };

  test("imports as it was, and has no cell that a spreadsheet would evaluate", () =>
    fc.assert(
      fc.asyncProperty(tables, async ({ fields, rows }) => {
        const file = exported(fields, rows);
        expect((await read(file)).documents).toEqual(rows);
        for (const cell of (parseCsv(file) as string[][]).flat())
          expect(cell).toMatch(/^(?![\t\r\n]|\s*[-=+@＝])|^-\d[-+.\de]*$/);
      }),
      { ...SEEDED, numRuns: 500 },
    ));

  test.each([[["a"]], [["a", "b"]]])("keeps a document that has none of the fields %j", async (fields) => {
    const rows = [{}, { a: "{}" }, { a: {} }, {}];
    expect((await read(exported(fields, rows))).documents).toEqual(rows);
  });

  test.each([`"a"\n"x"\n\n"y"\n\n`, `"a","b"\n"x",\n,\n"y",\n,\n`])(
    "differs from %j, which a spreadsheet saved with empty rows",
    async (file) => expect((await read(file)).documents).toEqual([{ a: "x" }, { a: "y" }]),
  );

  test("keeps its keys, also far beyond the start of the file", async () => {
    const rows = Array.from({ length: 20_000 }, (_, index) => ({ _key: `-${index}`, note: "=\n'" }));
    expect((await read(exported(["_key", "note"], rows))).documents).toEqual(rows);
  });
});

test("cells are found as they were written, under any separator and padding", () => {
  const bare = fc.stringMatching(/^[a-z]([a-z"' ]{0,3}[a-z"])?$/).map((text) => ({ text, isQuoted: false }));
  const cell = fc.oneof(
    bare,
    fc.constant({ text: "", isQuoted: false }),
    tricky.map((text) => ({ text, isQuoted: true })),
  );
  const padding = fc.constantFrom("", " ", "  ");
  fc.assert(
    fc.property(
      fc.array(cell, { minLength: 2 }),
      fc.constantFrom(",", "\t", "||", "§"),
      padding,
      (cells, separator, pad) => {
        const written = cells.map(
          ({ text, isQuoted }) => pad + (isQuoted ? `"${text.replaceAll('"', '""')}"` : text) + pad,
        );
        const dialect = { separator, quote: '"', backslashEscapes: false };
        expect(sampleRecords(`${written.join(separator)}\n`, dialect, 2)).toEqual([
          { line: 1, cells, isMalformed: false },
        ]);
      },
    ),
    SEEDED,
  );
});

test.each(["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "＝1"])(
  "%j is exported as text, not as a formula",
  (text) => {
    const format = csvFormat([text, "n"], true);
    expect(format.start + format.entry(JSON.stringify({ [text]: text, n: -1 }))).toBe(
      `"'${text}","n"\n"'${text}",-1\n`,
    );
  },
);
