/**
 * Members in several shards compete for a few addresses and badges, under global indexes that come and go.
 *
 * While a unique one is ready, no snapshot may show a value twice. And in every snapshot, a transaction's own writes
 * included, a look-up through an index must find just what a full scan does.
 */
import { isRefusal } from "../../../common/errors.ts";
import type { IndexSpec } from "../../../common/plan/commands.ts";
import type { IndexRecord } from "../../../common/plan/records.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import type { Operation } from "../../../coordinator/services.ts";
import type { StreamTransaction } from "../../../coordinator/transactions/stream-transaction.ts";
import { aql } from "./aql.ts";
import { collectionFor, inserts, judge, type Setting, termsFor, verify, type Workload } from "./workload.ts";

const KEYS = ["ann", "bob", "cyd", "dee", "eve", "fay"];
const VALUES = ["a", "b", "c", "d", "e", "f", "g", "h"];
const PERSISTENT = { type: "persistent", storedValues: [], sparse: true } as const;
const INDEXES: readonly IndexSpec[] = [
  { ...PERSISTENT, name: "email", fields: ["email"], unique: true },
  { ...PERSISTENT, name: "badges", fields: ["badges[*]"], unique: true },
  { ...PERSISTENT, name: "team", fields: ["team"], unique: false },
];
const EXPIRY: IndexSpec = { ...PERSISTENT, type: "ttl", fields: ["leaves"], unique: false, expireAfter: 0 };
const REPLACING = { overwriteMode: "replace" } as const;

const AUDIT = `RETURN {
  everyone: (FOR m IN members RETURN m),
  email: (FOR v IN @values FOR m IN members OPTIONS { indexHint: "email" } FILTER m.email == v RETURN [v, m._key]),
  badges: (FOR v IN @values FOR m IN members OPTIONS { indexHint: "badges" } FILTER v IN m.badges RETURN [v, m._key]),
  team: (FOR v IN @values FOR m IN members OPTIONS { indexHint: "team" } FILTER m.team == v RETURN [v, m._key])
}`;
const UPSERT = "UPSERT { email: @email } INSERT { _key: @key, email: @email } UPDATE { team: @team } IN members";
const RENAME = "FOR m IN members FILTER m.email == @email UPDATE m WITH { email: @team } IN members";

interface Audit extends Record<string, Value[][] | ValueObject[]> {
  readonly everyone: ValueObject[];
}

export async function members(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const collection = await collectionFor(setting, { name: "members", numberOfShards: random.pick([1, 2, 3, 5]) });
  const dropChance = random.pick([0, 0.2, 0.6]);
  const value = () => random.pick(VALUES);
  const readyIndexes = (): IndexRecord[] =>
    (cluster.storedPlan().collections.get(collection.id)?.indexes ?? []).filter(({ ready }) => ready);

  function operation(): Operation {
    const key = random.pick(KEYS);
    const attributes = () => ({
      ...(random.chance(0.7) && { email: random.chance(0.2) ? null : value() }),
      ...(random.chance(0.3) && { badges: Array.from({ length: random.pick([0, 1, 2, 4]) }, value) }),
      ...(random.chance(0.5) && { team: value() }),
      ...(random.chance(0.05) && { leaves: 1 }),
    });
    const kind = random.pick(["insert", "insert", "update", "remove"] as const);
    if (kind === "insert") return { kind, document: { _key: key, ...attributes() } };
    return kind === "update" ? { kind, key, document: attributes() } : { kind, key };
  }
  const operations = () => Array.from({ length: random.pick([1, 1, 2, 5]) }, operation);

  function tolerate(error: unknown): void {
    const isOneOf = (...names: Parameters<typeof isRefusal>[1][]) => names.some((name) => isRefusal(error, name));
    if (isOneOf("ARANGO_UNIQUE_CONSTRAINT_VIOLATED")) world.count("a global index refused a duplicate");
    else if (!isOneOf("ARANGO_INDEX_CREATION_FAILED", "ARANGO_INDEX_NOT_FOUND", "ARANGO_DOCUMENT_NOT_FOUND"))
      judge(setting, error);
  }

  async function alone(request: (coordinator: Coordinator) => Promise<unknown>): Promise<void> {
    await (await cluster.connect()).send(request).catch(tolerate);
  }

  async function write({ documents }: Pick<Coordinator, "documents">): Promise<void> {
    for (const { error } of await documents.write(collection, operations(), REPLACING)) if (error) tolerate(error);
  }

  function statement(coordinator: Coordinator, transaction?: StreamTransaction): Promise<unknown> {
    const parameters = { email: value(), team: value() };
    return random.chance(0.5)
      ? aql(coordinator, UPSERT, { ...parameters, key: random.pick(KEYS) }, { transaction })
      : aql(coordinator, RENAME, parameters, { transaction });
  }

  /** A transaction's snapshot may be older than an index, so there only the look-ups are checked. */
  async function audit(coordinator: Coordinator, transaction?: StreamTransaction): Promise<void> {
    const before = transaction === undefined ? readyIndexes() : [];
    const [found] = (await aql(coordinator, AUDIT, { values: VALUES }, { transaction })) as [Audit];
    for (const { name = "", unique } of INDEXES) {
      const pairs = found.everyone.flatMap((member) =>
        [...new Set([member[name] ?? []].flat())].map((v) => [v, member._key]),
      );
      const [scanned, lookedUp] = [pairs, found[name] ?? []].map((rows) => rows.map(String).sort().join(" "));
      verify(scanned === lookedUp, () => `the index on ${name} gives ${lookedUp}, and a scan ${scanned}`);
      const index = before.find((each) => each.name === name);
      if (!unique || !readyIndexes().some(({ id }) => id === index?.id)) continue;
      verify(new Set(pairs.map(([v]) => v)).size === pairs.length, () => `${name} has a duplicate: ${scanned}`);
      if (index?.global !== undefined) world.count("a global unique index was audited");
    }
  }

  async function transact(): Promise<void> {
    const { send } = await cluster.connect();
    let begun: StreamTransaction;
    const steps: ((coordinator: Coordinator) => Promise<unknown>)[] = [
      () => write(begun),
      () => write(begun),
      () => write(begun),
      (coordinator) => statement(coordinator, begun),
      (coordinator) => audit(coordinator, begun),
      () => begun.savepoint("mark"),
      () => begun.rollBackTo("mark"),
      () => (random.chance(0.1) ? begun.collections.truncate(collection, {}) : write(begun)),
    ];
    try {
      begun = await send(({ transactions }) => transactions.begin(termsFor([collection], "write")));
      await send(() => begun.savepoint("mark"));
      for (let left = random.int(1, 5); left > 0; left--) {
        await send(random.pick(steps));
        await world.sleep(random.scale(1, 400));
      }
      await send(() => begun.commit());
    } catch (error) {
      tolerate(error);
      await send(async () => begun?.abort()).catch(() => {});
    }
  }

  /** On one shard, an index may be local at first. Asking for it again then makes it global. */
  function alter(spec = random.pick([...INDEXES, EXPIRY])): Promise<void> {
    const index = readyIndexes().find(({ fields }) => fields[0] === spec.fields[0]);
    const isGlobal = spec !== EXPIRY && random.chance(0.7) ? true : undefined;
    if (index === undefined || !random.chance(dropChance))
      return alone(({ indexes }) => indexes.ensure(collection.id, { ...spec, isGlobal }));
    return alone(({ indexes }) => indexes.drop(collection.id, index));
  }

  for (const spec of INDEXES) if (random.chance(0.6)) await alter(spec);
  const steps = [
    ...[write, write, write, statement, audit, audit].map((request) => () => alone(request)),
    transact,
    transact,
    () => alone(random.chance(0.1) ? ({ collections }) => collections.truncate(collection, {}) : write),
    // Schema changes wait for the agency, so they fail in runs where nothing else may.
    () => (setting.mayFail ? alter() : transact()),
  ];
  return {
    clients: 4,
    step: () => random.pick(steps)(),
    async check() {
      const { send } = await cluster.connect();
      await send(audit);
      // This would wait for any lock on an entry that was left behind.
      await send(({ documents }) => documents.write(collection, inserts(KEYS.map((_key) => ({ _key }))), REPLACING));
      await send(({ indexes }) => indexes.ensure(collection.id, { ...(INDEXES[0] as IndexSpec), isGlobal: true }));
      const claims = inserts(KEYS.map((_key, i) => ({ _key, email: VALUES[i % 4] as string })));
      const outcomes = await send(({ documents }) => documents.write(collection, claims, REPLACING));
      const refused = outcomes.map(({ error }) => error?.errorNum ?? 0).join();
      verify(refused === "0,0,0,0,1210,1210", () => `a global index judged wrongly: ${refused}`);
    },
  };
}
