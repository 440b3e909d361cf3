export const VERSION = "0.1.0";

/** The version of ArangoDB that we tell clients we are, since they choose features by it. */
export const ARANGODB_VERSION = "3.12.10";
