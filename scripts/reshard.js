/**
 * Changes the number of a collection's shards, and follows the job to its end. `dry-run` only says what it would do.
 *
 *     zutano shell --javascript.execute reshard.js [--server.database NAME] -- COLLECTION SHARDS [dry-run]
 */
const { db, print, wait } = require("internal");
const admin = require("./lib/admin.cjs");

admin.main(() => {
  const [collection, shards, ...rest] = ARGUMENTS;
  const dryRun = rest.join() === "dry-run";
  if (shards === undefined || (rest.length > 0 && !dryRun)) {
    throw new Error("name the collection and the number of shards after --, such as: -- orders 12 dry-run");
  }
  const body = { database: db._name(), collection, numberOfShards: admin.positiveNumber(shards, 1), dryRun };
  /** @type {import("../cli/cluster/replies.ts").ReshardProposal} */
  const { id, collections, oldNumberOfShards, documents } = admin.request("POST", "/_admin/cluster/reshard", { body });
  const change = `${collections.join(", ")} from ${oldNumberOfShards} to ${shards} shards`;
  print(`${dryRun ? "Would take" : "Taking"} ${change}, with ${documents} documents to copy.`);
  if (id === undefined) return;

  const report = admin.reporter();
  const running = () => admin.summary().jobs.find(({ job }) => job === id);
  for (let job = running(); job !== undefined; job = running()) {
    report(`${job.progress.done} of ${job.progress.total} documents${job.reason ? `: ${job.reason}` : "."}`);
    wait(admin.POLL_SECONDS);
  }
  admin.requireFinished(id);
  print("Done.");
});
