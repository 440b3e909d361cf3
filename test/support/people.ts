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
/** Enough to keep the coordinator and the DB servers busy at the same time. */
export const IMPORTS_AT_ONCE = 2;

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

/** Stores `make(1)` to `make(count)`, with `atOnce` requests in flight. */
export async function importDocuments(
  client: Client,
  collection: string,
  count: number,
  make: (n: number) => object,
  atOnce = 1,
): Promise<void> {
  let done = 0;
  const importRest = async (): Promise<void> => {
    while (done < count) {
      const lines = Array.from({ length: Math.min(IMPORT_BATCH, count - done) }, () => JSON.stringify(make(++done)));
      await client.ok("POST", `/_api/import?collection=${collection}&type=documents&complete=true`, lines.join("\n"));
    }
  };
  await Promise.all(Array.from({ length: atOnce }, importRest));
}
