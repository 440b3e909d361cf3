/** The settings of a collection that nobody has chosen any for. */
export const COLLECTION_DEFAULTS = {
  waitForSync: false,
  cacheEnabled: false,
  schema: null,
  keyOptions: { type: "traditional", allowUserKeys: true },
  shardKeys: ["_key"],
  shardingStrategy: "hash",
} as const;
