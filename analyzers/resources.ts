/** The two large things that analyzers come with. A server loads each only when some text needs it. Nothing else here does I/O. */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { brotliDecompressSync } from "node:zlib";

/** The library's version is pinned, since stored tokens depend on it. */
export function loadStemmer(algorithm: string): (word: string) => string {
  const library = createRequire(import.meta.url)("snowball-stemmers") as typeof import("snowball-stemmers");
  const stemmer = library.newStemmer(algorithm);
  return (word) => stemmer.stem(word);
}

export function readDictionary(name: string): string {
  const file = new URL(`./unicode/dictionaries/${name}.txt.br`, import.meta.url);
  return brotliDecompressSync(readFileSync(file)).toString();
}
