/** Made-up customers that look like real ones: few common names, skewed countries, keys that differ only slightly. */
import type { Client } from "./client.ts";

const GIVEN_NAMES = ["Ana", "Björn", "Chen", "Dmitri", "Esra", "Fatima", "Giulia", "Hiro", "Ines", "José", "Kwame"];
const SURNAMES = ["Müller", "Smith", "García", "Wang", "Kowalski", "Okafor", "Rossi", "Sato", "Nguyen", "O'Brien"];
const PLACES = [
  ["US", "Portland"],
  ["US", "Austin"],
  ["US", "Chicago"],
  ["DE", "Köln"],
  ["DE", "Leipzig"],
  ["BR", "São Paulo"],
  ["JP", "札幌"],
] as const;
const INTERESTS = ["cycling", "jazz", "chess", "baking", "climbing", "film"];
const IMPORT_BATCH = 5000;

function cycle<T>(items: readonly T[], n: number): T {
  return items[n % items.length] as T;
}

/** About 250 bytes of JSON, the same for the same `n`. */
export function person(n: number) {
  const [country, city] = cycle(PLACES, n);
  return {
    name: `${cycle(GIVEN_NAMES, n)} ${cycle(SURNAMES, n)}`,
    email: `customer${n}@example.com`,
    age: 18 + ((n * 7) % 61),
    active: n % 5 !== 0,
    joined: new Date(Date.UTC(2020, 0, 1) + n * 1_800_000).toISOString(),
    address: { street: `${1 + (n % 240)} Station Road`, city, country },
    interests: [cycle(INTERESTS, n), cycle(INTERESTS, n + 1 + (n % 4))],
    balance: ((n * 7919) % 1_000_000) / 100,
  };
}

/** Stores `make(1)` to `make(count)`. */
export async function importDocuments(
  client: Client,
  collection: string,
  count: number,
  make: (n: number) => object,
): Promise<void> {
  for (let first = 1; first <= count; first += IMPORT_BATCH) {
    const size = Math.min(IMPORT_BATCH, count - first + 1);
    const lines = Array.from({ length: size }, (_, i) => JSON.stringify(make(first + i)));
    await client.ok("POST", `/_api/import?collection=${collection}&type=documents&complete=true`, lines.join("\n"));
  }
}
