/** AQL statements: transfers and racing UPSERTs that no client may see conflict, and readers that stream slowly. */
import { isRefusal } from "../../../common/errors.ts";
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import { aql } from "./aql.ts";
import { collectionFor, judge, type Setting, termsFor, verify, type Workload } from "./workload.ts";

const WALLETS = 6;
const KEYS = Array.from({ length: WALLETS }, (_, i) => `w${i}`);
const COPIES = 400;

const TRANSFER = `
  FOR move IN [[@from, -@amount], [@to, @amount]]
    FOR wallet IN wallets FILTER wallet._key == move[0]
      UPDATE wallet WITH { coins: wallet.coins + move[1] } IN wallets`;
/** It reads once, so it does that on a tentative snapshot. */
const KEYED_TRANSFER = `
  FOR wallet IN wallets FILTER wallet._key IN [@from, @to]
    UPDATE wallet WITH { coins: wallet.coins + (wallet._key == @to ? @amount : -@amount) } IN wallets`;
/** It waits only for the prepared transactions that hold these. */
const KEYED_TOTAL = `
  FOR wallet IN wallets FILTER wallet._key IN ${JSON.stringify(KEYS)}
    COLLECT AGGREGATE total = SUM(wallet.coins), n = COUNT(1) RETURN [total, n]`;
const TOTAL = "FOR wallet IN wallets COLLECT AGGREGATE total = SUM(wallet.coins), n = COUNT(1) RETURN [total, n]";
const VOTE =
  "UPSERT { word: @word } INSERT { word: @word, votes: [@vote] } UPDATE { votes: PUSH(OLD.votes, @vote) } IN words";

export async function statements(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const wallets = await collectionFor(setting, { name: "wallets", numberOfShards: random.int(1, 3) });
  await collectionFor(setting, { name: "words", numberOfShards: 2 });
  const votes: ("acknowledged" | "refused" | "unknown")[] = [];

  const attempt = async (request: (coordinator: Coordinator) => Promise<unknown>) =>
    (await cluster.connect()).send(request).then(
      () => "acknowledged" as const,
      (error) => judge(setting, error),
    );
  const alone = (request: (coordinator: Coordinator) => Promise<unknown>) =>
    attempt((coordinator) =>
      request(coordinator).catch((error) => {
        verify(
          !isRefusal(error, "ARANGO_CONFLICT") && !isRefusal(error, "DEADLOCK"),
          () => `a statement failed: ${error}`,
        );
        throw error;
      }),
    );
  const transfer = () => {
    const [from = "", to = ""] = random.shuffled(KEYS);
    return { from, to, amount: random.int(1, 9) };
  };
  const verifyTotal = (results: unknown[]) =>
    verify(`${results}` === `0,${WALLETS}`, () => `wallets add up to ${results}`);

  const total = () => alone(async (coordinator) => verifyTotal(await aql(coordinator, TOTAL)));
  const steps = [
    total,
    () => alone((coordinator) => aql(coordinator, TRANSFER, transfer())),
    () => alone((coordinator) => aql(coordinator, KEYED_TRANSFER, transfer())),
    () => alone(async (coordinator) => verifyTotal(await aql(coordinator, KEYED_TOTAL))),
    async () => {
      const vote = votes.push("unknown") - 1;
      // Each word is new for a moment, so that its first votes race to insert it.
      const word = Math.floor(world.nowMs / 700);
      const fates = [vote, votes.push("unknown") - 1].map(async (id) => {
        votes[id] = await alone((coordinator) => aql(coordinator, VOTE, { word, vote: id }));
      });
      await Promise.all(fates);
    },
    () =>
      attempt(async (coordinator) => {
        const transaction = await coordinator.transactions.begin(termsFor([wallets], "write"));
        try {
          for (let i = 0; i < 2; i++) await aql(coordinator, TRANSFER, transfer(), { transaction });
          verifyTotal(await aql(coordinator, TOTAL, {}, { transaction }));
          await transaction.commit();
        } finally {
          transaction.abortIfOpen("after an error");
        }
      }),
  ];

  let streams = 0;
  /**
   * Long enough to take several replies from each shard, and slow enough for leaders to change meanwhile. Every other one
   * comes from a sort that has spilled.
   */
  const stream = () =>
    alone(async (coordinator) => {
      const sort = ++streams % 2 === 0 ? "SORT i" : "";
      const text = `FOR wallet IN wallets FOR i IN 1..${COPIES * wallets.shards.length} ${sort} RETURN wallet.coins`;
      const process = cluster.machines.find((machine) => machine.coordinator === coordinator)?.process;
      const pause = () => new Promise<void>((resolve) => process?.clock.after(random.scale(10, 500), resolve));
      const coins = (await aql(coordinator, text, {}, { pause, options: { spillRows: COPIES } })) as number[];
      verifyTotal([coins.reduce((sum, n) => sum + n, 0), coins.length / COPIES / wallets.shards.length]);
    });

  await alone((coordinator) =>
    aql(coordinator, `FOR i IN 0..${WALLETS - 1} INSERT { _key: CONCAT("w", i), coins: 0 } IN wallets`),
  );
  return {
    clients: 3,
    step: async () => void (await (random.chance(0.02) ? stream() : random.pick(steps)())),
    async check() {
      await total();
      await alone(async (coordinator) => {
        const words = (await aql(coordinator, "FOR w IN words RETURN w")) as { word: number; votes: number[] }[];
        verify(new Set(words.map(({ word }) => word)).size === words.length, () => "racing UPSERTs made two documents");
        const stored = words.flatMap((word) => word.votes);
        for (const [vote, fate] of votes.entries()) {
          const times = stored.filter((other) => other === vote).length;
          verify(
            { acknowledged: [1], refused: [0], unknown: [0, 1] }[fate].includes(times),
            () => `vote ${vote} was ${fate}, and counted ${times} times`,
          );
        }
      });
    },
  };
}
