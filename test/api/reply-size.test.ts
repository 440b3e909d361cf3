/** A short request can ask for more documents than a coordinator should hold. */
import { useCluster } from "../support/fixtures.ts";
import { numbered } from "../support/transactions.ts";
import { type Step, tell } from "./stories.ts";
import { begin, commit, counts, insert, inside, reads } from "./transaction-steps.ts";

const cluster = useCluster({ flags: { coordinator: ["--max-body-size", "1MiB"] } });

const LARGE = numbered(40, { version: 5, text: "x".repeat(50_000) });
const FILL = [0, 10, 20, 30].map((first) => insert(LARGE.slice(first, first + 10)));
const KEYS = LARGE.map(({ _key }) => _key);
const TOO_LARGE = { status: 400, errorNum: 32, says: "--max-body-size" };

const GREEDY: readonly Step[] = [
  { send: "PUT /_api/document/$c?onlyget=true", body: KEYS, ...TOO_LARGE },
  { send: "DELETE /_api/document/$c?returnOld=true", body: KEYS, ...TOO_LARGE },
  { send: "PATCH /_api/document/$c?returnNew=true", body: numbered(40, { version: 6 }), ...TOO_LARGE },
  // These change nothing, and so add nothing to the size of a transaction.
  {
    send: "PATCH /_api/document/$c?returnOld=true&versionAttribute=version",
    body: numbered(40, { version: 1 }),
    ...TOO_LARGE,
  },
];
const UNCHANGED = [counts(40), reads("k0", { version: 5 }), reads("k39", { version: 5 })];

tell(cluster, [
  { name: "it is refused, with nothing applied", collection: {}, steps: [...FILL, ...GREEDY, ...UNCHANGED] },
  { name: "also on one shard", collection: { numberOfShards: 1 }, steps: [...FILL, ...GREEDY, ...UNCHANGED] },
  {
    name: "in a transaction, only that request is taken back",
    collection: {},
    steps: [...FILL, begin(), ...inside(1, ...GREEDY, ...UNCHANGED, insert({})), commit(1), counts(41)],
  },
  {
    name: "documents that are only looked for, under custom shard keys, do not count",
    collection: { shardKeys: ["region"], keyOptions: { type: "autoincrement" } },
    steps: [
      ...[1, 2, 3, 4].map((region) => insert(Array(10).fill({ region, text: "x".repeat(50_000) }))),
      { send: "DELETE /_api/document/$c", body: Array.from({ length: 5000 }, (_, n) => String(n)), status: 202 },
      counts(0),
    ],
  },
]);
