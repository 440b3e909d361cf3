import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { about, call, testCalls, warns } from "./calls.ts";

// biome-ignore format: one case to a line
describe("strings", () => testCalls([
  ["CHAR_LENGTH", [["😀"]], 5],
  ["UPPER", ["é1"], "É1"],
  ["CONCAT", [[1, null, [2]]], "1[2]"],
  ["CONCAT_SEPARATOR", [0, "a", null, ""], "a0"],
  ["REPEAT", ["ab", 2, "-"], "ab-ab"],
  ["REPEAT", ["", 1e300], ""],
  ["REPEAT", ["é", 2 ** 23 + 1], warns(32)],
  ["LEFT", ["😀ab", 2], "😀a"],
  ["LEFT", ["ab", -1], ""],
  ["RIGHT", ["ab😀", 2], "b😀"],
  ["SUBSTRING", ["😀a😀b", -3, 2], "a😀"],
  ["SUBSTRING", [12345, -9, 2], "12"],
  ["SUBSTRING_BYTES", ["aéb€c", 3, 1, 1], "éb€"],
  ["SUBSTRING_BYTES", ["aéb", 2], warns(1542)],
  ["TRIM", ["\u00a0 a\t", 2], "\u00a0 a"],
  ["TRIM", [" a ", 1], "a "],
  ["TRIM", ["😀😁x😀", "x😀"], "😁"],
  ["LTRIM", ["0070", 0], "70"],
  ["RTRIM", [" \n"], ""],
  ["RANDOM_TOKEN", [3], "FFF"],
  ["RANDOM_TOKEN", [65_537], warns(1542)],
]));

// biome-ignore format: one case to a line
describe("tokens and signatures", () => testCalls([
  ["TOKENS", ["The ponies, RUNNING in cafés!", "text_en"], ["the", "poni", "run", "in", "cafe"]],
  ["TOKENS", [["Häuser", ["", "книгами"]], "text_de"], [["haus"], [[], ["книгами"]]]],
  ["TOKENS", ["книгами", "text_ru"], ["книг"]],
  ["TOKENS", ["我们喜欢", "text_zh"], ["我们", "喜欢"]],
  ["TOKENS", ["As it is"], ["As it is"]],
  ["TOKENS", [[{}], "text_en"], warns(1542)],
  ["TOKENS", [[1, null, true], "text_en"], [[1], [null], [true]]],
  ["NGRAM_MATCH", ["a b c d", "a c x d", "text_en"], true],
  ["NGRAM_MATCH", ["a b c d", "d c a b", 0.51, "text_en"], false],
  ["NGRAM_MATCH", ["a", "a", 2, "text_en"], warns(10)],
  ["MINHASH_MATCH", ["a", "a", 1, "text_en"], warns(10)],
  ["LEVENSHTEIN_MATCH", ["form", "from", 1], true],
  ["LEVENSHTEIN_MATCH", ["form", "from", 1, false], false],
  ["LEVENSHTEIN_MATCH", ["reform", "farm", 1, true, 64, "re"], true],
  ["LEVENSHTEIN_MATCH", ["a", "a", 4], warns(1542)],
  ["MINHASH", [["c", "b", "a", "b"], 1], ["6dcfXufJLW3"]],
  ["MINHASH", [[], 0], warns(1542)],
  ["MINHASH_COUNT", [0.1], 100],
  ["MINHASH_COUNT", [1], warns(1542)],
  ["MINHASH_ERROR", [16], 0.25],
  ["MINHASH_ERROR", [0], warns(1542)],
]));

// biome-ignore format: one case to a line
describe("searching", () => testCalls([
  ["CONTAINS", ["😀ab", "b", true], 2],
  ["CONTAINS", [1234, 23], true],
  ["FIND_FIRST", ["😀a😀a", "a", 2], 3],
  ["FIND_FIRST", ["abc", "", 2], 2],
  ["FIND_FIRST", ["abc", "bc", 0, 1], -1],
  ["FIND_LAST", ["abab", "ab", 0, 2], 0],
  ["FIND_LAST", ["abc", "", 0, 1], 2],
  ["STARTS_WITH", ["abc", ["a", "ab", "b"], 2], true],
  ["STARTS_WITH", [12, "1"], false],
  ["SPLIT", ["a😀", ""], ["a", "😀"]],
  ["SPLIT", [",a,,", ","], ["", "a", "", ""]],
  ["SPLIT", ["a;b,c", [",", ";"], 2], ["a", "b"]],
  ["SPLIT", ["a b"], ["a b"]],
  ["SUBSTITUTE", ["ab", ["a", "b"], ["b", "a"]], "ba"],
  ["SUBSTITUTE", ["aab", ["ab", "a"], ["1", "2"]], "21"],
  ["SUBSTITUTE", ["aaa", "a", "$&", 2], "$&$&a"],
  ["SUBSTITUTE", ["abc", { b: null, "": "x" }], "ac"],
]));

// biome-ignore format: one case to a line
describe("patterns", () => testCalls([
  ["LIKE", ["😀\n", "__"], true],
  ["LIKE", ["50%", "%\\%"], true],
  ["LIKE", ["a_b", "a\\_b"], true],
  ["LIKE", ["a\\b", "a\\b"], true],
  ["LIKE", ["abc", "a.c"], false],
  ["LIKE", ["ÉTÉ", "é%", true], true],
  ["LIKE", ["Hauptstraße 1", "%STRASSE%", true], true],
  ["LIKE", ["MASSE\r\n", "m_ße__", true], true],
  ["LIKE", ["Maße", "ma_e", true], true],
  ["LIKE", ["Maße", "mas%", true], false],
  ["LIKE", ["Maße", "%a%ss", true], false],
  ["LIKE", ["Maße", "Masse"], false],
  ["REGEX_TEST", ["Été", "^\\u00e9\\p{L}+$", true], true],
  ["REGEX_TEST", ["a", "("], warns(1543)],
  ["REGEX_MATCHES", ["x12", "(y)?(\\d+)"], ["12", "", "12"]],
  ["REGEX_MATCHES", ["x", "\\d"], null],
  ["REGEX_SPLIT", ["1+2-", "([+-])"], ["1", "+", "2", "-", ""]],
  ["REGEX_SPLIT", ["a😀b", ""], ["a", "😀", "b"]],
  ["REGEX_REPLACE", ["ab", "(a)(b)", "$2$10\\$$0"], "ba0$ab"],
  ["REGEX_REPLACE", ["ab", "(?<first>a)", `<$\{first}>`], "<a>b"],
  ["REGEX_REPLACE", ["ab", "x*", "-"], "-a-b-"],
  ["REGEX_REPLACE", ["ab", "a", "$1"], warns(1543)],
]));

test("LIKE takes each character for its upper case, however long that is", () => {
  const longer = Array.from({ length: 0x10000 }, (_, code) => String.fromCharCode(code))
    .map((character) => [character, character.toLowerCase().toUpperCase()] as const)
    .filter(([, upper]) => upper.length > 1);
  expect(longer.length).toBeGreaterThan(100);
  expect(longer.filter((pair) => call("LIKE", [...pair, true]).result !== true)).toEqual([]);
});

test("TOKENS cuts no word of a long text without spaces", () => {
  const words = ["ab".repeat(1500), ...Array.from({ length: 600 }, (_, n) => `w${n}.5`)];
  expect(call("TOKENS", [words.join("、"), "text_zh"]).result).toEqual(words);
});

test("LIKE agrees with the regular expression that its pattern stands for", () => {
  const over = (units: string): fc.Arbitrary<string> => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  const agrees = (text: string, pattern: string): boolean => {
    const regex = new RegExp(`^${pattern.replaceAll("%", ".*").replaceAll("_", ".")}$`, "su");
    return call("LIKE", [text, pattern]).result === regex.test(text);
  };
  fc.assert(fc.property(over("aab😀\n"), over("ab😀%%_"), agrees), { seed: 5, numRuns: 3000 });
});

// biome-ignore format: one case to a line
describe("similarity", () => testCalls([
  ["LEVENSHTEIN_DISTANCE", ["kitten", "sitting"], 3],
  ["LEVENSHTEIN_DISTANCE", ["a😀b", "ab😀"], 1],
  ["NGRAM_SIMILARITY", ["xabcx", "abc", 2], 1],
  ["NGRAM_SIMILARITY", ["abc", "xabcx", 2], 0.5],
  ["NGRAM_POSITIONAL_SIMILARITY", ["abc", "abd", 3], about(2 / 3, 6)],
  ["NGRAM_SIMILARITY", ["a", "a", 0], warns(1542)],
  ["SOUNDEX", ["Ashcraft"], "A261"],
  ["SOUNDEX", [" pfister"], "P236"],
  ["SOUNDEX", ["Lee"], "L000"],
  ["SOUNDEX", [42], ""],
]));

// biome-ignore format: one case to a line
describe("encodings and hashes", () => testCalls([
  ["JSON_PARSE", ['{"a":[-0, 18446744073709551615]}'], { a: [0, 2n ** 64n - 1n] }],
  ["JSON_PARSE", ['{"a":1, "a" :{"a":2,"a":3} ,"\\u0061":[4],"b":"a"}'], { a: 1, b: "a" }],
  ["JSON_PARSE", ['[{"a":{"a":",","b":[],"a":2},"b":18446744073709551615,"b":0},{"a":3}]'], [{ a: { a: ",", b: [] }, b: 2n ** 64n - 1n }, { a: 3 }]],
  ["JSON_PARSE", ['{"a":1,"a":nothing}'], warns(1542)],
  ["JSON_PARSE", ["{a:1}"], warns(1542)],
  ["JSON_STRINGIFY", [null], "null"],
  ["TO_BASE64", ["é"], "w6k="],
  ["TO_HEX", [10], "3130"],
  ["ENCODE_URI_COMPONENT", ["a/\ud800"], "a%2F%EF%BF%BD"],
  ["TO_CHAR", [0x1f600], "😀"],
  ["TO_CHAR", [0xd800], warns(1542)],
  ["IS_IPV4", ["1.2.3.04"], false],
  ["IPV4_TO_NUMBER", ["255.0.0.1"], 0xff000001],
  ["IPV4_FROM_NUMBER", [0xff000001], "255.0.0.1"],
  ["CRC32", ["123456789"], "E3069283"],
  ["FNV64", ["a"], "AF63DC4C8601EC8C"],
  ["MD5", [null], "d41d8cd98f00b204e9800998ecf8427e"],
  ["SHA1", ["abc"], "a9993e364706816aba3e25717850c26c9cd0d89d"],
]));

test("HASH heeds types and ignores the order of attributes", () => {
  expect(call("HASH", [{ a: 1, b: 2 }])).toEqual(call("HASH", [{ b: 2, a: 1 }]));
  expect(call("HASH", [1])).not.toEqual(call("HASH", ["1"]));
});
