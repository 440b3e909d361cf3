/** The lists of a log entry that changes nothing. A test adds those that it needs. */
export const EMPTY_ENTRY = {
  truncations: [],
  changes: [],
  keyCounters: [],
  records: [],
  staged: [],
  indexChanges: [],
  deferredIndexes: [],
  inherited: [],
};
