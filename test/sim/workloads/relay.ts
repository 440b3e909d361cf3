/**
 * A baton that is passed among runners, and short queries that look for it: by an index, a join, DOCUMENT and an edge.
 * Those read through the caches, and mostly on tentative snapshots. Each must find one holder, of a lap that is no
 * older than any that was acknowledged or seen before it began.
 */
import { isRefusal } from "../../../common/errors.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import { aql, type Extras } from "./aql.ts";
import { judge, type Setting, termsFor, verify, type Workload } from "./workload.ts";

const RUNNERS = ["a:1", "b:2", "c:3", "d:4", "e:5", "f:6"];
const JUDGE = "runners/j:0";

/** Each gives `[holder's key, lap]` for every holder that it finds. A runner without the baton has lap 0. */
const SEARCHES = [
  "FOR r IN runners FILTER r.holds == true RETURN [r._key, r.lap]",
  `FOR key IN ${JSON.stringify(RUNNERS)} FOR r IN runners FILTER r._key == key FILTER r.lap > 0 RETURN [key, r.lap]`,
  `FOR e IN passes FILTER e._from == "${JUDGE}" FOR r IN runners FILTER r._id == e._to RETURN [r._key, r.lap]`,
  `LET r = DOCUMENT("runners", DOCUMENT("${JUDGE}").holder) RETURN [r._key, r.lap]`,
  `FOR r IN OUTBOUND "${JUDGE}" passes RETURN [r._key, r.lap]`,
  `FOR r, e IN OUTBOUND "${JUDGE}" passes FILTER e.lap > 0 RETURN [r._key, r.lap == e.lap ? r.lap : 0]`,
  `FOR r IN runners FILTER r.holds == true FOR j IN INBOUND r passes RETURN [r._key, j.holder == r._key ? r.lap : 0]`,
];
const HAND_OVER = `
  FOR change IN [{ _key: @from, holds: false, lap: 0 }, { _key: @to, holds: true, lap: @lap }, { _key: "j:0", holder: @to }]
    UPDATE change IN runners`;
const OLD_EDGE = `FOR e IN passes FILTER e._from == "${JUDGE}" REMOVE e IN passes`;
const NEW_EDGE = `INSERT { _from: "${JUDGE}", _to: CONCAT("runners/", @to), lap: @lap } INTO passes`;

export async function relay(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const { replicationFactor = 1, writeConcern = 1, waitForSync = false } = setting.spec;
  const spec = {
    database: 1,
    name: "relay",
    edgeDefinitions: [{ collection: "passes", from: ["runners"], to: ["runners"] }],
    orphans: [],
    numberOfShards: 3,
    smartGraphAttribute: random.chance(0.5) ? "team" : undefined,
    replicationFactor,
    writeConcern,
  };
  await cluster.command({ kind: "createGraph", spec, members: { satellites: [] } });
  const { send } = await cluster.connect();
  const collectionsOf = ({ plan }: Coordinator) =>
    ["runners", "passes"].map((name) => plan.collectionNamed(1, name) as CollectionRecord);
  /** A graph's collections have no `waitForSync` of their own. */
  const begin = (coordinator: Coordinator) =>
    coordinator.transactions.begin({ ...termsFor(collectionsOf(coordinator), "write"), waitForSync });
  const hasIndex = () =>
    cluster
      .storedPlan()
      .collectionNamed(1, "runners")
      ?.indexes?.some(({ fields }) => fields[0] === "holds");
  await send(async (coordinator) => {
    const index = { type: "persistent", fields: ["holds"], storedValues: [], unique: false, sparse: false };
    await coordinator.indexes.ensure((collectionsOf(coordinator)[0] as CollectionRecord).id, index);
    const everyone = `FOR key IN @keys INSERT { _key: key, team: LEFT(key, 1), holds: false, lap: 0 } INTO runners`;
    const transaction = await begin(coordinator);
    await aql(coordinator, everyone, { keys: [...RUNNERS, "j:0"] }, { transaction });
    await aql(coordinator, HAND_OVER, { from: "b:2", to: "a:1", lap: 1 }, { transaction });
    await aql(coordinator, NEW_EDGE, { to: "a:1", lap: 1 }, { transaction });
    await transaction.commit();
  });
  let knownLap = 1;

  async function find(coordinator: Coordinator, leastLap: number, extras?: Extras, text = random.pick(SEARCHES)) {
    const found = (await aql(coordinator, text, {}, extras)) as [string, number][];
    const [holder = "", lap = 0] = found[0] ?? [];
    verify(found.length === 1 && lap >= leastLap, () => `after lap ${leastLap}, ${text} gave ${JSON.stringify(found)}`);
    return { holder, lap };
  }

  async function attempt(request: (coordinator: Coordinator, leastLap: number) => Promise<number>) {
    const leastLap = knownLap;
    const connection = await cluster.connect();
    await connection
      .send((coordinator) => request(coordinator, leastLap))
      .then(
        (lap) => {
          knownLap = Math.max(knownLap, lap);
        },
        // An operator may drop the index under a query that has been planned on it.
        (error) => (isRefusal(error, "ARANGO_INDEX_NOT_FOUND") && !hasIndex()) || judge(setting, error),
      );
  }

  const look = (text?: string) =>
    attempt(async (coordinator, leastLap) => (await find(coordinator, leastLap, {}, text)).lap);

  const pass = () =>
    attempt(async (coordinator, leastLap) => {
      const transaction = await begin(coordinator);
      try {
        const { holder: from, lap: last } = await find(coordinator, leastLap, { transaction });
        const [to, lap] = [random.pick(RUNNERS.filter((key) => key !== from)), last + 1];
        await aql(coordinator, HAND_OVER, { from, to, lap }, { transaction });
        await aql(coordinator, OLD_EDGE, {}, { transaction });
        await aql(coordinator, NEW_EDGE, { to, lap }, { transaction });
        await find(coordinator, lap, { transaction });
        await transaction.commit();
        world.count("a baton was passed");
        return lap;
      } finally {
        transaction.abortIfOpen("after an error");
      }
    });

  /** Close together, so that some of them straddle the commit. */
  async function watch() {
    let isPassing = true;
    const passing = pass().finally(() => {
      isPassing = false;
    });
    world.spawn(passing);
    for (let looks = 0; isPassing && looks < 12; looks++) {
      await world.sleep(random.scale(0.5, 4) * cluster.shape.latencyMs);
      await look();
    }
    await passing;
  }

  return {
    clients: 2,
    step: () => (random.chance(0.4) ? watch() : look()),
    async check() {
      for (const text of SEARCHES) await look(text);
    },
  };
}
